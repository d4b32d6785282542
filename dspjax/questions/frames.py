"""`to_frame`: any result as a tidy table."""

import json
from collections.abc import Hashable, Mapping
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from dspjax.observation.transform import in_units_of
from dspjax.posterior.arviz_compat import Fit, groups_of, has_users_variables, is_fit
from dspjax.posterior.bands import bands, check_level
from dspjax.posterior.gaps import whole_y
from dspjax.posterior.labels import labels_of

_INVERSE_LINKS: dict[str, np.ufunc] = {"NegativeBinomial": np.exp, "Binomial": expit}
"""For each noise of counts, the function from the signal to a rate or a probability."""


def to_frame(
    result: Fit | xr.Dataset | xr.DataArray | pd.DataFrame, *, level: float = 0.95
) -> pd.DataFrame:
    """Return a result as a table, with a row for each time.

    Args:
        result: A fit, an array of its draws, or a result of `forecast`, `impact` or `bands`.
        level: The probability of the intervals.

    Returns:
        A DataFrame that starts with `time` and any further axis, such as `series`. Then, for

        - a fit: `coef`, the columns of `bands`, and the observed `y`. `coef` names a coefficient,
          the trend or a season. An `Additive` fit has only the "signal", carried back to the units
          of y, and adds each term's mean on the model's own scale, such as `trend_mean`.
        - a fit of a `Gibbs` sampler: the columns of `bands`, for each `variable`.
        - a forecast: `median`, `lower`, `upper`, `lower_quartile` and `upper_quartile` of y.
        - an impact: `y`, and the median of `counterfactual`, `effect` and `cumulative`, each with
          its interval, such as `effect_lower` to `effect_upper`.
        - a result of `bands`: its variables, at the level that it was made with.
        - an array of draws, such as `fit.posterior["trend"]`: `median`, `lower` and `upper`.

    Examples:
        With `fit = dsp.sample(dsp.auto(dsp.datasets.nile()))`:

        >>> table = dsp.to_frame(dsp.forecast(fit, horizon=3), level=0.8)
        >>> table["time"].tolist()
        [1971, 1972, 1973]
        >>> list(table.columns)
        ['time', 'median', 'lower', 'upper', 'lower_quartile', 'upper_quartile']
    """
    check_level(level)
    ends = {"lower": (1 - level) / 2, "upper": (1 + level) / 2}
    if is_fit(result):
        return _table_of_fit(result, level)
    if isinstance(result, pd.DataFrame):
        return result.copy()
    if isinstance(result, xr.DataArray):
        if "draw" in result.dims:
            return _flat(_quantiles(result, {"median": 0.5} | ends))
        return _flat({result.name or "value": result})
    if isinstance(result, xr.Dataset):
        if "counterfactual" in result:
            return _table_of_impact(result, ends)
        if "draw" not in result.dims:
            return _flat(result)
        if "y" in result:
            quartiles = {"lower_quartile": 0.25, "upper_quartile": 0.75}
            return _flat(_quantiles(result["y"], {"median": 0.5} | ends | quartiles))
    raise TypeError(
        "Expected a fit, an array of its draws, or a result of forecast, impact or bands, but got "
        f"a {type(result).__name__}."
    )


def kept_names(fit: Fit) -> list[str]:
    """Name the variables of which a fit has draws or a summary."""
    groups = groups_of(fit)
    return [str(name) for key in ("posterior", "summary") for name in groups.get(key, ())]


def _table_of_fit(fit: Fit, level: float) -> pd.DataFrame:
    if has_users_variables(fit):
        return _table_of_variables(fit, level)
    y, names = whole_y(fit), kept_names(fit)
    if "signal" in names and ("beta" not in names or "series" in y.dims):
        paths = [("signal", _signal(fit, level))]
    else:
        paths = _coefficients(fit, names, level)
    if not paths:
        raise ValueError("This fit keeps neither signal nor beta. Sample again without keep=.")
    terms = {
        f"{name}_mean": bands(fit, name, level=level)["mean"]
        for name in json.loads(fit.attrs.get("terms", "[]"))
        if name in names
    }
    tables = []
    for name, path in paths:
        beside = {"y": y} if set(y.dims) <= set(path.dims) else {}
        table = _flat({str(column): own for column, own in path.items()} | beside | terms)
        table.insert(len(path.dims), "coef", name)
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def _table_of_variables(fit: Fit, level: float) -> pd.DataFrame:
    """Stack the bands of every variable, with the columns of labels before those of numbers."""
    tables = {name: _flat(bands(fit, name, level=level)) for name in kept_names(fit)}
    table = pd.concat(tables, names=["variable"]).reset_index("variable").reset_index(drop=True)
    return table[sorted(table, key=lambda name: name.endswith(("mean", "lower", "upper")))]


def _signal(fit: Fit, level: float) -> xr.Dataset:
    """Return the bands of the signal in the units of y, or for counts as a rate or a probability.

    With `Zeros`, it is the signal of the values other than zero.
    """

    def in_units_of_y(signal: np.ndarray) -> np.ndarray:
        if (inverse_link := _INVERSE_LINKS.get(fit.attrs.get("noise"))) is None:
            return in_units_of(fit.attrs, signal)
        # A count other than zero is 1 plus a count of the noise.
        return 1 + inverse_link(signal) if "zeros" in fit.attrs else inverse_link(signal)

    path = bands(fit, "signal", level=level)
    return path.copy(data={name: in_units_of_y(own.to_numpy()) for name, own in path.items()})


def _coefficients(fit: Fit, names: list[str], level: float) -> list[tuple[str, xr.Dataset]]:
    """Return the name and the bands of each coefficient. A trend or a season counts as one."""
    seasons = [name for name in names if name.startswith("season_") and f"{name}_beta" in names]
    paths = []
    for variable in (name for name in ("beta", *seasons, "regression_beta") if name in names):
        summary = bands(fit, variable, level=level)
        if summary["mean"].ndim == 1:
            paths.append(("trend" if variable == "beta" else variable, summary))
        else:
            dim = summary["mean"].dims[-1]
            labels = enumerate(summary[dim].to_numpy())
            paths += [(str(name), summary.isel({dim: j})) for j, name in labels]
    return paths


def _table_of_impact(result: xr.Dataset, ends: dict[str, float]) -> pd.DataFrame:
    columns = {"y": result["y"]}
    for name in ("counterfactual", "effect", "cumulative"):
        shares = {name: 0.5} | {f"{name}_{end}": share for end, share in ends.items()}
        # Linear quantiles are symmetric, so the effect's are y less the counterfactual's.
        columns |= _quantiles(result[name], shares, "linear")
    return _flat(columns)


def _quantiles(
    draws: xr.DataArray,
    shares: dict[str, float],
    method: Literal["inverted_cdf", "linear"] = "inverted_cdf",
) -> dict[str, xr.DataArray]:
    """Return a quantile for each named probability: by default a draw, so counts stay whole."""
    over = [dim for dim in ("chain", "draw") if dim in draws.dims]
    one = draws.isel(dict.fromkeys(over, 0), drop=True)
    axes = draws.get_axis_num(over)
    found = np.quantile(draws.to_numpy(), list(shares.values()), axes, method=method)
    return {name: one.copy(data=row) for name, row in zip(shares, found, strict=True)}


def _flat(arrays: Mapping[str, xr.DataArray] | Mapping[Hashable, xr.DataArray]) -> pd.DataFrame:
    """Return a table with a column for each axis, in the user's labels, and one for each array."""
    axes = {str(dim): labels_of(a, str(dim)) for a in arrays.values() for dim in a.dims}
    sizes = {dim: len(axes[dim]) for dim in sorted(axes, key=lambda dim: dim != "time")}
    places = zip(sizes, np.indices(tuple(sizes.values())), strict=True)
    labels = {dim: axes[dim][place.ravel()] for dim, place in places}
    values = {str(name): a.variable.set_dims(sizes).values.ravel() for name, a in arrays.items()}
    for a in arrays.values():
        if "grouping" in a.coords:
            labels["grouping"] = a["grouping"].variable.set_dims(sizes).values.ravel()
    return pd.DataFrame(labels | values)
