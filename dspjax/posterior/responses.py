"""What a shock does to a VAR whose coefficients stay as they are at one date."""

import json
from typing import Any

import numpy as np
import xarray as xr

from dspjax.data.limits import check_shape
from dspjax.mcmc.loop import check_count
from dspjax.posterior.arviz_compat import Fit
from dspjax.posterior.bands import check_level, draws_of
from dspjax.posterior.covariance import impact_matrix, position_of, sds_at


def impulse_responses(
    fit: Fit, *, time: Any = None, horizon: int = 20, level: float = 0.95, unit: bool = False
) -> xr.Dataset:
    """The response of each series of a `VectorAutoregression` to a shock in each.

    The ordering is recursive: within a step, a shock moves its own series and the later ones.

    Args:
        time: A label of the fit, or a list of them, which adds the axis time. By default the last.
        unit: Whether a shock is one unit of its series, which suits a comparison of dates.
            Otherwise it is one standard deviation at that date.

    Returns:
        The draws `response` (chain, draw, horizon, series, shock), from horizon 0; their `median`,
        `lower` and `upper` quantiles; and the `explosive_share` of the draws.

    Examples:
        With `var` a fit of two quarterly series:

        >>> dsp.impulse_responses(var, time="1980Q1", horizon=8)["median"].shape
        (9, 2, 2)
    """
    if fit.attrs.get("model") != "VectorAutoregression":
        raise ValueError("Impulse responses need a fit of dspjax.VectorAutoregression.")
    check_level(level)
    horizon, beta = check_count("horizon", horizon, least=0), draws_of(fit, "beta")
    is_list = np.ndim(time) > 0
    times = [-1] if time is None else [position_of(beta, t) for t in (time if is_list else [time])]
    names = beta["series"].to_numpy()
    check_shape((len(times), *beta.shape[:2], horizon + 1, len(names) ** 2), "The responses")
    draws = np.stack([_responses(fit, t, horizon, unit) for t in times], axis=2)
    if not np.isfinite(draws).all():
        raise FloatingPointError("An explosive draw overflows. Shorten the horizon.")
    dims, shares = ("time", "horizon", "series", "shock"), [0.5, (1 - level) / 2, (1 + level) / 2]
    rows = zip(("median", "lower", "upper"), np.quantile(draws, shares, axis=(0, 1)), strict=True)
    result = xr.Dataset(
        {"response": (("chain", "draw", *dims), draws)}
        | {name: (dims, row) for name, row in rows}
        | {"explosive_share": ("time", [is_explosive(fit, t).mean() for t in times])},
        {dim: beta[dim] for dim in ("chain", "draw")}
        | {"time": beta["time"][times], "horizon": np.arange(horizon + 1)}
        | {"series": names, "shock": names},
        attrs={"level": level},
    )
    return result if is_list else result.isel(time=0)


def is_explosive(fit: Fit, t: int) -> np.ndarray:
    """For each chain and draw, whether the companion matrix has a root outside the unit circle."""
    top = _by_lag(fit, t)
    count, size = top.shape[2:]
    shift = np.broadcast_to(np.eye(size - count, size), (*top.shape[:2], size - count, size))
    return np.abs(np.linalg.eigvals(np.concatenate([top, shift], axis=2))).max(axis=2) > 1


def _by_lag(fit: Fit, t: int) -> np.ndarray:
    """The matrices of every lag up to the longest, side by side."""
    beta, lags = draws_of(fit, "beta").isel(time=t).to_numpy(), json.loads(fit.attrs["lags"])
    full = np.zeros((*beta.shape[:3], max(lags), beta.shape[2]))
    full[..., np.array(lags) - 1, :] = beta[..., 1:].reshape(*beta.shape[:3], len(lags), -1)
    return full.reshape(*beta.shape[:3], -1)


def _responses(fit: Fit, t: int, horizon: int, unit: bool) -> np.ndarray:
    lagged, steps = _by_lag(fit, t), [impact_matrix(fit, t)]
    if not unit:
        steps[0] = steps[0] * sds_at(fit, t)[..., None, :]
    for _ in range(horizon):
        recent = np.concatenate(steps[: -1 - lagged.shape[3] // lagged.shape[2] : -1], axis=2)
        with np.errstate(over="ignore", invalid="ignore"):
            steps.append(lagged[..., : recent.shape[2]] @ recent)
    return np.stack(steps, axis=2)
