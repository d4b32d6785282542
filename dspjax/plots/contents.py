"""What a fit holds, in the form in which it is drawn.

A figure is chosen from these contents and never from the class of the model, so a new model needs
no plotting code. Any variable may be absent, or be kept as a summary in place of its draws.
"""

import json
from collections.abc import Sequence
from typing import TypeVar

import xarray as xr

from dspjax.posterior.arviz_compat import Fit, groups_of
from dspjax.posterior.bands import bands, draws_of

_Labelled = TypeVar("_Labelled", xr.DataArray, xr.Dataset)
_LINKS = {"NegativeBinomial": "log", "Binomial": "logit"}


class Contents:
    """The variables and the data of a fit, with the `level` at which to summarise its draws."""

    def __init__(self, fit: Fit, level: float) -> None:
        self.fit, self.level, self._groups = fit, level, groups_of(fit)
        self.attrs = fit.attrs
        self.constants = self.group("constant_data")
        self.variables = {
            str(name): values
            for group in ("posterior", "summary")
            for name, values in self.group(group).items()
        }
        """The draws or the summary of each variable but y, by name."""

    def group(self, name: str) -> xr.Dataset:
        """Return one of the fit's ArviZ groups, which is empty if the fit lacks it."""
        return self._groups.get(name, xr.Dataset())

    def listed(self, attribute: str) -> list[str]:
        """Return the names that an attribute of the fit lists, such as those of its "terms"."""
        return json.loads(self.attrs.get(attribute, "[]"))

    @property
    def y(self) -> xr.DataArray:
        """The data, with NaN in the gaps."""
        return self._over_x(self.constants["y"])

    @property
    def name(self) -> str:
        """The user's name for y."""
        return str(self.y.attrs.get("long_name", "y"))

    @property
    def link(self) -> str | None:
        """The link function if y is a count: "log" or "logit"."""
        return _LINKS.get(self.attrs.get("noise"))

    @property
    def scale(self) -> str | None:
        """The name of the scale on which the terms add up, or None if that is y's own."""
        if "logit" in self.attrs:
            return "logit"
        if (power := self.attrs.get("power")) is None:
            return self.link
        return "log" if power == 0 else f"Box-Cox ({power:g})"

    def dims(self, name: str) -> tuple[str, ...]:
        """Return the axes with which a variable is stored. One that is absent has none."""
        stored = self.group("posterior_predictive").data_vars.get(name, self.variables.get(name))
        return () if stored is None else tuple(map(str, stored.dims))

    def has(self, name: str) -> bool:
        """Say whether the fit keeps a variable. "y" is the posterior predictive."""
        return bool(self.dims(name))

    def has_draws(self, name: str) -> bool:
        """Say whether the fit keeps the draws of a variable, and not just a summary."""
        return "draw" in self.dims(name)

    def draws(self, name: str) -> xr.DataArray:
        """Return the draws of a variable, of shape (chain, draw, ...)."""
        return draws_of(self.fit, name)

    def summary(self, name: str) -> xr.Dataset:
        """Return a variable's mean and intervals. A stored summary has only its own level."""
        stored = self.group("summary")
        level = stored.attrs["level"] if name in stored else self.level
        return self._over_x(bands(self.fit, name, level=level))

    def mean(self, name: str) -> xr.DataArray:
        """Return the posterior mean of a variable, which is quicker to find than its summary."""
        if self.has_draws(name):
            return self._over_x(self.draws(name).mean(("chain", "draw"), skipna=False))
        return self.summary(name)["mean"]

    def _over_x(self, data: _Labelled) -> _Labelled:
        """Label the points of a spline's fit with their x, in its knots' time zone if any."""
        if "point" not in data.dims or "x" not in self.constants:
            return data
        zone = self.variables["beta"]["knot"].attrs if "knot" in self.dims("beta") else {}
        x = xr.Variable("x", self.constants["x"].to_numpy(), zone)
        return data.rename(point="x").assign_coords(x=x)


def checked_coefs(coefs: Sequence[str], names: Sequence[str]) -> list[str]:
    """Return the argument `coefs` of `plot` as a list, if it holds only some of these names."""
    chosen = [coefs] if isinstance(coefs, str) else list(coefs)
    if not chosen or not set(chosen) <= set(names):
        raise ValueError(f"coefs must name some of {', '.join(names)}, but it is {coefs!r}.")
    return chosen
