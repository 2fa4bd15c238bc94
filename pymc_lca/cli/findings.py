"""All that is reported of a fit, computed once for the page and the workbook."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_lca.cli.messages import in_command_terms
from pymc_lca.cli.record import read_record
from pymc_lca.data.survey import MISSING, Design
from pymc_lca.posterior.checks.convergence import diagnose
from pymc_lca.posterior.checks.dependence import local_dependence
from pymc_lca.posterior.fits.reading import read_sampled
from pymc_lca.posterior.tables import estimates
from pymc_lca.posterior.tables.classification import classification_quality
from pymc_lca.posterior.tables.counts import class_count, count_draws
from pymc_lca.posterior.tables.inclusion import inclusion_probabilities
from pymc_lca.posterior.tables.terms import chosen_levels, columns_in_words, in_words, terms_against
from pymc_lca.results.trees import Result

# Profiles among members are shown as well where they differ from the usual ones by this much.
_VISIBLE_DIFFERENCE = 0.02
_PRIOR_SETTINGS = {
    "prior_sd": "Prior standard deviation of the coefficients",
    "standardize": "Covariates standardised for the prior",
    "weight_concentration": "Dirichlet prior on the class shares",
    "item_concentration": "Dirichlet prior on the answer probabilities",
}


class Findings:
    """The library's tables, with items and terms in words. One that does not apply is None."""

    def __init__(
        self, result: Result, warnings: list[str], block: str | None, against: dict[str, str]
    ) -> None:
        self.result, self.block, self.record = result, block, read_record(result)
        self.fit = fit = read_sampled(result, block)
        self.survey, settings = fit.survey, fit.stored.settings
        self.raw_sizes = count_draws(result, block).sizes
        # Against the lowest level, so that a yes-or-no item shows the odds of its yes.
        levels = zip(self.survey.items, self.survey.shown_levels, strict=True)
        self.against = {item: own[0] for item, own in levels}
        self.against |= chosen_levels(self.survey, against)

        self.counts = None if settings["n_classes"] else class_count(result, block=block)
        self.inclusion = None
        if settings["select_items"]:
            self.inclusion = self._worded(inclusion_probabilities(result, block=block))
        self.shares = estimates.class_shares(fit)
        self.profiles = self._worded(estimates.item_profiles(fit))
        members = self._worded(estimates.item_profiles(fit, among="members"))
        differ = (members["mean"] - self.profiles["mean"]).abs().max() > _VISIBLE_DIFFERENCE
        self.member_profiles = members if differ else None
        membership = estimates.membership_odds_ratios(fit, against=self.against)
        self.membership = self._worded(membership, self.survey.membership)
        direct = estimates.direct_odds_ratios(fit, against=self.against)
        self.direct = self._worded(direct, self.survey.direct)
        self.quality, self.pairs = classification_quality(fit), self._dependence()
        self.diagnostics, problems = diagnose(result)
        self.problems = [*self._shortfall(), *map(in_command_terms, problems)]
        self.warnings = list(dict.fromkeys([*self.record.get("warnings", ()), *warnings]))
        self.settings = {**self._data_settings(), **self._run_settings()}

    def words(self, design: Design) -> dict[str, str]:
        terms = terms_against(self.survey, design, self.against)
        return dict(zip(terms.labels, terms.words, strict=True))

    def _worded(self, table: pd.DataFrame, design: Design | None = None) -> pd.DataFrame:
        if "item" in table.index.names:
            table = table.rename(lambda item: in_words(self.survey, item), level="item")
        return table.rename(self.words(design), level="term") if design else table

    def _dependence(self) -> pd.DataFrame:
        survey, pairs = self.survey, local_dependence(self.fit)
        words = {item: in_words(survey, item) for item in survey.items}
        for design in survey.membership, survey.direct:
            words |= zip(design.terms, columns_in_words(survey, design), strict=True)
        return pairs.assign(item=pairs["item"].map(words), other=pairs["other"].map(words))

    def _shortfall(self) -> list[str]:
        done, record = self.raw_sizes["draw"], self.record
        if not record.get("unfinished", done < record.get("draws", 0)):
            return []
        goal = "" if record.get("target_ess") else f" of {record['draws']:,}"
        return [f"The run is unfinished, at {done:,}{goal} draws. Repeat its command."]

    def _data_settings(self) -> dict[str, Any]:
        survey = self.survey
        columns_with: dict[str, list[str]] = {}
        for column, codes in survey.recipe.get("missing", {}).items():
            columns_with.setdefault(", ".join(codes), []).append(column)
        missing = [f"{codes} in {', '.join(names)}" for codes, names in columns_with.items()]
        rows = np.unique(survey.source_row[survey.has_answers])
        labels = {item: in_words(survey, item) for item in survey.items}
        return {
            "Model": self.fit.title,
            "People": f"{survey.n_respondents:,}, from {len(rows):,} of {len(survey.index):,} rows",
            "Items": [item if own == item else f"{item}: {own}" for item, own in labels.items()],
            "Missing answers": f"{np.mean(survey.answers[survey.has_answers] == MISSING):.1%}",
            "Codes read as missing": missing or "none",
            "Membership covariates": list(self.words(survey.membership).values()) or "none",
            "Direct covariates": list(self.words(survey.direct).values()) or "none",
        }

    def _run_settings(self) -> dict[str, Any]:
        settings, kept, record = self.fit.stored.settings, self.fit.posterior, self.record
        prior = ", ".join(f"{weight:.3f}" for weight in settings["count_prior"][:6])
        sampled = f"sampled from 1 to {settings['max_classes']}; the prior starts {prior}"
        selection = f"yes, with prior probability {settings['inclusion_prob']}"
        rows = {
            "Number of classes": f"fixed at {n}" if (n := settings["n_classes"]) else sampled,
            "Item selection": selection if settings["select_items"] else "no",
            **{label: settings[key] for key, label in _PRIOR_SETTINGS.items() if key in settings},
            "Chains × draws": "{chain} × {draw:,}".format_map(self.raw_sizes),
            "Of those, used to describe the classes": "{chain} × {draw:,}".format_map(kept.sizes),
        }
        if "seed" in record:
            rows["Tuning draws"] = kept.attrs.get("tuning_steps", record["tune"])
            rows["Sweeps in each draw"] = record["sweeps"] or "by the size of the data"
            rows["Seed"] = record["seed"]
        return rows
