"""Noise: from a signal to Gaussian pseudo-observations and their precisions."""

from dspjax.noise.base import Noise

__all__ = ["Noise"]
