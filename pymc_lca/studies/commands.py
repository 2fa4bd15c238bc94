"""What the study commands share: their workers, and the tables they print."""

import contextlib
import multiprocessing
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from typing import Any


@contextlib.contextmanager
def process_pool(workers: int) -> Iterator[Executor | None]:
    """So many spawned workers, or None to work in this process."""
    if workers <= 1:
        yield None
        return
    with ProcessPoolExecutor(workers, mp_context=multiprocessing.get_context("spawn")) as pool:
        yield pool


def markdown_table(rows: Sequence[Mapping[str, Any]]) -> str:
    """A row that lacks a column has an empty cell there."""
    columns = list(dict.fromkeys(name for row in rows for name in row))
    body = ([row.get(name, "") for name in columns] for row in rows)
    return "\n".join(map(_line, [columns, ["---"] * len(columns), *body])) if rows else "None."


def _line(cells: Iterable[Any]) -> str:
    return "| " + " | ".join(str(cell).replace("|", r"\|") for cell in cells) + " |"
