"""Where a fit's random numbers come from: the user's seed, and the series that was fitted.

With the seed alone, two fits at the default seed would err together, and an interval for the sum of
their series would be too wide.
"""

import hashlib

import numpy as np
from numpy.typing import ArrayLike

from dspjax.posterior.arviz_compat import Fit
from dspjax.variables import root_mean_square

_GRAIN = 1e3 / np.pi
"""Cells to a standard deviation. Irrational, so that no simple series lies on a cell's edge."""


def data_key(values: ArrayLike) -> str:
    """A hash of the shape of y, which other units or another zero leave as it is."""
    y = np.asarray(values, float).reshape(np.shape(values)[0], -1)
    cells = hashlib.sha256()
    for column in y.T:
        seen = column[~np.isnan(column)]
        seen = seen / root_mean_square(seen) if len(seen) else seen
        for part in (seen, np.diff(seen)):  # Steep series differ only in their steps.
            if len(part):
                centred = part - part.mean()
                cells.update(np.rint(_GRAIN * centred / root_mean_square(centred)).astype("<i8"))
    return cells.hexdigest()[:32]


def seed_words(seed: int, *path: int | str | None) -> np.ndarray:
    """Two words that seed a key. Each path has a stream of its own, and None is no part of it."""
    parts = [int(digest(p), 16) if isinstance(p, str) else p for p in path if p is not None]
    return np.random.SeedSequence(seed, spawn_key=parts).generate_state(2)


def simulation_words(seed: int, fit: Fit, y: ArrayLike) -> np.ndarray:
    """For what is simulated from a fit of y, apart from its chains and from any other fit."""
    chains = int(fit.attrs.get("seed", 0)), fit.attrs.get("series_key")
    return seed_words(seed, "simulation", data_key(y), *chains)


def digest(name: str) -> str:
    return hashlib.sha256(name.encode(errors="surrogatepass")).hexdigest()[:32]
