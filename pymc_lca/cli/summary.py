"""The main results, printed in the terminal."""

from pymc_lca.cli.messages import in_command_terms, say
from pymc_lca.cli.tables import TextTable, count_table, profile_table, share_table
from pymc_lca.posterior.checks.convergence import diagnose
from pymc_lca.posterior.tables.counts import class_count
from pymc_lca.posterior.tables.estimates import class_shares, item_profiles
from pymc_lca.results.stored import read_model
from pymc_lca.results.trees import Result


def print_summary(fit: Result) -> None:
    _print_table("Number of classes", count_table(class_count(fit)))
    _print_table("Class shares", share_table(class_shares(fit)))
    problems = diagnose(fit)[1]
    print(f"\nConvergence checks: {'FAILED' if problems else 'passed'}", flush=True)
    for problem in problems:
        say(f"Warning: {in_command_terms(problem)}")


def print_profiles(fit: Result) -> None:
    title = "Class profiles: the probability of each answer"
    title += ", at everybody's covariates" if read_model(fit).survey.direct.terms else ""
    _print_table(title, profile_table(item_profiles(fit), intervals=False))


def _print_table(title: str, table: TextTable) -> None:
    rows = [table.header, *table.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    print(f"\n{title}")
    for row in rows:
        cells = (
            cell.ljust(width) if at < table.n_labels else cell.rjust(width)
            for at, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        print("  " + "  ".join(cells))
