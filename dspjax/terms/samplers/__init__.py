"""The operations by which a sweep starts, draws, simulates and forecasts the state of a term."""

import functools

from dspjax.terms.base import Term
from dspjax.terms.paths import Paths
from dspjax.terms.samplers.blocks import TermSampler
from dspjax.terms.samplers.paths import PathSampler
from dspjax.terms.samplers.seasons import SeasonSampler
from dspjax.terms.season import Season

__all__ = ["PathSampler", "TermSampler", "sampler_of"]


@functools.singledispatch
def sampler_of(term: Term) -> TermSampler:
    """Return the sampler that suits a term. That of a plain block serves any term of a user's."""
    return TermSampler(term)


sampler_of.register(Paths, PathSampler)
sampler_of.register(Season, SeasonSampler)
