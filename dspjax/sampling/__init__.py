"""Runs the chains of a model with labelled data, and returns their draws as ArviZ data."""

from dspjax.sampling.many import sample_many
from dspjax.sampling.single import sample

__all__ = ["sample", "sample_many"]
