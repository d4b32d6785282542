"""A fit of a `Gibbs` sampler in plain words: whether it converged, and each variable."""

from dspjax.posterior.arviz_compat import Fit, groups_of
from dspjax.posterior.bands import bands
from dspjax.questions.findings import describe_convergence
from dspjax.questions.frames import kept_names
from dspjax.questions.prose import ITEM, count, number, percent


def describe_variables(fit: Fit, level: float) -> list[str]:
    """Return the lines of `summary` for the fit of a `Gibbs` sampler."""
    steps = count(fit.attrs["steps"], "step")
    return [
        f"The model is a sampler of your own, of {steps}.",
        describe_convergence(fit),
        f"Posterior means, with {percent(level)} intervals:",
        *(f"{ITEM}{name}: {_estimate(fit, name, level)}" for name in kept_names(fit)),
    ]


def _estimate(fit: Fit, name: str, level: float) -> str:
    """Give a scalar's posterior mean and interval, or the range of an array's means."""
    groups = groups_of(fit)
    if name in groups.get("summary", ()):
        means = groups["summary"][name].sel(statistic="mean")
    else:
        means = groups["posterior"][name].mean(("chain", "draw"))
    if means.ndim:
        ends = (number(float(end)) for end in (means.min(), means.max()))
        along = " and ".join(map(str, means.dims))
        return f"{count(means.size, 'value')} along {along}, from " + " to ".join(ends)
    found = bands(fit, name, level=level)
    mean, lower, upper = (number(float(found[end])) for end in ("mean", "lower", "upper"))
    return f"{mean} ({lower} to {upper})"
