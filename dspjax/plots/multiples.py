"""Small multiples: choosing some of many series, and laying out a small panel for each."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dspjax.data.notes import listed
from dspjax.plots import canvas

MOST_SERIES = 40
_SMALL_ACROSS, _LARGE_ACROSS = 5, 3


def pick_series(
    data: xr.DataArray | xr.Dataset, series: Sequence[str] | None, most: int = MOST_SERIES
) -> list[str]:
    """Return the names in the user's `series`, or by default the first `most` in `data`."""
    every = list(map(str, np.atleast_1d(data["series"])))
    if series is None:
        return every[:most]
    names = [series] if isinstance(series, str) else list(map(str, series))
    unknown = [name for name in names if name not in every]
    if unknown or not names:
        fault = f"There is no series {unknown[0]!r}" if unknown else "series is empty"
        raise ValueError(f"{fault}. Choose from {listed(every, 12)}.")
    return names


def note_the_rest(figure: Figure, data: xr.DataArray | xr.Dataset, shown: int) -> None:
    """Say in a heading how many series there are, if `data` has more than are shown."""
    if shown < (count := data["series"].size):
        canvas.add_heading(figure, f"{shown} of {count:,} series; series= picks others")


def new_grid(small: int, large: int = 0) -> tuple[Figure, list[Axes], list[Axes]]:
    """Return a figure, this many small panels, and this many larger ones that stand above them."""
    across = min(_SMALL_ACROSS, math.ceil(small**0.5))
    down, above = math.ceil(small / across), math.ceil(large / _LARGE_ACROSS)
    heights = [down * (1.45 if across > 3 else 2.2)]
    if large:
        heights.insert(0, 2.1 * above)
    figure = canvas.new_figure(sum(heights), width=13)
    parts = figure.add_gridspec(len(heights), height_ratios=heights)
    lower = parts[-1].subgridspec(down, across)
    axes = [figure.add_subplot(lower[i]) for i in range(small)]
    if not large:
        return figure, axes, []
    upper = parts[0].subgridspec(above, math.ceil(large / above))
    return figure, axes, [figure.add_subplot(upper[i]) for i in range(large)]
