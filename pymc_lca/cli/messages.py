"""What the command line says, in its own terms: options in place of the library's keywords."""

import contextlib
import logging
import re
import sys
import warnings
from collections.abc import Iterator
from typing import Any

_KEYWORDS = (
    *("levels", "tick_boxes", "extra_headers", "against"),
    *("items", "membership", "direct", "missing", "counts", "max_classes", "n_classes"),
    *("sheet", "header_row", "encoding", "delimiter", "decimal", "na_values", "block"),
    *("draws", "tune", "sweeps", "target_ess", "max_draws"),
)
_ANY_KEYWORD = "|".join(_KEYWORDS)
# Quotations come first so that they are passed over: they hold the user's own text.
_MENTION = re.compile(
    rf"""(?<![\w])'[^']*'|"[^"]*"|`(?P<quoted>{_ANY_KEYWORD})`|\b(?P<keyword>{_ANY_KEYWORD})="""
    r"(?P<value>(?=[\w'\"]))?"
)
_PHRASES = {
    "na_values=[]": "--na-values with no text after it",
    "missing={'items': CODE}": "--missing 'items=CODE'",
    "tick_boxes=False": "--no-tick-boxes",
    "tick_boxes=True": "--tick-boxes",
    "lca.plot_occupancy": "the report's plot of the chains",
    "build the model with": "fit again with",
    "opens with load()": "opens with `pymc-lca report`",
    "To open a table of data, use read_table()": "To analyse a table of data, use `pymc-lca fit`",
}
_LOG_LINES_SHOWN = ("Compiling",)
# These warnings are about one segment, and would mislead about the whole run.
_LOG_LINES_HIDDEN = ("Interrupted", "Only ")


def in_command_terms(message: object) -> str:
    """One line, with ``header_row=`` spelt ``--header-row``."""
    text = " ".join(str(message).split())
    for phrase, replacement in _PHRASES.items():
        text = text.replace(phrase, replacement)
    return _MENTION.sub(_as_option, text)


def _as_option(match: re.Match[str]) -> str:
    keyword = match["quoted"] or match["keyword"]
    if keyword is None:
        return match[0]
    option = "--" + keyword.removeprefix("n_").replace("_", "-")
    return option if match["value"] is None else option + " "


def say(text: str) -> None:
    """Progress, warnings and errors go to standard error, results to standard output."""
    print(text, file=sys.stderr, flush=True)


class Messages(logging.Handler):
    """Shows progress and each warning once, and keeps the warnings for the report."""

    def __init__(self, quiet: bool) -> None:
        super().__init__()
        self.quiet = quiet
        self.warnings: list[str] = []

    def progress(self, text: str) -> None:
        if not self.quiet:
            say(text)

    def warn(self, message: object, *_: Any) -> None:
        if (text := in_command_terms(message)) not in self.warnings:
            self.warnings.append(text)
            say(f"Warning: {text}")

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if text.startswith(_LOG_LINES_SHOWN):
            self.progress(text)
        elif record.levelno >= logging.WARNING and not text.startswith(_LOG_LINES_HIDDEN):
            self.warn(text)

    @contextlib.contextmanager
    def capturing(self) -> Iterator[None]:
        """Take over Python's warnings and PyMC's log."""
        log = logging.getLogger("pymc")
        before = log.handlers, log.propagate
        log.handlers, log.propagate = [self], False
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("always", UserWarning)
                for for_developers in (DeprecationWarning, FutureWarning):
                    warnings.simplefilter("ignore", for_developers)
                # The page draws its own text, so the plotting font's gaps do not show.
                warnings.filterwarnings("ignore", "Glyph .* missing from")
                warnings.showwarning = self.warn  # type: ignore[assignment]
                yield
        finally:
            log.handlers, log.propagate = before
