"""Warnings that point at the user's own line, and lists short enough to read."""

import sys
import warnings
from collections.abc import Iterable
from types import FrameType

_LONGEST_QUOTE = 60


def user_frame() -> tuple[FrameType, int]:
    """The innermost frame outside this package, and its ``stacklevel`` as seen by the caller."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "pymc_lca":
        frame, level = frame.f_back, level + 1
    return frame, level


def warn(message: str) -> None:
    """Issue a `UserWarning` from the line that called into this package."""
    warnings.warn(message, UserWarning, stacklevel=user_frame()[1])


def listing(values: Iterable[object], most: int = 8) -> str:
    """The first few values, quoted, and how many more there are."""
    texts = [str(value) for value in values]
    shown = ", ".join(
        repr(text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "...")
        for text in texts[:most]
    )
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most:,} more"
