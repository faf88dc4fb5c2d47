"""Stop for Ctrl-C or SIGTERM at a point where that is safe, and clean up first."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass


class _Terminated(BaseException):
    """Unwinds the stack for SIGTERM, as `KeyboardInterrupt` does for Ctrl-C."""


@dataclass
class _Termination:
    received: bool = False

    def __call__(self, *_: object) -> None:
        self.received = True
        # The signal often comes twice, to the process and to its group.
        if not isinstance(sys.exception(), _Terminated):
            raise _Terminated


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def orderly_termination() -> Iterator[None]:
    """Let the block clean up before SIGTERM ends the process. A program's own handler stays."""
    if not _in_main_thread() or signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL:
        yield
        return
    termination = _Termination()
    try:
        signal.signal(signal.SIGTERM, termination)
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        if termination.received:
            signal.raise_signal(signal.SIGTERM)
            sys.exit(128 + signal.SIGTERM)  # A container's first process outlives the signal.


@contextmanager
def deferred(number: signal.Signals) -> Iterator[threading.Event]:
    """Yield an event that a signal sets, and raise the signal's exception when the block ends.

    That is for Ctrl-C, and for SIGTERM within `orderly_termination`. A second Ctrl-C is raised at
    once. A program's own handler is left alone.
    """
    event, handler = threading.Event(), signal.getsignal(number)
    raises = handler is signal.default_int_handler or isinstance(handler, _Termination)
    if not (_in_main_thread() and raises):
        yield event
        return

    def hold(*_: object) -> None:
        event.set()
        if number == signal.SIGINT:
            signal.signal(number, handler)

    signal.signal(number, hold)
    try:
        yield event
    finally:
        signal.signal(number, handler)
    if event.is_set():
        signal.raise_signal(number)
