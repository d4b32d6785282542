"""Shrinkage priors, which give each innovation omega_t of a path its own variance exp(h_t)."""

from dspjax.priors.base import HalfCauchyPrior, Prior, PriorState

__all__ = ["HalfCauchyPrior", "Prior", "PriorState"]
