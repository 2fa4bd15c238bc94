"""The main results, printed in the terminal."""

from pymc_lca.cli.messages import in_command_terms, say
from pymc_lca.cli.tables import TextTable, count_table, profile_table, share_table
from pymc_lca.posterior.checks.convergence import diagnose
from pymc_lca.results.trees import Result


def print_summary(fit: Result) -> None:
    _print_table("Number of classes", count_table(fit))
    _print_table("Class shares", share_table(fit))
    problems = diagnose(fit)[1]
    print(f"\nConvergence checks: {'FAILED' if problems else 'passed'}", flush=True)
    for problem in problems:
        say(f"Warning: {in_command_terms(problem)}")


def print_profiles(fit: Result) -> None:
    title = "Class profiles: the probability of each answer"
    _print_table(title, profile_table(fit, intervals=False))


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
