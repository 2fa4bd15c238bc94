"""Ctrl-C: raised at once while there is nothing to lose, and otherwise only noted."""

import contextlib
import os
import signal
import threading
from collections.abc import Callable, Iterator
from types import FrameType


class Interrupts:
    """Counts the presses. ``may_raise`` says whether one may unwind the code that it meets."""

    def __init__(self) -> None:
        self.presses = 0
        self.may_raise: Callable[[FrameType | None], bool] = lambda _: True
        self._process = os.getpid()

    def hold(self) -> None:
        """From now on, only note them: there are draws to keep."""
        self.may_raise = lambda _: False

    def __call__(self, _: int, frame: FrameType | None) -> None:
        self.presses += 1
        # A forked worker inherits the handler, and waits for its parent to stop it.
        if os.getpid() == self._process and self.may_raise(frame):
            raise KeyboardInterrupt


@contextlib.contextmanager
def noting_interrupts() -> Iterator[Interrupts]:
    """Take over Ctrl-C, unless the program has its own plans for it.

    An enclosing block of this kind shares its count, and so learns of the presses inside.
    """
    in_main = threading.current_thread() is threading.main_thread()
    handler = signal.getsignal(signal.SIGINT) if in_main else None
    interrupts = handler if isinstance(handler, Interrupts) else Interrupts()
    outer_rule, interrupts.may_raise = interrupts.may_raise, lambda _: True
    try:
        if handler is signal.default_int_handler:
            signal.signal(signal.SIGINT, interrupts)
        yield interrupts
    except Exception as error:
        if interrupts.presses:  # a compiler that is interrupted fails in many ways
            raise KeyboardInterrupt from error
        raise
    finally:
        interrupts.may_raise = outer_rule
        if handler is signal.default_int_handler:
            signal.signal(signal.SIGINT, handler)


@contextlib.contextmanager
def whole_or_nothing() -> Iterator[None]:
    """Raise Ctrl-C in the end if the code inside took it and went on, as a cut run does."""
    with noting_interrupts() as interrupts:
        yield
        if interrupts.presses:
            raise KeyboardInterrupt
