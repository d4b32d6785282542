"""Reading, checking and labelling input. Nothing here imports JAX."""

from dspjax.data.arrays import as_numbers
from dspjax.data.columns import find_column, index_by_time
from dspjax.data.files.table import read_table
from dspjax.data.frames import wide
from dspjax.data.intervals import future_index
from dspjax.data.predictors import align, as_future_predictors, as_predictors
from dspjax.data.series import Series, as_series

__all__ = [
    "Series",
    "align",
    "as_future_predictors",
    "as_numbers",
    "as_predictors",
    "as_series",
    "find_column",
    "future_index",
    "index_by_time",
    "read_table",
    "wide",
]
