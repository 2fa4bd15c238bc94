"""Checks of the whole-number arguments of the classical methods and the studies."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

from pymc_lca.data.limits import MAX_CLASSES


def check_whole(value: Any, name: str, lowest: int = 1, highest: float = float("inf")) -> None:
    is_whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not (is_whole and lowest <= value <= highest):
        bounds = (
            f"of at least {lowest}" if highest == float("inf") else f"from {lowest} to {highest}"
        )
        raise ValueError(f"{name} must be a whole number {bounds}, got {value!r}.")


def read_class_counts(n_classes: int | Iterable[int]) -> list[int]:
    """Distinct counts in increasing order; a single number stands for 1 up to it."""
    if not isinstance(n_classes, Iterable):
        check_whole(n_classes, "n_classes", highest=MAX_CLASSES)
        return list(range(1, n_classes + 1))
    counts = list(n_classes)
    if not counts:
        raise ValueError("n_classes is empty: give the class counts to try, such as range(1, 6).")
    for count in counts:
        check_whole(count, "Each of n_classes", highest=MAX_CLASSES)
    return sorted(set(map(int, counts)))
