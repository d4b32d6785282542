"""Finds the mean, sd and quantiles of each element of a stream of draws, in constant memory.

Mean and sd are exact (Welford). Quantiles are interpolated in a histogram of 64 bins, evenly spaced
in asinh((x - c) / s), where c and s are the mean and sd of the first 16 draws. The outer bins reach
the smallest and the largest draw. An estimate lies in the bin that holds the exact quantile, and
within 50 s of c a bin is about 0.15 sqrt(s^2 + (x - c)^2) wide.
"""

import math

import numpy as np

BINS = 64
PILOT = 16
"""The number of first draws whose mean and sd set the bins. They are stored until then."""
_WIDTH = 0.15
"""The width of a bin on the scale of asinh."""
_BLOCK = 2**14
"""The elements that are updated at a time, so that temporaries stay in the processor's cache."""


class RunningSummary:
    """A summary of up to `total` draws of one variable, each of which has the shape `shape`.

    `arrays` and `count` are its whole state, which depends only on the draws and their order.
    """

    def __init__(self, shape: tuple[int, ...], total: int) -> None:
        self.shape, self.count = shape, 0
        self._counter = _counter(total)
        self.arrays: dict[str, np.ndarray] = {"pilot": np.zeros((PILOT, math.prod(shape)))}

    @staticmethod
    def bytes_per_element(total: int) -> int:
        """Return the bytes of one element's bins, its 6 running figures and its 4 results."""
        return BINS * _counter(total).itemsize + 8 * (6 + 4)

    def restore(self, arrays: dict[str, np.ndarray], count: int) -> None:
        """Resume from the saved `arrays` of a summary of `count` draws."""
        self.count = count
        self.arrays = {
            name: array.astype(self._counter if name == "counts" else float)
            for name, array in arrays.items()
        }

    def add(self, draw: np.ndarray) -> None:
        """Take in one more draw."""
        self.count += 1
        if self.count > PILOT:
            self._update(draw.reshape(-1), self.count)
            return
        self.arrays["pilot"][self.count - 1] = draw.reshape(-1)
        if self.count == PILOT:
            self._lay_out_bins(self.arrays.pop("pilot"))

    def summary(self, level: float) -> np.ndarray:
        """Return the mean, the sd and both ends of an equal-tailed interval, along a first axis."""
        shares = ((1 - level) / 2, (1 + level) / 2)
        if self.count == 0:
            return np.full((4, *self.shape), np.nan)
        if self.count < PILOT:
            draws = self.arrays["pilot"][: self.count]
            sd = draws.std(0, ddof=min(1, self.count - 1))
            rows = [draws.mean(0), sd, *np.quantile(draws, shares, axis=0)]
        else:
            sd = np.sqrt(self.arrays["squares"] / (self.count - 1))
            rows = [self.arrays["mean"], sd, *map(self._quantile, shares)]
        return np.stack(rows).reshape(4, *self.shape)

    def _lay_out_bins(self, pilot: np.ndarray) -> None:
        size = pilot.shape[1]
        centre = pilot.mean(0)
        scale = np.sqrt(sum((draw - centre) ** 2 for draw in pilot) / (PILOT - 1))
        self.arrays = {
            "centre": centre,
            "scale": np.where(scale > 0, scale, 1e-3 * (1 + np.abs(centre))),
            "mean": np.zeros(size),
            "squares": np.zeros(size),
            "least": np.full(size, np.inf),
            "most": np.full(size, -np.inf),
            "counts": np.zeros((size, BINS), self._counter),
        }
        for count, draw in enumerate(pilot, start=1):
            self._update(draw, count)

    def _update(self, draw: np.ndarray, count: int) -> None:
        for part, own in self._blocks():
            x = draw[part]
            change = x - own["mean"]
            own["mean"] += change / count
            own["squares"] += change * (x - own["mean"])
            np.minimum(own["least"], x, out=own["least"])
            np.maximum(own["most"], x, out=own["most"])
            position = np.arcsinh((x - own["centre"]) / own["scale"]) / _WIDTH + BINS / 2
            own["counts"][np.arange(len(x)), position.clip(0, BINS - 1).astype(int)] += 1

    def _quantile(self, share: float) -> np.ndarray:
        edges = np.r_[-np.inf, np.sinh(_WIDTH * (np.arange(1, BINS) - BINS / 2)), np.inf]
        quantiles = []
        for _, own in self._blocks():
            cumulative = own["counts"].cumsum(1, dtype=np.int64)
            bins = (cumulative < share * self.count).sum(1)
            chosen = np.arange(len(bins)), bins
            above = (cumulative[chosen] - share * self.count) / own["counts"][chosen]
            low, high = (
                np.clip(own["centre"] + own["scale"] * edges[i], own["least"], own["most"])
                for i in (bins, bins + 1)
            )
            quantiles.append(high - above * (high - low))
        return np.concatenate(quantiles)

    def _blocks(self) -> list[tuple[slice, dict[str, np.ndarray]]]:
        parts = [slice(i, i + _BLOCK) for i in range(0, math.prod(self.shape), _BLOCK)]
        return [(part, {name: a[part] for name, a in self.arrays.items()}) for part in parts]


def _counter(total: int) -> np.dtype:
    """Return the smallest of two integer dtypes that can count so many draws."""
    return np.dtype(np.uint16 if total < 2**16 else np.uint32)
