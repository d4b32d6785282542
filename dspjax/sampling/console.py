"""What a person sees of a run and can do to it: the progress bar, and Ctrl-C."""

import contextlib
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # It is imported only if a bar is shown.
    from tqdm import tqdm


class Bar:
    """A progress bar that counts sweeps (MCMC iterations). With no `shown`, it shows nothing."""

    def __init__(self, shown: "tqdm | None" = None) -> None:
        self._shown = shown

    def compiling(self) -> None:
        """Show "Compiling" until the next sweeps are counted."""
        self._say("Compiling")

    def count(self, sweeps: int) -> None:
        """Count some more sweeps as done."""
        self._say("Sampling")
        if self._shown is not None:
            self._shown.update(sweeps)

    def _say(self, activity: str) -> None:
        if self._shown is not None and not self._shown.desc.startswith(activity):
            self._shown.set_description(activity)

    def add(self, sweeps: int) -> None:
        """Add sweeps to the total, when a run has been made longer."""
        if self._shown is not None:
            self._shown.total += sweeps


@contextlib.contextmanager
def progress_bar(shown: bool | None, total: int, *, done: int = 0) -> Iterator[Bar]:
    """Open a bar for `total` sweeps. If `shown` is None, it shows in a terminal or a notebook."""
    if not (_has_a_screen() if shown is None else shown):
        yield Bar()
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # A notebook without widgets gets a text bar, unremarked.
        from tqdm.auto import tqdm

    with tqdm(total=total, initial=done, desc="Compiling", unit=" sweeps", unit_scale=True) as bar:
        yield Bar(bar)


@contextlib.contextmanager
def deferred_interrupt() -> Iterator[threading.Event]:
    """Have a first Ctrl-C only set an event, so that work can stop cleanly. A second one raises."""
    pressed = threading.Event()
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield pressed
        return

    def note(*_: object) -> None:
        pressed.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, note)
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _has_a_screen() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") or (sys.stderr is not None and sys.stderr.isatty())
