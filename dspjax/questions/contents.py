"""What a fit holds, in the form in which it is described, tabulated and drawn.

Sentences, tables and figures follow from these contents and never from the class of the model, so a
new model needs no code for them. Any variable may be absent, or be kept as a summary in place of
its draws. The signal is y without its noise, and is the sum of the model's terms.
"""

import json
from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from dspjax.models.words import transform_of
from dspjax.observation.transform import in_units_of
from dspjax.posterior.arviz_compat import Fit, groups_of
from dspjax.posterior.bands import bands, bands_of, draws_of
from dspjax.posterior.outliers import outlier_draws, outliers


class Contents:
    """The variables and the data of a fit, with the `level` at which to summarise its draws.

    Attributes:
        groups: The fit's ArviZ groups. One that it lacks is empty.
        constants: The group `constant_data`, which has y with NaN in its gaps, and any predictors.
        variables: The draws or the summary of each of the model's variables, by name.
        drawn: The names of the variables that have draws. "y" is the posterior predictive.
        link: "log" or "logit" if y is a count, and otherwise None.
        scale: The name of the scale on which the terms add up, or None if that is y's own.
    """

    def __init__(self, fit: Fit, level: float) -> None:
        groups = self.groups = defaultdict(xr.Dataset, groups_of(fit))
        self.fit, self.attrs, self.level = fit, fit.attrs, level
        self.constants = groups["constant_data"]
        kept = {**groups["posterior"], **groups["summary"]}
        self.variables = {str(name): values for name, values in kept.items()}
        self.drawn = {*groups["posterior"], *groups["posterior_predictive"]}
        self.link = fit.attrs.get("link")
        self.scale = self.link or transform_of(fit.attrs)

    @property
    def y(self) -> xr.DataArray:
        """The data, with NaN in the gaps."""
        return self.constants["y"]

    def dims(self, name: str) -> tuple[str, ...]:
        """Return the axes with which a variable is stored. One that is absent has none."""
        return getattr(self.variables.get(name), "dims", ())

    def draws(self, name: str) -> xr.DataArray:
        """Return the draws of a variable, of shape (chain, draw, ...)."""
        return draws_of(self.fit, name)

    def summary(self, name: str, **labels: str) -> xr.Dataset:
        """Return `dspjax.bands` of a variable, or of its part that has these labels.

        A variable that is kept without draws has intervals of the level that it was sampled with.
        """
        if name in (stored := self.groups["summary"]):
            return bands(self.fit, name, level=stored.attrs["level"]).sel(labels)
        return bands_of(self.draws(name).sel(labels), self.level)

    def mean(self, name: str) -> xr.DataArray:
        """Return the posterior mean of a variable, which is quicker to find than its summary."""
        if name in self.drawn:
            return self.draws(name).mean(("chain", "draw"), skipna=False)
        return self.summary(name)["mean"]

    def outliers(self) -> pd.DataFrame:
        """Return `dspjax.outliers` for one series along time that has them, or else no rows."""
        has_some = self.y.dims == ("time",) and outlier_draws(self.fit) is not None
        return outliers(self.fit) if has_some else pd.DataFrame({"time": []})

    def in_units_of_y(self, signal: xr.Dataset) -> xr.Dataset:
        """Carry a summary of the signal to the units of y: for counts, a rate or a probability.

        With `Zeros`, it is the signal of the values other than zero.
        """

        def carried(z: np.ndarray) -> np.ndarray:
            if self.link is None:
                return in_units_of(self.attrs, z)
            least = 1 if "zeros" in self.attrs else 0  # A count other than zero is at least 1.
            return least + (np.exp(z) if self.link == "log" else expit(z))

        return signal.copy(data={name: carried(z.to_numpy()) for name, z in signal.items()})


def name_of(y: xr.DataArray) -> str:
    """Return the user's name for the data."""
    return y.attrs.get("long_name", "y")


def listed_in(attrs: Mapping, name: str) -> list[str]:
    """Return the list that a fit keeps as an attribute, such as its "terms", or an empty one."""
    return json.loads(attrs.get(name, "[]"))


def curves_in(attrs: Mapping) -> dict[str, str]:
    """Return the predictor of each term that is a smooth function of one, by the term's name."""
    return json.loads(attrs.get("smooth", "{}"))
