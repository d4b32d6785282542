"""Posterior draws and marginal likelihoods of paths whose innovations are independent normals."""

import importlib
from collections.abc import Callable
from typing import TYPE_CHECKING

from dspjax.statespace.standalone import draw_states, log_marginal

if TYPE_CHECKING:
    from dspjax.moves.standalone import move_states

__all__ = ["draw_states", "log_marginal", "move_states"]


def __getattr__(name: str) -> Callable:
    if name == "move_states":  # It needs the priors and the moves, which import this package.
        return importlib.import_module("dspjax.moves.standalone").move_states
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
