"""Codes declared with ``missing=``: those that match nothing, and those an outcome inherits."""

from collections.abc import Collection, Sequence

from pymc_lca.data.levels import is_missing
from pymc_lca.data.notices import listing, warn
from pymc_lca.data.survey import Survey
from pymc_lca.data.table import EVERY_COLUMN, Table, fits


def check_codes_occur(table: Table, items: Collection[str], covariates: Sequence[str]) -> None:
    """Warn of each code that no column in its scope holds."""
    unmatched = []
    for scope, codes in table.declared_missing.items():
        names = [scope] if scope in table else [*items, *covariates]
        names = [name for name in names if table.is_in_scope(name, scope, is_item=name in items)]
        names = names or [name for name in table.names if fits(name, scope)]
        absent = [
            code for code in codes if not any(holds_any(table, name, [code]) for name in names)
        ]
        if absent:
            where = "any item or covariate" if scope == EVERY_COLUMN else repr(scope)
            unmatched.append(f"{listing(absent)} in {where}")
    if unmatched:
        warn(
            f"A code in missing= matches nothing: there is no {'; no '.join(unmatched)}. Check its "
            "spelling, and give several codes as a list."
        )


def inherited_missing(survey: Survey, table: Table) -> dict[str, list[str]]:
    """The model's codes for columns that were not in it, as a value for ``missing=``."""
    declared = survey.recipe.get("declared_missing", {})
    inherited = {}
    for name in table.names:
        codes = [code for scope in declared if fits(name, scope) for code in declared[scope]]
        if found := [code for code in codes if holds_any(table, name, [code])]:
            inherited[name] = found
    if inherited:
        where = "; ".join(f"{listing(codes)} in {name!r}" for name, codes in inherited.items())
        warn(f"As in the model, {where} counts as missing. To keep it, pass missing=[].")
    return inherited


def holds_any(table: Table, name: str, codes: list[str]) -> bool:
    """Whether one of the codes occurs in the column."""
    declared = is_missing(table.column(name), table.keys_of(name, codes))
    return bool((declared & ~table.blanks(name)).any())
