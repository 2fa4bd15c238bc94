"""Whether the count and the structure are found: ``python -m pymc_lca.studies.recovery``."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_lca.studies.commands import markdown_table, process_pool
from pymc_lca.studies.designs import SimulationDesign
from pymc_lca.studies.runner import run_study
from pymc_lca.studies.summary import Study


class Case(NamedTuple):
    design: str
    model_kwargs: dict[str, Any]  # in place of the design's own
    n: int | None = None


_SURE, _LIKELY = 0.9, 0.5  # probabilities of a pair, a direct effect or a free item
_AUTO = {"traits": "auto", "pairs": "auto"}
CASES = {
    **{
        name: Case(name, _AUTO)
        for name in ("none", "trait", "likert", "pairs", "both", "continuum")
    },
    "direct": Case("direct", {"direct": ["z"], "select_direct": True}),
    "groups": Case("groups", {"invariant": "auto"}),
    **{name: Case(name, {}) for name in ("ordinal", "normal", "count", "mixed")},
    # These two get the same data.
    "small_ordinal": Case("ordinal", {}, 300),
    "small_nominal": Case("ordinal", {"family": "nominal"}, 300),
}


def main(arguments: Sequence[str] | None = None) -> None:
    options = vars(_parser().parse_args(arguments))
    names, folder, workers = map(options.pop, ("cases", "folder", "workers"))
    keywords = {name: value for name, value in options.items() if value is not None}
    with process_pool(workers) as executor:
        studies = {
            name: run_study(
                CASES[name].design,
                n=CASES[name].n,
                methods="posterior",
                model_kwargs=CASES[name].model_kwargs,
                executor=executor,
                folder=folder and folder / name,
                **keywords,
            )
            for name in names
        }
    print(report(studies))


def report(studies: dict[str, Study]) -> str:
    """Markdown tables of the studies."""
    tables = {
        "The count": [_count_row(name, study) for name, study in studies.items()],
        "The structure": [
            _structure_row(name, study) for name, study in studies.items() if study.choices.size
        ],
        "Estimates at the true count": [
            _estimate_row(name, study) for name, study in studies.items() if len(study.estimates)
        ],
    }
    return "\n\n".join(f"### {title}\n\n{markdown_table(rows)}" for title, rows in tables.items())


def _count_row(name: str, study: Study) -> dict[str, Any]:
    result = study.selection.loc["posterior"]
    return {
        "case": name,
        "replicates": len(study.counts),
        "mode is right": int(result["right"]),
        "too few / too many / failed": " / ".join(
            str(int(result[why])) for why in ("too_few", "too_many", "failed")
        ),
        "mean P(true count)": f"{study.true_count_probability.mean():.2f}",
        "with a warning": study.warnings["replicate"].nunique(),
    }


def _structure_row(name: str, study: Study) -> dict[str, Any]:
    switches, row = study.choices.drop(columns="traits", errors="ignore"), {"case": name}
    if "traits" in study.choices:
        row["traits right"] = str((study.choices["traits"] == study.design.n_traits).sum())
    is_true = switches.columns.isin(_true_switches(study.design))
    true, others = (switches.loc[:, part].to_numpy(float) for part in (is_true, ~is_true))
    is_right = (true > _SURE).all(axis=1) & (others < _LIKELY).all(axis=1)
    return row | {
        f"all true above {_SURE}, all others below {_LIKELY}": is_right.sum(),
        f"true above {_LIKELY}": f"{(true > _LIKELY).sum()} of {true.size}",
        f"others above {_LIKELY}": f"{(others > _LIKELY).sum()} of {others.size}",
    }


def _true_switches(design: SimulationDesign) -> list[str]:
    effects = [(item, term) for item, terms in design.direct_coef.items() for term in terms]
    return [f"{item} & {other}" for item, other in design.pairs] + [
        f"{item} is free" if term in design.groups else f"{item}|{term}" for item, term in effects
    ]


def _estimate_row(name: str, study: Study) -> dict[str, Any]:
    rows: pd.DataFrame = study.estimates
    row = {"case": name, "replicates": rows["replicate"].nunique()}
    is_covered = rows["truth"].between(rows["lower"], rows["upper"])
    for parameter in "class_share", "item_prob", "item_mean", "trait_loading":
        if (chosen := rows["parameter"] == parameter).any():
            row[f"coverage of {parameter}"] = f"{is_covered[chosen].mean():.1%}"
    if len(profiles := rows[rows["parameter"] == "item_prob"]):
        error = np.sqrt(np.mean((profiles["estimate"] - profiles["truth"]) ** 2))
        row["RMSE of item_prob"] = f"{error:.4f}"
    return row


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m pymc_lca.studies.recovery",
        description="Simulate dependent answers and each family, fit, and print Markdown tables.",
    )
    parser.add_argument("--replicates", type=int, default=50)
    parser.add_argument("--workers", type=int, default=1, help="processes (default: 1)")
    parser.add_argument("--folder", type=Path, help="save replicates here, and resume from it")
    parser.add_argument(
        "--cases",
        nargs="+",
        choices=CASES,
        default=list(CASES),
        metavar="NAME",
        help=f"default: all of {', '.join(CASES)}",
    )
    for name in ("draws", "tune", "chains", "sweeps"):
        parser.add_argument(f"--{name}", type=int, help="as in run_study")
    parser.add_argument("--seed", type=int, default=1, dest="random_seed")
    return parser


if __name__ == "__main__":
    main()
