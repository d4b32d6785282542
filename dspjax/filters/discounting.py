"""Exponentially discounted sums in NumPy, for the quick estimates that are made outside JAX."""

import numpy as np


def discounted_sums(values: np.ndarray, discount: float) -> np.ndarray:
    """Return s_t = values_t + discount s_(t-1) along the first axis, for a discount in [0, 1].

    This inverts a moving average of order 1. The sums are made by doubling the lag, in log T array
    operations, since `scipy.signal` takes a second to import.
    """
    sums, lag = np.array(values, float), 1
    while lag < len(sums) and discount**lag > np.finfo(float).eps:
        sums[lag:] += discount**lag * sums[:-lag]
        lag *= 2
    return sums
