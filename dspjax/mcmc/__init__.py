"""Markov chains for any model that is a `protocol.Sampler`."""

from dspjax.mcmc.bridge import as_sampling_algorithm, blackjax_step
from dspjax.mcmc.joint_test import joint_distribution_test
from dspjax.mcmc.loop import run
from dspjax.mcmc.steps import compose

__all__ = ["as_sampling_algorithm", "blackjax_step", "compose", "joint_distribution_test", "run"]
