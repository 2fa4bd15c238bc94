"""The HTML report: one file, with no script and nothing fetched from elsewhere."""

import base64
import io
from collections.abc import Callable
from importlib import resources
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pymc_lca.cli import tables
from pymc_lca.cli.messages import Messages, in_command_terms
from pymc_lca.cli.record import read_record
from pymc_lca.data.survey import MISSING
from pymc_lca.plots.counts import plot_class_count, plot_inclusion, plot_occupancy
from pymc_lca.plots.estimates import plot_odds_ratios, plot_profiles
from pymc_lca.plots.traces import plot_relabelling
from pymc_lca.posterior.checks.convergence import diagnose
from pymc_lca.posterior.checks.dependence import local_dependence
from pymc_lca.posterior.tables.classification import classification_quality
from pymc_lca.posterior.tables.counts import class_count, count_draws
from pymc_lca.results.files import atomic_write
from pymc_lca.results.stored import StoredModel, read_model
from pymc_lca.results.trees import Result, groups_of

_PIXELS_PER_INCH = 96  # of CSS
_WORST_PAIRS = 10
_MODELS = {
    "RLCA": "Regression latent class model (Pan & Huang 2014)",
    "LCA": "Latent class model with Dirichlet priors (White, Wyse & Murphy 2016)",
}
_PRIOR_SETTINGS = {
    "prior_sd": "Prior standard deviation of the coefficients",
    "standardize": "Covariates standardised for the prior",
    "weight_concentration": "Dirichlet prior on the class shares",
    "item_concentration": "Dirichlet prior on the answer probabilities",
}


class Picture(NamedTuple):
    address: str  # holds the image itself
    width: int
    height: int


def write_report(fit: Result, path: Path, messages: Messages, block: str | None = None) -> None:
    import jinja2

    stored, record = read_model(fit, block), read_record(fit)
    diagnostics, problems = diagnose(fit)
    content = {
        **_count_content(fit, stored, block),
        **_class_content(fit, block),
        **_check_content(fit, block),
        "source": record.get("source"),
        "survey": stored.survey,
        "convergence": tables.convergence_table(diagnostics),
        "problems": [*_shortfall(fit, record, block), *map(in_command_terms, problems)],
        "settings": {**_data_settings(stored), **_run_settings(fit, stored, record, block)},
        "warnings": list(dict.fromkeys([*record.get("warnings", ()), *messages.warnings])),
        "versions": {name: version(name) for name in ("pymc-lca", "pymc")},
    }
    template = (resources.files(__package__) / "report.html.jinja").read_text(encoding="utf-8")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    page = environment.from_string(template).render(content)
    with atomic_write(path) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")


def _count_content(fit: Result, stored: StoredModel, block: str | None) -> dict[str, Any]:
    sampled, selects = stored.settings["n_classes"] is None, stored.settings["select_items"]
    return {
        "probability_of": class_count(fit, block=block)["probability"].to_dict(),
        "counts": sampled and tables.count_table(fit, block),
        "count_plot": sampled and _picture(plot_class_count, fit, block=block),
        "occupancy_plot": sampled and _picture(plot_occupancy, fit, block=block),
        "inclusion": selects and tables.inclusion_table(fit, block),
        "inclusion_plot": selects and _picture(plot_inclusion, fit, block=block),
    }


def _class_content(fit: Result, block: str | None) -> dict[str, Any]:
    content: dict[str, Any] = {
        "shares": tables.share_table(fit, block),
        "profiles": tables.profile_table(fit, block),
        "profile_plot": _picture(plot_profiles, fit, block=block),
    }
    builders = {"membership": tables.membership_table, "direct": tables.direct_table}
    for effects, build in builders.items():
        content[effects] = table = build(fit, block)
        plot = table.rows and _picture(plot_odds_ratios, fit, effects, block=block)
        content[f"{effects}_plot"] = plot
    return content


def _check_content(fit: Result, block: str | None) -> dict[str, Any]:
    quality, pairs = classification_quality(fit, block=block), local_dependence(fit, block=block)
    several = len(quality.n_assigned) > 1
    return {
        "quality": quality,
        "classification": several and tables.classification_table(quality),
        "relabelling_plot": several and _picture(plot_relabelling, fit, block=block),
        "dependence": tables.dependence_table(pairs.head(_WORST_PAIRS)),
        "n_pairs": len(pairs),
    }


def _picture(plot: Callable[..., Any], *arguments: Any, **keywords: Any) -> Picture:
    """A plot as SVG. The browser sets its text, so any script of the user's can be read."""
    import matplotlib.pyplot as plt

    if not plt.get_fignums():  # switching would close a caller's figures
        plt.switch_backend("agg")
    with plt.rc_context({"svg.fonttype": "none", "svg.hashsalt": "pymc-lca"}):
        figure, image = plot(*arguments, **keywords).figure, io.StringIO()
        try:
            figure.savefig(image, format="svg", dpi=150, metadata={"Date": None})
        finally:
            plt.close(figure)
    # XML has no place for control characters, and one in a label would blank the whole image.
    text = image.getvalue().translate(dict.fromkeys({*range(32)} - {9, 10, 13}))
    address = "data:image/svg+xml;base64," + base64.b64encode(text.encode()).decode()
    return Picture(address, *(round(side * _PIXELS_PER_INCH) for side in figure.get_size_inches()))


def _shortfall(fit: Result, record: dict[str, Any], block: str | None) -> list[str]:
    done = count_draws(fit, block).sizes["draw"]
    if not record.get("unfinished", done < record.get("draws", 0)):
        return []
    goal = "" if record.get("target_ess") else f" of {record['draws']:,}"
    return [f"The run is unfinished, at {done:,}{goal} draws. Repeat its command."]


def _data_settings(stored: StoredModel) -> dict[str, Any]:
    survey = stored.survey
    columns_with: dict[str, list[str]] = {}
    for column, codes in survey.recipe.get("missing", {}).items():
        columns_with.setdefault(", ".join(codes), []).append(column)
    missing = [f"{codes} in {', '.join(names)}" for codes, names in columns_with.items()]
    return {
        "Model": _MODELS[stored.kind],
        "People": f"{survey.n_people:,}, from {len(np.unique(survey.source_row)):,} of "
        f"{len(survey.index):,} rows",
        "Items": list(survey.items),
        "Missing answers": f"{np.mean(survey.answers == MISSING):.1%}",
        "Codes read as missing": missing or "none",
        "Membership covariates": list(survey.membership.terms) or "none",
        "Direct covariates": list(survey.direct.terms) or "none",
    }


def _run_settings(
    fit: Result, stored: StoredModel, record: dict[str, Any], block: str | None
) -> dict[str, Any]:
    settings, raw, kept = stored.settings, count_draws(fit, block), groups_of(fit)["posterior"]
    prior = ", ".join(f"{weight:.3f}" for weight in settings["count_prior"][:6])
    sampled = f"sampled from 1 to {settings['max_classes']}; the prior starts {prior}"
    selection = f"yes, with prior probability {settings['inclusion_prob']}"
    rows = {
        "Number of classes": f"fixed at {n}" if (n := settings["n_classes"]) else sampled,
        "Item selection": selection if settings["select_items"] else "no",
        **{label: settings[name] for name, label in _PRIOR_SETTINGS.items() if name in settings},
        "Chains × draws": "{chain} × {draw:,}".format_map(raw.sizes),
        "Of those, used to describe the classes": "{chain} × {draw:,}".format_map(kept.sizes),
    }
    if "seed" in record:
        rows["Tuning draws"] = kept.attrs.get("tuning_steps", record["tune"])
        rows["Sweeps in each draw"] = record["sweeps"] or "by the size of the data"
        rows["Seed"] = record["seed"]
    return rows
