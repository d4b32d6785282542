"""The impulse responses of a vector autoregression (VAR), with coefficients frozen at one time."""

import json
from collections.abc import Sequence
from typing import cast

import numpy as np
import xarray as xr

from dspjax.checks import check_count
from dspjax.data.limits import check_shape
from dspjax.posterior.arviz_compat import Fit
from dspjax.posterior.covariance import impact_matrix, noise_sds
from dspjax.posterior.draws import INTERVAL, check_level, draws_of, median_and_interval
from dspjax.posterior.times import Time, position_of


def impulse_responses(
    fit: Fit,
    *,
    time: Time | Sequence[Time] | None = None,
    horizon: int = 20,
    level: float = 0.95,
    unit: bool = False,
) -> xr.Dataset:
    """Return the response of each series of a `VectorAutoregression` to a shock in each.

    The identification is recursive: within its own time, a shock moves its series and those that
    come after it among the columns of Y.

    Args:
        fit: The fit of a `VectorAutoregression`.
        time: The time whose coefficients are used, by default the last. A list adds the axis time.
        horizon: The number of times for which a shock is followed.
        level: The probability of the equal-tailed intervals.
        unit: Whether a shock is one unit of its series, which suits a comparison of dates.
            Otherwise it is one standard deviation at that date.

    Returns:
        The draws `response` (chain, draw, horizon, series, shock), from horizon 0; their `median`,
        `lower` and `upper` quantiles; and the `explosive_share` of draws with an unstable VAR.

    Examples:
        With `var` a fit of two quarterly series:

        >>> dsp.impulse_responses(var, time="1980Q1", horizon=8)["median"].shape
        (9, 2, 2)
    """
    if fit.attrs.get("beta_holds") != "lag matrices":
        raise ValueError("Impulse responses need a fit of dspjax.VectorAutoregression.")
    check_level(level)
    horizon, beta = check_count("horizon", horizon, least=0), draws_of(fit, "beta")
    is_list = np.ndim(np.asarray(time, object)) > 0
    if time is None:
        times = [-1]
    else:
        labels = cast(Sequence[Time], time if is_list else [time])
        times = [position_of(beta, label) for label in labels]
    names = beta["series"].to_numpy()
    check_shape((len(times), *beta.shape[:2], horizon + 1, len(names) ** 2), "The responses")
    draws = np.stack([_responses(fit, t, horizon, unit) for t in times], axis=2)
    if not np.isfinite(draws).all():
        raise FloatingPointError("An explosive draw overflows. Shorten the horizon.")
    coords = {
        "chain": beta["chain"],
        "draw": beta["draw"],
        "time": beta["time"][times],
        "horizon": np.arange(horizon + 1),
        "series": names,
        "shock": names,
    }
    result = xr.Dataset({"response": (list(coords), draws)}, coords, {"level": level})
    for name, own in zip(INTERVAL, median_and_interval(np.concatenate(draws), level), strict=True):
        result[name] = list(coords)[2:], own
    result["explosive_share"] = "time", [is_explosive(fit, t).mean() for t in times]
    return result if is_list else result.isel(time=0)


def is_explosive(fit: Fit, t: int) -> np.ndarray:
    """Mark each (chain, draw) whose companion matrix at t has an eigenvalue of modulus over 1."""
    return np.abs(np.linalg.eigvals(_companion(fit, t))).max(axis=2) > 1


def _companion(fit: Fit, t: int) -> np.ndarray:
    """Return each draw's companion matrix at t: the transition of y stacked on its lags."""
    beta, lags = draws_of(fit, "beta").isel(time=t).to_numpy(), json.loads(fit.attrs["lags"])
    count = beta.shape[2]
    companion = np.tile(np.eye(max(lags) * count, k=-count), (*beta.shape[:2], 1, 1))
    columns = [count * (lag - 1) + j for lag in lags for j in range(count)]
    companion[..., :count, columns] = beta[..., 1:]
    return companion


def _responses(fit: Fit, t: int, horizon: int, unit: bool) -> np.ndarray:
    """Return the draws at time t, of shape (chain, draw, horizon + 1, series, shock)."""
    impact = impact_matrix(fit, t)
    count = impact.shape[2]
    lag_matrices = _companion(fit, t)[..., :count, :]
    responses = [impact if unit else impact * noise_sds(fit, t)[..., None, :]]
    for _ in range(horizon):
        latest_first = np.concatenate(responses[::-1][: lag_matrices.shape[3] // count], axis=2)
        with np.errstate(over="ignore", invalid="ignore"):
            responses.append(lag_matrices[..., : latest_first.shape[2]] @ latest_first)
    return np.stack(responses, axis=2)
