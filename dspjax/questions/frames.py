"""`to_frame`: any result as a tidy table."""

from collections.abc import Iterator, Mapping
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from dspjax.models.words import periods_among
from dspjax.posterior.arviz_compat import Fit, has_users_variables, is_fit
from dspjax.posterior.bands import bands, check_level
from dspjax.posterior.labels import labels_of
from dspjax.questions.contents import Contents, listed_in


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
    shares = {"median": 0.5, "lower": (1 - level) / 2, "upper": (1 + level) / 2}
    if is_fit(result):
        fit = Contents(result, level)
        return _table_of_variables(fit) if has_users_variables(result) else _table_of_paths(fit)
    if isinstance(result, pd.DataFrame):
        return result.copy()
    if isinstance(result, xr.DataArray):
        has_draws = "draw" in result.dims
        return _flat(_quantiles(result, shares) if has_draws else {result.name or "value": result})
    if isinstance(result, xr.Dataset):
        if "counterfactual" in result:
            return _table_of_impact(result, list(shares.values()))
        if "draw" not in result.dims:
            return _flat(result)
        if "y" in result:
            quartiles = {"lower_quartile": 0.25, "upper_quartile": 0.75}
            return _flat(_quantiles(result["y"], shares | quartiles))
    raise TypeError(
        "Expected a fit, an array of its draws, or a result of forecast, impact or bands, but got "
        f"a {type(result).__name__}."
    )


def _table_of_paths(fit: Contents) -> pd.DataFrame:
    """Stack the bands of the fit's paths, each beside y and the means of any named terms."""
    names = [name for name in listed_in(fit.attrs, "terms") if name in fit.variables]
    terms, tables = {f"{name}_mean": fit.mean(name) for name in names}, []
    for name, path in _paths(fit):
        beside = {"y": fit.y} if set(fit.y.dims) <= set(path.dims) else {}
        tables.append(_flat({**path, **beside, **terms}))
        tables[-1].insert(len(path.dims), "coef", name)
    if not tables:
        raise ValueError("This fit keeps neither signal nor beta. Sample again without keep=.")
    return pd.concat(tables, ignore_index=True)


def _paths(fit: Contents) -> Iterator[tuple[str, xr.Dataset]]:
    """Yield the name and the bands of the signal, or else of each trend, season and coefficient."""
    if "signal" in fit.variables and ("beta" not in fit.variables or "series" in fit.y.dims):
        yield "signal", fit.in_units_of_y(bands(fit.fit, "signal", level=fit.level))
        return
    for variable in ("beta", *periods_among(fit.variables), "regression_beta"):
        if variable not in fit.variables:
            continue
        summary = bands(fit.fit, variable, level=fit.level)
        *others, last = summary["mean"].dims
        if others:
            yield from ((name, summary.sel({last: name})) for name in summary[last].to_numpy())
        else:
            yield "trend" if variable == "beta" else variable, summary


def _table_of_variables(fit: Contents) -> pd.DataFrame:
    """Stack the bands of every variable, with the columns of labels before those of numbers."""
    tables = {name: _flat(bands(fit.fit, name, level=fit.level)) for name in fit.variables}
    table = pd.concat(tables, names=["variable"]).reset_index("variable").reset_index(drop=True)
    return table[sorted(table, key=lambda name: name.endswith(("mean", "lower", "upper")))]


def _table_of_impact(result: xr.Dataset, shares: list[float]) -> pd.DataFrame:
    columns = {"y": result["y"]}
    for name in ("counterfactual", "effect", "cumulative"):
        named = dict(zip((name, f"{name}_lower", f"{name}_upper"), shares, strict=True))
        # Linear quantiles are symmetric, so the effect's are y less the counterfactual's.
        columns |= _quantiles(result[name], named, "linear")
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


def _flat(arrays: Mapping) -> pd.DataFrame:
    """Return a table with a column for each axis, in the user's labels, and one for each array."""
    axes = {dim: labels_of(a, dim) for a in arrays.values() for dim in a.dims}
    sizes = {dim: len(axes[dim]) for dim in sorted(axes, key=lambda dim: dim != "time")}
    places = zip(sizes, np.indices(tuple(sizes.values())), strict=True)
    labels = {dim: axes[dim][place.ravel()] for dim, place in places}
    first = next(iter(arrays.values()), xr.DataArray())
    grouping = {"grouping": first["grouping"]} if "grouping" in first.coords else {}
    columns = {**grouping, **arrays}.items()
    values = {str(name): a.variable.set_dims(sizes).values.ravel() for name, a in columns}
    return pd.DataFrame(labels | values)
