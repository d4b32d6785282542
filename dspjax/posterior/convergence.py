"""A cheap convergence check, by rank-normalised split R-hat and bulk ESS (Vehtari et al., 2021).

Importing ArviZ, or ranking every point of a long series, would take longer than many fits. So one
pass of plain split R-hat finds the most suspect elements of a variable, and only those are ranked.
"""

import functools
from statistics import NormalDist
from typing import Any

import numpy as np
import xarray as xr

from dspjax.errors import Message, Option
from dspjax.mcmc.protocol import Model
from dspjax.posterior.arviz_compat import Fit, groups_of, is_gibbs
from dspjax.posterior.fixed import may_be_fixed
from dspjax.posterior.labels import labels_of

MAX_RHAT = 1.05
MIN_ESS = 100
MIN_DRAWS = 8
"""In each chain. With fewer, neither figure means anything."""

_SHORT = 100
"""With fewer draws, chains that started in groups are judged by nested R-hat."""
_ROUNDING = 1e-14
_SUSPECTS = 32
_BLOCK = 2**22  # numbers screened at a time
_RANKED = 2**15  # and ranked at a time, which fit the processor's cache


class ConvergenceWarning(UserWarning):
    """The chains disagree, are stuck, or move too slowly for their draws to be trusted.

    Examples:
        >>> import warnings
        >>> with warnings.catch_warnings(action="error", category=dsp.ConvergenceWarning):
        ...     dsp.sample(dsp.auto(dsp.datasets.nile()), draws=4)
        Traceback (most recent call last):
        dspjax.posterior.convergence.ConvergenceWarning: With 4 draws in a chain, ...
    """


def convergence_problem(fit: Fit, model: Any = None, *, mixed: bool = False) -> str | None:
    """What is wrong with the draws of the paths, sigma and the parameters, in plain words.

    The model tells a fixed parameter from a stuck one. By default it is the fit's own. `mixed` says
    that `has_mixed` has passed the fit at limits no looser than these.
    """
    checked = _checked_variables(groups_of(fit))
    if not checked:
        return None
    draws, superchains = next(iter(checked.values())).sizes["draw"], _superchains(fit, checked)
    is_nested = bool(superchains) and draws < _SHORT
    if draws < MIN_DRAWS and not is_nested:
        return f"With {draws} draws in a chain, convergence cannot be judged. Ask for more draws."
    stuck = dict.fromkeys(checked) | _never_moved(fit, model, checked)
    slow, warmup = {}, int(fit.attrs.get("warmup", 0))
    if is_nested:
        if problem := _nested_problem(checked, superchains, warmup):
            return problem
    else:
        stuck = {name: stuck[name] or _stuck_chain(name, own) for name, own in checked.items()}
        slow = {} if mixed else {name: _finding(name, own) for name, own in checked.items()}
    findings = [found for name in checked if (found := slow.get(name) or stuck[name])]
    if not findings:
        return None
    thin = int(fit.attrs.get("thin", 1))
    return Message(
        f"The fit may not have converged, so its means and intervals may be off: "
        f"{'; '.join(findings)}. R-hat should be at most {MAX_RHAT} and the effective sample size "
        f"at least {MIN_ESS}. Run longer, for example with ",
        Option("warmup", max(4 * warmup, 1000)),
        " and ",
        Option("thin", 4 * thin),
        ".",
        any(stuck.values()) * " If a variable still does not move, check the step that draws it.",
    )


def has_mixed(fit: Fit, *, max_rhat: float, min_ess: float) -> bool:
    """Whether all that moves meets these limits."""
    checked = _checked_variables(groups_of(fit)).items()
    return not any(_finding(name, draws, max_rhat, min_ess) for name, draws in checked)


def is_checked_path(name: str) -> bool:
    """Whether a variable is checked even if it runs along time."""
    return name.endswith(("beta", "sigma", "signal", "trend"))


def rhat_and_ess(draws: np.ndarray) -> tuple[float, float]:
    """Of one scalar, whose draws have the shape (chain, draw)."""
    rhat, ess = _figures(draws[None])
    return float(rhat[0]), float(ess[0])


def nested_rhat(draws: np.ndarray, superchains: int) -> np.ndarray:
    """That of Margossian and others, for each element of draws of shape (chain, draw, ...).

    Chain i started at the point of superchain i modulo `superchains`. One draw in each will do.
    """
    size = len(draws) // superchains
    groups = draws[: size * superchains].reshape(size, superchains, *draws.shape[1:])
    means = groups.mean(axis=2)
    within = means.var(axis=0, ddof=1) + groups.var(axis=2, ddof=int(draws.shape[1] > 1)).mean(0)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt(1 + means.mean(axis=0).var(axis=0, ddof=1) / within.mean(axis=0))


def _superchains(fit: Fit, checked: dict[str, xr.DataArray]) -> int:
    """None are known once chains have been cut from the fit."""
    is_whole = next(iter(checked.values())).sizes["chain"] == fit.attrs.get("chains")
    return int(fit.attrs.get("superchains", 0)) * is_whole


def _nested_problem(checked: dict[str, xr.DataArray], superchains: int, warmup: int) -> str | None:
    """Chance alone puts nested R-hat squared near 1 + 1 / (the chains in a superchain)."""
    for name, variable in checked.items():
        draws = variable.to_numpy().reshape(*variable.shape[:2], -1).astype(float, copy=False)
        moves = np.ptp(draws, axis=(0, 1)) > _ROUNDING * np.abs(draws[0, 0])
        figures = np.where(moves, nested_rhat(draws, superchains), 1)
        limit = np.sqrt(1.02 + 4.5 / (len(draws) // superchains))
        if figures.size and figures.max() > limit:
            return Message(
                "The fit may not have converged, so its means and intervals may be off: the chains "
                f"still remember their start in {_label(name, variable, int(figures.argmax()))} "
                f"(nested R-hat {figures.max():.3f}, where it should be at most {limit:.3f}). "
                "Run longer, for example with ",
                Option("warmup", max(4 * warmup, 1000)),
                ".",
            )
    return None


def _checked_variables(groups: dict[str, xr.Dataset]) -> dict[str, xr.DataArray]:
    posterior = groups.get("posterior", xr.Dataset())
    checked = {
        str(name): draws
        for name, draws in posterior.items()
        if is_gibbs(posterior)
        or is_checked_path(str(name))
        or all(str(dim).endswith(("coef", "kind")) for dim in draws.dims[2:])
    }
    for name, draws in groups.get("sample_stats", xr.Dataset()).items():
        if str(name).endswith("_probes"):  # all that summary_only keeps of a path
            checked[str(name).removesuffix("_probes")] = draws
    return checked


def _never_moved(fit: Fit, model: Model | None, checked: dict[str, xr.DataArray]) -> dict[str, str]:
    """Name the free variables that have one value in every draw, which R-hat and the ESS pass."""
    sized = {name: variable.to_numpy() for name, variable in checked.items() if variable.size}
    constant = {name: draws for name, draws in sized.items() if _is_constant(draws, (0, 1)).all()}
    # A discrete value may well be certain, or a sparse path always off, if the sampler does move.
    if len(constant) < len(sized) or not is_gibbs(fit):
        constant = {
            name: draws
            for name, draws in constant.items()
            if draws.dtype.kind == "f" and (draws.ndim == 2 or draws.any() or is_gibbs(fit))
        }
    free = [n for n in constant if n.endswith("beta") or not may_be_fixed(fit, model, n)]
    return {name: f"{name} never moved" for name in free}


def _stuck_chain(name: str, variable: xr.DataArray) -> str | None:
    """Name a chain that holds some element at one value, which not every chain shares."""
    if variable.dtype.kind != "f" or variable.size == 0:  # A discrete value may well be certain.
        return None
    draws = variable.to_numpy().reshape(*variable.shape[:2], -1)
    still = _is_constant(draws, (1,))
    if variable.ndim > 2:
        still &= draws[:, 0] != 0  # A sparse coefficient is exactly zero for as long as it is off.
    if still.any() and (alone := np.argwhere(still & ~_is_constant(draws, (0, 1)))).size:
        chain, element = alone[0].tolist()
        return f"{_label(name, variable, element)} never moved in chain {chain}"
    return None


def _is_constant(draws: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """Say which elements vary along these axes by no more than rounding."""
    highest, lowest = draws.max(axis=axes).astype(float), draws.min(axis=axes).astype(float)
    return highest - lowest <= _ROUNDING * np.abs(highest)


def _finding(
    name: str, variable: xr.DataArray, max_rhat: float = MAX_RHAT, min_ess: float = MIN_ESS
) -> str | None:
    draws = variable.to_numpy().reshape(*variable.shape[:2], -1)
    if not (suspects := _suspects(draws)).size:
        return None
    groups = np.array_split(suspects, -(-suspects.size * draws[..., 0].size // _RANKED))
    found = [_figures(np.moveaxis(draws, 2, 0)[group]) for group in groups if group.size]
    rhats, sizes = np.concatenate(found, axis=1)
    if (rhat := rhats[worst := rhats.argmax()]) > max_rhat:
        label = _label(name, variable, suspects[worst])
        return f"the chains disagree on {label} (R-hat {rhat:.3f})"
    if (ess := sizes[worst := sizes.argmin()]) < min_ess:
        return f"{_label(name, variable, suspects[worst])} has only {int(ess)} effective draws"
    return None


def _suspects(draws: np.ndarray) -> np.ndarray:
    """The elements with the largest plain split R-hat, leaving out any that is constant."""
    scores = np.empty(draws.shape[2])
    width = max(1, _BLOCK // (draws.shape[0] * draws.shape[1]))
    for begin in range(0, len(scores), width):
        block = _split(np.moveaxis(draws[..., begin : begin + width], 2, 0))
        block = block.astype(float, copy=False)
        moves = np.ptp(block, axis=(1, 2)) > _ROUNDING * np.abs(block[:, 0, 0])
        scores[begin : begin + width] = np.where(moves, _rhat(block), np.nan)
    order = np.argsort(-scores)[:_SUSPECTS]
    return order[~np.isnan(scores[order])]


def _label(name: str, variable: xr.DataArray, element: int) -> str:
    position = np.unravel_index(element, variable.shape[2:])
    labels = [
        str(labels_of(variable, str(dim))[i]).removesuffix(" 00:00:00")
        for dim, i in zip(variable.dims[2:], position, strict=True)
    ]
    return f"{name}[{', '.join(labels)}]" if labels else name


def _figures(draws: np.ndarray) -> np.ndarray:
    """R-hat and the ESS, as two rows. Here and below the axes are (element, chain, draw)."""
    halves = _split(draws)
    values = halves.reshape(len(halves), -1)
    order = values.argsort(axis=1)
    values = np.take_along_axis(values, order, axis=1)
    bulk = _normal_scores(values, order).reshape(halves.shape)
    middle = values.shape[1] // 2
    distances = np.abs(values - values[:, middle - 1 : middle + 1].mean(axis=1, keepdims=True))
    outwards = distances.argsort(axis=1, kind="stable")  # This sort merges the two runs.
    distances, order = (np.take_along_axis(x, outwards, axis=1) for x in (distances, order))
    tails = _normal_scores(distances, order).reshape(halves.shape)
    return np.array([np.fmax(_rhat(bulk), _rhat(tails)), _ess(bulk)])


def _split(draws: np.ndarray) -> np.ndarray:
    """Each chain as two. An even number of draws is not copied."""
    elements, chains, length = draws.shape
    even = np.delete(draws, length // 2, axis=2) if length % 2 else draws
    return even.reshape(elements, 2 * chains, length // 2)


def _rhat(chains: np.ndarray) -> np.ndarray:
    length, means = chains.shape[2], chains.mean(axis=2)
    centred = chains - means[..., None]
    with np.errstate(divide="ignore", invalid="ignore"):
        within = np.einsum("ecd,ecd->e", centred, centred) / (chains.shape[1] * (length - 1))
        return np.sqrt(1 - 1 / length + means.var(axis=1, ddof=1) / within)


def _ess(chains: np.ndarray) -> np.ndarray:
    """With Geyer's initial monotone sequence."""
    length, count, means = chains.shape[2], chains[0].size, chains.mean(axis=2)
    spectrum = np.fft.rfft(chains - means[..., None], 2 * length)
    covariances = np.fft.irfft(np.mean(spectrum.real**2 + spectrum.imag**2, axis=1))
    covariances = covariances[:, :length] / length
    variance = covariances[:, :1] + means.var(axis=1, ddof=1, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        correlations = 1 - (covariances[:, :1] * length / (length - 1) - covariances) / variance
    correlations[:, 0] = 1
    pairs = correlations[:, 0 : length - 1 : 2] + correlations[:, 1::2]
    time = 2 * np.minimum.accumulate(pairs, axis=1).clip(0).sum(axis=1) - 1
    return np.where(variance[:, 0] == 0, count, count / np.maximum(time, 1 / np.log10(count)))


def _normal_scores(ordered: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Of sorted rows, put back in the places that they came from. Ties share their mean rank."""
    table, scores = _score_table(ordered.shape[1]), np.empty(ordered.shape)
    for row, values, own in zip(scores, ordered, places, strict=True):
        if (differs := values[1:] != values[:-1]).all():
            row[own] = table[::2]
        else:
            edges = np.flatnonzero(np.concatenate([[True], differs, [True]]))
            row[own] = table[edges[:-1] + edges[1:] - 1].repeat(edges[1:] - edges[:-1])
    return scores


@functools.lru_cache(maxsize=1)
def _score_table(count: int) -> np.ndarray:
    """The normal score of each of the ranks 1, 1.5, ..., count."""
    shares = (np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4)
    return np.array(list(map(NormalDist().inv_cdf, shares.tolist())))
