"""Progress through replicates: a bar on a terminal or in a notebook, and lines in a log."""

import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

from rich.console import Console
from rich.progress import track

Outcome = TypeVar("Outcome")


def show_progress(
    outcomes: Iterable[Outcome], title: str, total: int, done: int = 0
) -> Iterator[Outcome]:
    console = Console(stderr=True)
    if console.is_terminal or console.is_jupyter:
        title = title.replace("[", r"\[")
        yield from track(outcomes, title, total=total, completed=done, console=console)
        return
    started, every = time.monotonic(), max(total // 10, 1)
    for count, outcome in enumerate(outcomes, done + 1):
        yield outcome
        if count % every == 0 or count == total:
            elapsed = time.monotonic() - started
            console.out(f"{title}: {count} of {total} replicates, {elapsed:.0f} s", highlight=False)
