"""Stopping the command cleanly on Ctrl-C or SIGTERM.

An exception raised from a signal handler can land inside a callback from Polars, which panics. So the command's
handler removes the scratch files itself, and exits on the spot.
"""

import contextlib
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from types import FrameType

MESSAGE = "Interrupted. Nothing was written."
_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
_cleanups: list[Callable[[], object]] = []


def exit_cleanly_on_signals() -> None:
    """From now on, remove the scratch files and exit with 1 on an interruption."""
    for number in _numbers():
        if signal.getsignal(number) != signal.SIG_IGN:  # As under nohup.
            signal.signal(number, _stop)


@contextlib.contextmanager
def cleaned_up(cleanup: Callable[[], object]) -> Iterator[None]:
    """Run `cleanup` at the end of the block, or when a signal ends the command inside it."""
    _cleanups.append(cleanup)
    try:
        yield
    finally:
        cleanup()
        _cleanups.remove(cleanup)


@contextlib.contextmanager
def too_late_to_stop() -> Iterator[None]:
    """Ignore interruptions while outputs are put in place.

    The command then runs to its end, and a calling program gets its handlers back.
    """
    numbers = _numbers() if threading.current_thread() is threading.main_thread() else []
    handlers = {number: handler for number in numbers if (handler := signal.getsignal(number)) is not None}
    for number in handlers:
        signal.signal(number, _ignore)
    try:
        yield
    finally:
        for number, handler in handlers.items():
            if handler is not _stop:
                signal.signal(number, handler)


def _numbers() -> list[int]:
    return [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]


def _ignore(number: int, frame: FrameType | None) -> None:
    pass


def _stop(number: int, frame: FrameType | None) -> None:
    try:
        for cleanup in reversed(_cleanups):
            cleanup()
        show_cursor = "\x1b[?25h\n" if sys.stderr.isatty() else ""
        os.write(2, f"{show_cursor}Error: {MESSAGE}\n".encode())
    finally:
        os._exit(1)
