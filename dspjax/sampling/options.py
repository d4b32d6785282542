"""The options of `sample` that other functions pass on, for type checkers."""

import os
from collections.abc import Iterable
from typing import TypedDict


class ChainOptions(TypedDict, total=False):
    """Those that a fit keeps."""

    seed: int
    chains: int
    warmup: int | None
    thin: int | None
    keep: Iterable[str] | None
    summary_only: bool
    level: float
    dtype: str


class RunOptions(ChainOptions, total=False):
    draws: int
    progress: bool | None
    vectorize: bool | None


class SampleOptions(RunOptions, total=False):
    checkpoint: str | os.PathLike | None
    checkpoint_every: float
