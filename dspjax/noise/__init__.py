"""Observation noises: the distributions of y around the signal, the sum of a model's terms."""

from dspjax.noise.base import Noise

__all__ = ["Noise"]
