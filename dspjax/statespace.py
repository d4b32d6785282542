"""Posterior draws and marginal likelihoods of paths whose innovations are independent normals."""

from dspjax.filters.standalone import draw_states, log_marginal
from dspjax.moves.standalone import move_states

__all__ = ["draw_states", "log_marginal", "move_states"]
