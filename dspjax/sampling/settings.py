"""Everything besides the model that decides the draws of a fit."""

import dataclasses
import json
import numbers
from collections.abc import Mapping
from typing import Any, Self

import jax
import numpy as np

from dspjax.mcmc.loop import as_names, check_count
from dspjax.models.gibbs import Gibbs
from dspjax.posterior.conversion import data_of
from dspjax.posterior.seeds import data_key, seed_words
from dspjax.sampling.lengths import can_choose, first_lengths

_MANY, _SUPERCHAINS = 64, 8


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """Checked when built. `warmup` and `thin` are None until `for_model` fills them in."""

    seed: int = 0
    chains: int = 4
    warmup: Any = None
    thin: Any = None
    keep: Any = None
    summary_only: bool = False
    level: float = 0.95
    dtype: Any = "float64"
    series_key: str | None = None
    """The name of the series in `sample_many`, which enters its random keys."""
    data_key: str | None = None
    """A hash of y, which does too. Chains that were saved without one go on without."""
    padded_length: int | None = None
    adaptive: bool = False
    """Whether the chains decide `warmup` and `thin`."""
    superchains: int | None = None
    """The number of starting points, if many chains share them for nested R-hat."""

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            name: check_count(name, getattr(self, name), least=least)
            for name, least in (("seed", 0), ("chains", 1), ("warmup", 0), ("thin", 1))
            if name in ("seed", "chains") or getattr(self, name) is not None
        }
        if self.seed >= 2**63:
            raise ValueError(f"seed must be under 2**63, but it is {self.seed}.")
        if not (isinstance(self.level, numbers.Real) and 0 < float(self.level) < 1):
            raise ValueError(f"level must lie between 0 and 1, but it is {self.level!r}.")
        dtype = getattr(self.dtype, "__name__", str(self.dtype))
        if dtype not in ("float32", "float64"):
            raise ValueError(f"dtype must be 'float64' or 'float32', but it is {self.dtype!r}.")
        vars(self).update(checked, keep=as_names(self.keep), dtype=dtype, level=float(self.level))
        vars(self).update(summary_only=bool(self.summary_only), adaptive=bool(self.adaptive))

    def for_model(self, model: Any, draws: int) -> Self:
        if not (isinstance(model, Gibbs) or (hasattr(model, "init") and hasattr(model, "series"))):
            raise TypeError(
                f"Expected a model, but got a {type(model).__name__}. "
                "Build one from the data, such as dspjax.TrendFilter(y)."
            )
        if (model.coords if isinstance(model, Gibbs) else model.series) is None:
            raise TypeError(
                "This model has lost its labels in a JAX transformation. "
                "Pass the model as it was built, or use dspjax.run."
            )
        superchains = _SUPERCHAINS if self.chains >= _MANY else None
        own = dataclasses.replace(self, superchains=superchains, data_key=data_key(data_of(model)))
        if self.leaves_lengths and can_choose(model, self.chains, draws):
            return dataclasses.replace(own, **first_lengths(model), adaptive=True)
        warmup = model.default_warmup if self.warmup is None else self.warmup
        thin = model.default_thin if self.thin is None else self.thin
        return dataclasses.replace(own, warmup=warmup, thin=thin)

    @property
    def leaves_lengths(self) -> bool:
        return self.warmup is None and self.thin is None

    def resuming(self, model: Any, draws: int, attrs: Mapping[str, Any]) -> Self:
        """As `for_model`, but with the lengths of a saved run that was also left to choose them."""
        own, saved = self.for_model(model, draws), self.from_attrs(attrs)
        own = dataclasses.replace(own, superchains=saved.superchains, data_key=saved.data_key)
        has_defaults = (saved.warmup, saved.thin) == (model.default_warmup, model.default_thin)
        if not (self.leaves_lengths and (saved.adaptive or has_defaults)):
            return own
        adaptive = own.adaptive and saved.adaptive
        return dataclasses.replace(own, warmup=saved.warmup, thin=saved.thin, adaptive=adaptive)

    def precision(self) -> Any:
        """The context in which JAX computes in `dtype`."""
        return jax.enable_x64(self.dtype == "float64")

    def chain_seeds(self) -> list[np.ndarray]:
        """Two words for each chain, from the seed, the chain's number and the series."""
        series = self.series_key, self.data_key
        return [seed_words(self.seed, chain, *series) for chain in range(self.chains)]

    def start_seeds(self) -> list[np.ndarray]:
        seeds = self.chain_seeds()
        return [seeds[chain % (self.superchains or self.chains)] for chain in range(self.chains)]

    def differences(self, other: Self) -> dict[str, tuple[Any, Any]]:
        """In what decides the draws."""
        pairs = {name: (v, vars(other)[name]) for name, v in vars(self).items()}
        return {name: (a, b) for name, (a, b) in pairs.items() if a != b and name != "adaptive"}

    @classmethod
    def from_attrs(cls, attrs: Mapping[str, Any]) -> Self:
        stored = {f.name: attrs[f.name] for f in dataclasses.fields(cls) if f.name in attrs}
        stored["keep"] = json.loads(stored.get("keep", "null"))
        return cls(**stored)
