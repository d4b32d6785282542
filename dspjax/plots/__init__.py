"""Figures of fits, and of the answers that come from them."""

from dspjax.plots.dispatch import plot

__all__ = ["plot"]
