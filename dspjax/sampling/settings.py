"""Everything besides the model that decides the draws of a fit."""

import dataclasses
import hashlib
import json
import numbers
from collections.abc import Mapping
from typing import Any, Self

import jax
import numpy as np

from dspjax.mcmc.loop import as_names, check_count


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
    padded_length: int | None = None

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
        vars(self).update(summary_only=bool(self.summary_only))

    def for_model(self, model: Any) -> Self:
        if not (hasattr(model, "init") and hasattr(model, "series")):
            raise TypeError(
                f"Expected a model, but got a {type(model).__name__}. "
                "Build one from the data, such as dspjax.TrendFilter(y)."
            )
        if model.series is None:
            raise TypeError(
                "This model has lost its labels in a JAX transformation. "
                "Pass the model as it was built, or use dspjax.run."
            )
        warmup = model.default_warmup if self.warmup is None else self.warmup
        thin = model.default_thin if self.thin is None else self.thin
        return dataclasses.replace(self, warmup=warmup, thin=thin)

    def precision(self) -> Any:
        """The context in which JAX computes in `dtype`."""
        return jax.enable_x64(self.dtype == "float64")

    def chain_seeds(self) -> list[np.ndarray]:
        """Two words for each chain, from the seed, the chain's number and the series' name."""
        name = () if self.series_key is None else (int(digest(self.series_key), 16),)
        return [
            np.random.SeedSequence(self.seed, spawn_key=(chain, *name)).generate_state(2)
            for chain in range(self.chains)
        ]

    def differences(self, other: Self) -> dict[str, tuple[Any, Any]]:
        return {
            name: (v, vars(other)[name]) for name, v in vars(self).items() if v != vars(other)[name]
        }

    @classmethod
    def from_attrs(cls, attrs: Mapping[str, Any]) -> Self:
        stored = {f.name: attrs[f.name] for f in dataclasses.fields(cls) if f.name in attrs}
        stored["keep"] = json.loads(stored.get("keep", "null"))
        return cls(**stored)


def digest(name: str) -> str:
    return hashlib.sha256(name.encode(errors="surrogatepass")).hexdigest()[:32]
