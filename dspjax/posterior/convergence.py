"""Checks whether the chains of a fit have converged, and says in words what is wrong if not.

It goes by the rank-normalised split R-hat and the bulk effective sample size (ESS) of Vehtari and
others (2021). Ranking every point of a long series would take longer than many fits. So one pass
of plain split R-hat finds the most suspect elements of a variable, and only those are ranked.
"""

import numpy as np
import xarray as xr

from dspjax.errors import Message, Option
from dspjax.mcmc.diagnostics import nested_rhat, plain_rhat, rhat_and_ess, split_chains
from dspjax.mcmc.protocol import Sampler
from dspjax.posterior.arviz_compat import Fit, groups_of, has_users_variables
from dspjax.posterior.fixed import may_be_fixed
from dspjax.posterior.labels import labels_of

MAX_RHAT = 1.05
MIN_ESS = 100
MIN_DRAWS = 8
"""The fewest draws in each chain with which R-hat and the ESS mean anything."""

_FEW_DRAWS = 100
"""With fewer draws in each, superchains (chains with one start) are judged by nested R-hat."""
_ROUNDING = 1e-14
"""Draws whose relative difference is no larger count as one value."""
_SUSPECTS = 32
"""The number of elements of a variable that are ranked."""
_NUMBERS_AT_A_TIME = 2**22
_DOUBT = "The fit may not have converged, so its means and intervals may be off: "


class ConvergenceWarning(UserWarning):
    """The chains disagree, are stuck, or move too slowly for their draws to be trusted.

    Examples:
        >>> import warnings
        >>> with warnings.catch_warnings(action="error", category=dsp.ConvergenceWarning):
        ...     dsp.sample(dsp.auto(dsp.datasets.nile()), draws=4)
        Traceback (most recent call last):
        dspjax.posterior.convergence.ConvergenceWarning: With 4 draws in a chain, ...
    """


def convergence_problem(
    fit: Fit, model: Sampler | None = None, *, mixed: bool = False
) -> str | None:
    """Say what is wrong with the draws of the main paths and the parameters, or return None.

    The model tells a fixed parameter from a stuck one. By default it is the fit's own. `mixed` says
    that `has_mixed` has passed the fit at limits no looser than these, which saves some work.
    """
    checked = _checked_variables(fit)
    if not checked:
        return None
    chains, draws = next(iter(checked.values())).shape[:2]
    # Once the user has cut chains from the fit, it is not known where the others started.
    superchains = int(fit.attrs.get("superchains", 0)) if chains == fit.attrs.get("chains") else 0
    is_nested = superchains > 0 and draws < _FEW_DRAWS
    if draws < MIN_DRAWS and not is_nested:
        return f"With {draws} draws in a chain, convergence cannot be judged. Ask for more draws."
    longer_warmup = Option("warmup", max(4 * int(fit.attrs.get("warmup", 0)), 1000))
    if is_nested and (finding := _memory_of_start(checked, superchains)):
        return Message(f"{_DOUBT}{finding}. Run longer, for example with ", longer_warmup, ".")
    never_moved = _never_moved(fit, model, checked)
    findings, advice = [], ""
    for name, variable in checked.items():
        stuck = f"{name} never moved" if name in never_moved else None
        if not (stuck or is_nested):
            stuck = _stuck_chain(name, variable)
        if stuck:
            advice = " If a variable still does not move, check the step that draws it."
        slow = None if mixed or is_nested else _slow_mixing(name, variable, MAX_RHAT, MIN_ESS)
        if finding := slow or stuck:
            findings.append(finding)
    if not findings:
        return None
    return Message(
        f"{_DOUBT}{'; '.join(findings)}. R-hat should be at most {MAX_RHAT} and the effective "
        f"sample size at least {MIN_ESS}. Run longer, for example with ",
        longer_warmup,
        " and ",
        Option("thin", 4 * int(fit.attrs.get("thin", 1))),
        f".{advice}",
    )


def has_mixed(fit: Fit, *, max_rhat: float, min_ess: float) -> bool:
    """Say whether every checked variable that moves at all is within these limits."""
    checked = _checked_variables(fit).items()
    return not any(_slow_mixing(name, variable, max_rhat, min_ess) for name, variable in checked)


def is_checked_path(name: str) -> bool:
    """Say whether a variable of one of dspjax's models is checked even if it runs along time."""
    return name.endswith(("beta", "sigma", "signal", "trend"))


def _checked_variables(fit: Fit) -> dict[str, xr.DataArray]:
    """Return the main paths and the parameters, or all that a sampler of the user's recorded."""
    groups, checked = groups_of(fit), {}
    for name, draws in groups.get("posterior", xr.Dataset()).items():
        is_parameter = all(str(dim).endswith(("coef", "kind")) for dim in draws.dims[2:])
        if is_parameter or is_checked_path(str(name)) or has_users_variables(fit):
            checked[str(name)] = draws
    for name, draws in groups.get("sample_stats", xr.Dataset()).items():
        if str(name).endswith("_probes"):  # These are all the draws that summary_only keeps.
            checked[str(name).removesuffix("_probes")] = draws
    return checked


def _memory_of_start(checked: dict[str, xr.DataArray], superchains: int) -> str | None:
    """Name an element whose nested R-hat shows that the superchains still differ, if any."""
    for name, variable in checked.items():
        draws = _by_element(variable).astype(float, copy=False)
        figures = np.where(_is_constant(draws, (0, 1)), 1, nested_rhat(draws, superchains))
        # Chance alone puts nested R-hat squared near 1 + 1 / (the chains in a superchain).
        limit = np.sqrt(1.02 + 4.5 / (len(draws) // superchains))
        if figures.size and figures.max() > limit:
            label = _label(name, variable, int(figures.argmax()))
            return (
                f"the chains still remember their start in {label} "
                f"(nested R-hat {figures.max():.3f}, where it should be at most {limit:.3f})"
            )
    return None


def _never_moved(fit: Fit, model: Sampler | None, checked: dict[str, xr.DataArray]) -> list[str]:
    """Name the free variables that have one value in every draw, which R-hat and the ESS pass."""
    sized = {name: variable.to_numpy() for name, variable in checked.items() if variable.size}
    constant = [name for name, draws in sized.items() if _is_constant(draws, (0, 1)).all()]
    is_users = has_users_variables(fit)

    def should_move(name: str) -> bool:
        """Excuse a discrete value, which may be certain, and a sparse path that is always zero."""
        draws = sized[name]
        return draws.dtype.kind == "f" and (is_users or draws.ndim == 2 or bool(draws.any()))

    if not (is_users and len(constant) == len(sized)):  # If nothing moves, nothing is excused.
        constant = list(filter(should_move, constant))
    return [n for n in constant if n.endswith("beta") or not may_be_fixed(fit, model, n)]


def _stuck_chain(name: str, variable: xr.DataArray) -> str | None:
    """Name a chain that holds some element at one value, which not every chain shares."""
    if variable.dtype.kind != "f" or variable.size == 0:  # A discrete value may well be certain.
        return None
    draws = _by_element(variable)
    still = _is_constant(draws, (1,))
    if variable.ndim > 2:
        still &= draws[:, 0] != 0  # A sparse coefficient is exactly zero for as long as it is off.
    if still.any() and (alone := np.argwhere(still & ~_is_constant(draws, (0, 1)))).size:
        chain, element = alone[0].tolist()
        return f"{_label(name, variable, element)} never moved in chain {chain}"
    return None


def _slow_mixing(name: str, variable: xr.DataArray, max_rhat: float, min_ess: float) -> str | None:
    """Name the element with the worst R-hat or the worst ESS, if that is beyond its limit."""
    draws = _by_element(variable)
    if not (suspects := _suspects(draws)).size:
        return None
    rhats, sizes = np.transpose([rhat_and_ess(draws[..., element]) for element in suspects])
    if rhats.max() > max_rhat:
        label = _label(name, variable, suspects[rhats.argmax()])
        return f"the chains disagree on {label} (R-hat {rhats.max():.3f})"
    if sizes.min() < min_ess:
        label = _label(name, variable, suspects[sizes.argmin()])
        return f"{label} has only {int(sizes.min())} effective draws"
    return None


def _suspects(draws: np.ndarray) -> np.ndarray:
    """Return the elements with the largest plain split R-hat, leaving out any that is constant."""
    chains, length, elements = draws.shape
    scores, width = np.empty(elements), max(1, _NUMBERS_AT_A_TIME // (chains * length))
    for begin in range(0, elements, width):
        part = slice(begin, begin + width)
        halves = split_chains(draws[..., part]).astype(float, copy=False)
        scores[part] = np.where(_is_constant(halves, (0, 1)), np.nan, plain_rhat(halves))
    order = np.argsort(-scores)[:_SUSPECTS]
    return order[~np.isnan(scores[order])]


def _is_constant(draws: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """Say which elements vary along these axes by no more than rounding."""
    highest, lowest = draws.max(axis=axes).astype(float), draws.min(axis=axes).astype(float)
    return highest - lowest <= _ROUNDING * np.abs(highest)


def _by_element(variable: xr.DataArray) -> np.ndarray:
    """Return a variable's draws in the shape (chain, draw, element)."""
    return variable.to_numpy().reshape(*variable.shape[:2], -1)


def _label(name: str, variable: xr.DataArray, element: int) -> str:
    """Name one element of a variable by its labels, as in "beta[1899]"."""
    position = np.unravel_index(element, variable.shape[2:])
    labels = [
        str(labels_of(variable, str(dim))[i]).removesuffix(" 00:00:00")
        for dim, i in zip(variable.dims[2:], position, strict=True)
    ]
    return f"{name}[{', '.join(labels)}]" if labels else name
