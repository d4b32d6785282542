"""Priors: from innovations omega to their variances exp(h)."""

from dspjax.priors.base import HalfCauchyPrior, Prior, PriorState

__all__ = ["HalfCauchyPrior", "Prior", "PriorState"]
