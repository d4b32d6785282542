"""The types of the options of `sample`, for the functions that pass them on to it."""

import os
from collections.abc import Iterable
from typing import TypedDict


class ChainOptions(TypedDict, total=False):
    """The options that decide the draws, and that a fit keeps when it is continued."""

    seed: int
    chains: int
    warmup: int | None
    thin: int | None
    keep: Iterable[str] | None
    summary_only: bool
    level: float
    dtype: str


class RunOptions(ChainOptions, total=False):
    """The options that `sample` and `sample_many` have in common."""

    draws: int
    progress: bool | None
    vectorize: bool | None


class SampleOptions(RunOptions, total=False):
    """The options of `sample` for a model that is fitted from its start."""

    checkpoint: str | os.PathLike | None
    checkpoint_every: float
