"""How large an analysis may be. Each limit is checked before the memory is taken."""

MAX_CLASSES = 127  # allocations are int8
MAX_LEVELS = 127  # of one item; answers are int8
MAX_PEOPLE = 50_000_000  # after ``counts=`` is expanded
MAX_DESIGN_COLUMNS = 500  # of one formula
MAX_DATA_BYTES = 8 * 2**30  # of the coded answers, and of one formula's columns
MAX_RESULT_BYTES = 32 * 2**30  # of a result in memory


def check_bytes(n_bytes: float, limit: int, what: str, remedy: str) -> None:
    """Refuse ``what`` if it would take more than ``limit`` bytes."""
    if n_bytes > limit:
        raise ValueError(
            f"{what} would take {n_bytes / 2**30:,.1f} GiB, and the limit is "
            f"{limit / 2**30:,.0f} GiB. {remedy}"
        )


def check_result_bytes(n_bytes: float, remedy: str) -> None:
    """Refuse a result larger than `MAX_RESULT_BYTES`."""
    check_bytes(n_bytes, MAX_RESULT_BYTES, "The result", remedy)
