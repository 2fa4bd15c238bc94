"""The simulation studies of Pan & Huang (2014, §4): ``python -m pymc_lca.studies.paper``."""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from pymc_lca.studies.commands import markdown_table, process_pool
from pymc_lca.studies.runner import run_study
from pymc_lca.studies.summary import Study


class Case(NamedTuple):
    """One study, with what the paper reports of it."""

    design: str
    n: int
    methods: tuple[str, ...]
    right: str = ""  # the posterior mode was the true count
    worst_coverage: str = ""


_POSTERIOR = ("posterior",)
_COMPARED = ("posterior", "aic", "bic", "g2", "eigenvalue")
_HEADINGS = {"aic": "AIC", "bic": "BIC", "g2": "G²", "ml": "ML"}
_COEFFICIENTS = ["membership_coef", "item_logit", "direct_coef"]
CASES = (
    Case("three_class", 500, _POSTERIOR, "95%", "88%"),
    Case("six_class", 1500, _POSTERIOR, "84%", "24%"),
    Case("three_class_small", 50, _POSTERIOR, "41%"),
    Case("three_class_binary", 500, _COMPARED),
    Case("three_class_binary", 1500, _COMPARED, "97%"),
    Case("six_class_binary", 3000, _COMPARED),
    Case("six_class_binary", 10000, _COMPARED, "94%"),
)


def main(arguments: Sequence[str] | None = None) -> None:
    options = vars(_parser().parse_args(arguments))
    designs, folder, workers = map(options.pop, ("designs", "folder", "workers"))
    keywords = {name: value for name, value in options.items() if value is not None}
    studies = {}
    with process_pool(workers) as executor:
        for case in CASES:
            if designs is None or {case.design, f"{case.design}:{case.n}"} & set(designs):
                studies[case] = run_study(
                    case.design,
                    n=case.n,
                    methods=case.methods,
                    executor=executor,
                    folder=folder and folder / f"{case.design}-{case.n}",
                    **keywords,
                )
    print(report(studies))


def report(studies: dict[Case, Study]) -> str:
    """Markdown tables of the studies, beside the paper's figures."""
    tables = {
        "Replicates in which the count was right (too few / too many)": [
            _selection_row(case, study) for case, study in studies.items()
        ],
        "The posterior of the count": [
            _posterior_row(case, study) for case, study in studies.items()
        ],
        "Coefficients at the true count: 95% intervals and bias": [
            row for case, study in studies.items() for row in _coverage_rows(case, study)
        ],
    }
    return "\n\n".join(f"### {title}\n\n{markdown_table(rows)}" for title, rows in tables.items())


def _selection_row(case: Case, study: Study) -> dict[str, Any]:
    row = {"design": case.design, "n": case.n, "replicates": len(study.counts), "paper": case.right}
    for result in study.selection.itertuples():
        extras = "".join(
            f", {n} {why}" for why in ("none", "failed") if (n := getattr(result, why))
        )
        heading = _HEADINGS.get(result.Index, result.Index)
        row[heading] = f"{result.right} ({result.too_few} / {result.too_many}{extras})"
    return row


def _posterior_row(case: Case, study: Study) -> dict[str, Any]:
    modes = study.counts["posterior"].value_counts().sort_index()
    return {
        "design": case.design,
        "n": case.n,
        "mode: replicates": ", ".join(f"{count}: {times}" for count, times in modes.items()),
        "mean P(true count)": f"{study.true_count_probability.mean():.2f}",
        "replicates with a warning": study.warnings["replicate"].nunique(),
    }


def _coverage_rows(case: Case, study: Study) -> Iterator[dict[str, Any]]:
    parameters: pd.DataFrame = study.parameters.reset_index()
    coefficients = parameters[parameters["parameter"].isin(_COEFFICIENTS)]
    for estimator, rows in coefficients.groupby("estimator", sort=False):
        worst = rows.sort_values("coverage").iloc[0]
        yield {
            "design": case.design,
            "n": case.n,
            "estimator": _HEADINGS.get(estimator, estimator),
            "replicates": rows["replicates"].max(),
            "with an interval": f"{rows['intervals'].sum() / rows['replicates'].sum():.0%}",
            "mean coverage": f"{rows['coverage'].mean():.1%}",
            "worst": f"{worst['coverage']:.0%}",
            "paper's worst": case.worst_coverage if estimator == "posterior" else "",
            "worst coefficient": f"{worst['parameter']}[{worst['element']}] = {worst['truth']:.2f}",
            "mean absolute bias": f"{rows['bias'].abs().mean():.2f}",
        }


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m pymc_lca.studies.paper",
        description="Run the simulation studies of Pan & Huang (2014) and print Markdown tables.",
    )
    names = [*dict.fromkeys(c.design for c in CASES), *(f"{c.design}:{c.n}" for c in CASES)]
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--workers", type=int, default=1, help="processes (default: 1)")
    parser.add_argument("--folder", type=Path, help="save replicates here, and resume from it")
    parser.add_argument(
        "--designs",
        nargs="+",
        choices=names,
        metavar="NAME[:N]",
        help=f"default: all of {', '.join(names[-len(CASES) :])}",
    )
    for name in ("draws", "tune", "chains", "sweeps", "n-starts"):
        parser.add_argument(f"--{name}", type=int, help="as in run_study")
    parser.add_argument("--seed", type=int, default=2014, dest="random_seed")
    return parser


if __name__ == "__main__":
    main()
