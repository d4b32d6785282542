"""The progress bar, and Ctrl-C."""

import contextlib
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from typing import Any


class Bar:
    """It says "Compiling" at first and when told to, until a sweep has been counted."""

    def __init__(self, shown: Any = None) -> None:
        self._shown = shown

    def compiling(self) -> None:
        self._say("Compiling")

    def count(self, sweeps: int) -> None:
        self._say("Sampling")
        if self._shown is not None:
            self._shown.update(sweeps)

    def _say(self, activity: str) -> None:
        if self._shown is not None and not self._shown.desc.startswith(activity):
            self._shown.set_description(activity)

    def add(self, sweeps: int) -> None:
        """To the total."""
        if self._shown is not None:
            self._shown.total += sweeps


@contextlib.contextmanager
def progress_bar(shown: bool | None, total: int, *, done: int = 0) -> Iterator[Bar]:
    """With None, the bar shows in a terminal or a notebook."""
    if not (_is_watched() if shown is None else shown):
        yield Bar()
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # A notebook without widgets gets a text bar, unremarked.
        from tqdm.auto import tqdm

    with tqdm(total=total, initial=done, desc="Compiling", unit=" sweeps", unit_scale=True) as bar:
        yield Bar(bar)


@contextlib.contextmanager
def deferred_interrupt() -> Iterator[threading.Event]:
    """The first Ctrl-C only sets the event, so work stops where it is whole. A second raises."""
    pressed = threading.Event()
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield pressed
        return

    def note(*_: Any) -> None:
        pressed.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, note)
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _is_watched() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") or (sys.stderr is not None and sys.stderr.isatty())
