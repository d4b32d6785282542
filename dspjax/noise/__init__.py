"""Observation noises: the laws of y around the signal, which is the sum of a model's terms."""

from dspjax.noise.base import Noise

__all__ = ["Noise"]
