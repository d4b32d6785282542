"""Everything besides the model that decides the draws of a fit."""

import dataclasses
import json
import numbers
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from typing import Any, Self

import jax
import numpy as np

from dspjax.checks import check_count
from dspjax.mcmc.loop import as_names
from dspjax.mcmc.protocol import Sampler, check_sampler
from dspjax.mcmc.schedule import Schedule
from dspjax.posterior.seeds import data_key, seed_words
from dspjax.sampling import lengths

_MANY_CHAINS, _SUPERCHAINS = 64, 8
"""From 64 chains up, the chains share 8 starting points."""
_MOST_SWEEPS = 2**31 - 1


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """The checked options of `sample`, and what follows from them. A fit has them as attributes.

    `warmup` and `thin` may be None until `for_model` fills them in.
    """

    seed: int = 0
    chains: int = 4
    warmup: int | None = None
    thin: int | None = None
    keep: Iterable[str] | None = None
    summary_only: bool = False
    level: float = 0.95
    dtype: str = "float64"
    series_key: str | None = None
    """The name of the series in `sample_many`, which enters its random keys."""
    data_key: str | None = None
    """A hash of y, which enters the random keys. Chains saved without one resume without it."""
    padded_length: int | None = None
    """The length up to which the series is padded with missing values while it is sampled."""
    adaptive: bool = False
    """Whether `warmup` and `thin` grow until the chains have mixed."""
    superchains: int | None = None
    """The number of starting points, if many chains share them for nested R-hat."""

    def __post_init__(self) -> None:
        seed = check_count("seed", self.seed, least=0)
        if seed >= 2**63:
            raise ValueError(f"seed must be under 2**63, but it is {seed}.")
        if not (isinstance(self.level, numbers.Real) and 0 < float(self.level) < 1):
            raise ValueError(f"level must lie between 0 and 1, but it is {self.level!r}.")
        dtype = getattr(self.dtype, "__name__", str(self.dtype))
        if dtype not in ("float32", "float64"):
            raise ValueError(f"dtype must be 'float64' or 'float32', but it is {self.dtype!r}.")
        vars(self).update(  # Plain types compare equal to those that a file gives back.
            seed=seed,
            chains=check_count("chains", self.chains, least=1),
            warmup=None if self.warmup is None else check_count("warmup", self.warmup, least=0),
            thin=None if self.thin is None else check_count("thin", self.thin, least=1),
            keep=as_names(self.keep),
            summary_only=bool(self.summary_only),
            level=float(self.level),
            dtype=dtype,
            adaptive=bool(self.adaptive),
        )

    @classmethod
    def from_attrs(cls, attrs: Mapping[str, Any]) -> Self:
        """Read the settings of a fit from its attributes."""
        stored = {f.name: attrs[f.name] for f in dataclasses.fields(cls) if f.name in attrs}
        stored["keep"] = json.loads(stored.get("keep", "null"))
        return cls(**stored)

    def for_model(self, model: Sampler, draws: int) -> Self:
        """Fill in all that depends on the model, other than the padding."""
        check_sampler(model)
        if not model.has_labels:
            raise TypeError(
                "This model has lost its labels in a JAX transformation. "
                "Pass the model as it was built, or use dspjax.run."
            )
        superchains = _SUPERCHAINS if self.chains >= _MANY_CHAINS else None
        own = dataclasses.replace(
            self, superchains=superchains, data_key=data_key(model.data_values)
        )
        if self._leaves_lengths and lengths.can_choose(model, self.chains, draws):
            warmup, thin = lengths.first_warmup(model), lengths.first_thin(model)
            return dataclasses.replace(own, warmup=warmup, thin=thin, adaptive=True)
        warmup = model.default_warmup if self.warmup is None else self.warmup
        thin = model.default_thin if self.thin is None else self.thin
        return dataclasses.replace(own, warmup=warmup, thin=thin)

    def resuming(self, model: Sampler, draws: int, attrs: Mapping[str, Any]) -> Self:
        """Fill in the settings as `for_model` does, but keep the choices that a saved run made.

        `attrs` are those of the saved fit, and are empty if there is none.
        """
        own = self.for_model(model, draws)
        if not attrs:
            return own
        saved = self.from_attrs(attrs)
        own = dataclasses.replace(own, superchains=saved.superchains, data_key=saved.data_key)
        has_defaults = (saved.warmup, saved.thin) == (model.default_warmup, model.default_thin)
        if not (self._leaves_lengths and (saved.adaptive or has_defaults)):
            return own
        adaptive = own.adaptive and saved.adaptive
        return dataclasses.replace(own, warmup=saved.warmup, thin=saved.thin, adaptive=adaptive)

    def schedule(self, draws: int) -> Schedule:
        """Return the length of a chain with so many draws, once `for_model` has been called."""
        assert self.warmup is not None and self.thin is not None
        schedule = Schedule(self.warmup, self.thin, draws)
        if schedule.sweeps > _MOST_SWEEPS:
            raise ValueError(
                f"warmup + draws * thin is {schedule.sweeps:,} sweeps, over the limit of "
                f"{_MOST_SWEEPS:,}. Ask for fewer."
            )
        return schedule

    def precision(self) -> AbstractContextManager:
        """Return the context in which JAX computes in `dtype`."""
        return jax.enable_x64(self.dtype == "float64")

    def chain_seeds(self) -> list[np.ndarray]:
        """Return two uint32 words for each chain, from the seed, its index and the series."""
        series = self.series_key, self.data_key
        return [seed_words(self.seed, chain, *series) for chain in range(self.chains)]

    def differences(self, other: Self) -> dict[str, tuple[object, object]]:
        """Return both values of each setting that differs, among those that decide the draws."""
        pairs = {name: (value, vars(other)[name]) for name, value in vars(self).items()}
        return {name: (a, b) for name, (a, b) in pairs.items() if a != b and name != "adaptive"}

    @property
    def _leaves_lengths(self) -> bool:
        return self.warmup is None and self.thin is None
