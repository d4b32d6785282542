"""The seeds of a fit's random numbers, which come from the user's seed and from the fitted data.

With the user's seed alone, two fits at the default seed would have the same Monte Carlo errors, and
an interval for the sum of their series would be too wide.
"""

import hashlib

import numpy as np
from numpy.typing import ArrayLike

from dspjax.posterior.arviz_compat import Fit
from dspjax.variables import root_mean_square

_CELLS_PER_SD = 1e3 / np.pi
"""The number of bins per sd in which data are hashed: irrational, to keep values off the edges."""


def data_key(values: ArrayLike) -> str:
    """Return a hash of y (time, ...) that is the same in any units and from any origin."""
    y = np.asarray(values, float).reshape(np.shape(values)[0], -1)
    hashed = hashlib.sha256()
    for column in y.T:
        seen = column[~np.isnan(column)]
        seen = seen / root_mean_square(seen) if len(seen) else seen
        for part in (seen, np.diff(seen)):  # Two steep series may differ only in their differences.
            if len(part):
                centred = part - part.mean()
                cells = np.rint(_CELLS_PER_SD * centred / root_mean_square(centred))
                hashed.update(cells.astype("<i8"))
    return hashed.hexdigest()[:32]


def seed_words(seed: int, *labels: int | str | None) -> np.ndarray:
    """Return two 32-bit words that seed a key, in a stream of their own for each list of labels.

    A label that is None is skipped.
    """
    numbers = [
        int(digest(label), 16) if isinstance(label, str) else label
        for label in labels
        if label is not None
    ]
    return np.random.SeedSequence(seed, spawn_key=numbers).generate_state(2)


def simulation_words(seed: int, fit: Fit, y: ArrayLike) -> np.ndarray:
    """Return the `seed_words` of a simulation, distinct from its chains' and from other fits'."""
    fit_seed, series_key = int(fit.attrs.get("seed", 0)), fit.attrs.get("series_key")
    return seed_words(seed, "simulation", data_key(y), fit_seed, series_key)


def digest(text: str) -> str:
    """Return a hash of any text, as 32 hexadecimal digits."""
    return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()[:32]
