"""Shrinkage priors, which give each innovation omega_t of a path its own variance exp(h_t).

A path is a latent series, such as a trend, and its innovations are its random changes.
"""

from dspjax.priors.base import HalfCauchyPrior, Prior, PriorState

__all__ = ["HalfCauchyPrior", "Prior", "PriorState"]
