"""From a series and a list of terms to the arrays that the sampler works on, and their `Design`.

y is standardised, each term takes what it needs from the data, and the priors are put in units of
the typical change of y. So a model does not depend on the units in which y was measured.

To "place" a term is to set it up for the data. tau is the global scale of a shrinkage prior, and mu
is log(tau^2). "The paper" is Kowal, Matteson and Ruppert (2019).
"""

from collections.abc import Sequence

import numpy as np

from dspjax.checks import check_choice, check_part
from dspjax.data import Series
from dspjax.data.arrays import is_tracer
from dspjax.data.measurements import for_each_measurement, in_one_row
from dspjax.models.design import Design
from dspjax.models.inputs import labelled, on_grid, stored, times_observed
from dspjax.models.sweep.state import TermSum
from dspjax.models.typical_change import rough_fit
from dspjax.noise.base import Noise
from dspjax.noise.in_model import with_typical_change
from dspjax.noise.outliers import Outliers
from dspjax.observation.link import Observation
from dspjax.priors.base import in_units
from dspjax.priors.vector import VectorShrinkage
from dspjax.pytree import map_along_time
from dspjax.terms.base import AnyTerm, Term, with_calibration
from dspjax.terms.paths import length_of
from dspjax.terms.state import Setting
from dspjax.variables import Numbers, Scale, Variable, array_library, log_unit, root_mean_square


def build(
    series: Series,
    terms: Sequence[Term],
    *,
    noise: Noise,
    kernel: str,
    scan: str,
    centred: bool,
    fewest: int,
    observation: Observation = Observation(),
    as_in_paper: bool = True,
) -> tuple[TermSum, Design]:
    """Build a sum of terms. The design's arguments are y, the noise, the kernel and the scan.

    Args:
        series: y, which has a column for each measurement if a time has several.
        terms: The terms as the user gave them.
        noise: The distribution of y around the signal.
        kernel: "collapsed", or "gibbs" for the paper's sweep.
        scan: "sequential" or "parallel" in time, or "auto".
        centred: Whether to subtract the mean of y, which needs a term with a level.
        fewest: The least number of observations that the model needs.
        observation: The link between y and the scale of the terms.
        as_in_paper: True gives the paper's priors, and False those of `Additive`. If it is True:

            - The scale of tau's prior is the noise's sd, and not the typical change.
            - The noise's sd keeps Jeffreys' prior, unless a term's prior has a background.
              Otherwise that sd gets a half-normal prior, in units of the typical change.
            - The typical change is the root mean square of y's own differences. Otherwise it
              leaves out the terms' columns, a steep drift, huge jumps, and with `Outliers` spikes.
            - Chains start with every coefficient at zero, and not at a least-squares estimate.
            - A constant y is refused, since under Jeffreys' prior it has no proper posterior.
    """
    check_part("noise", noise, Noise, "Gaussian")
    flat, times, measurements = series, times_observed(series), None
    if series.values.ndim == 1:
        given_noise = stored(noise, series)
    else:  # The noise sees all the measurements as one vector.
        flat, measurements = in_one_row(series), series.values.shape[1]
        given_noise = _for_each_measurement(noise, series)
        noise = map_along_time(lambda _, table, fill: table.ravel(), given_noise)
    noise, labels = on_grid(noise, flat)
    labels |= {f"volatility_{dim}": names for dim, names in labels.items()}
    matched, of_terms = on_grid(tuple(terms), times)
    labels |= of_terms
    if not is_tracer(series.values):
        _check_response(flat, noise, fewest, varies_about=centred if as_in_paper else None)

    observation = observation.placed(flat, noise)
    response, centre, scale = standardise(observation.to_scale(flat.values), noise, centred=centred)
    setting = Setting(series, response, centre, scale, matched)
    placed, noise = [term.place(setting) for term in matched], noise.standardised(scale)
    rough = rough_fit(
        noise.rough_signal(response),
        placed,
        fit=not as_in_paper,
        spiky=not as_in_paper and isinstance(noise, Outliers),
    )
    typical, gross = rough.typical_change, rough.gross_change
    components = tuple(
        calibrated(with_calibration(term, guess=guess), typical, gross, follows_noise=as_in_paper)
        for term, guess in zip(placed, rough.guesses, strict=True)
    )
    if not as_in_paper or any(term.prior and term.prior.background for term in terms):
        noise = with_typical_change(noise, typical)
    _check_shared_covariates(components)
    for term in components:
        labels |= term.labels()

    arrays = TermSum(
        response=response,
        centre=centre,
        scale=scale,
        observation=observation,
        components=components,
        noise=noise,
        kernel=check_choice("kernel", kernel, ("collapsed", "gibbs")),
        scan=check_choice("scan", scan, ("auto", "sequential", "parallel")),
        measurements=measurements,
    )
    arguments = {"y": labelled(series.values, series), "noise": given_noise}
    return arrays, Design(
        series=series,
        labels=labels,
        arguments={"kernel": arrays.kernel, "scan": arrays.scan, **arguments},
        terms=tuple(stored(term, times) for term in terms),
        is_calm=rough.is_calm,
    )


def standardise(z: Numbers, noise: Noise, *, centred: bool) -> tuple[Numbers, Scale, Scale]:
    """Return (z - centre) / scale, of mean square 1, with the centre and the scale.

    Counts have no units, and are left as they are.
    """
    if not noise.standardises:
        return z, np.float64(0), np.float64(1)
    xp = array_library(z)
    z = xp.asarray(z, float)
    centre = xp.nanmean(z) if centred else xp.zeros(())
    is_constant = (xp.nanmax(z) == xp.nanmin(z)) & centred
    scale = root_mean_square(xp.where(is_constant, z, z - centre))
    return (z - centre) / scale, centre, scale


def calibrated(
    term: AnyTerm, typical_change: Scale, gross_change: Scale, *, follows_noise: bool = False
) -> AnyTerm:
    """Put a placed term's prior on the standardised scale, given the typical changes of y.

    `gross_change` is the typical change with any drift and jumps left in. `follows_noise` scales
    tau's prior by the noise's sd, in place of the typical change.
    """
    term = term.replace(step=typical_change)
    term = with_calibration(term, gross_change=gross_change, follows_noise=follows_noise)
    if (prior := term.prior) is None:
        return term
    if not term.shocked:
        raise ValueError(
            f"{term.name} has a prior, but no innovations for it. Leave the prior out, or name "
            "the entries of the state that it governs in `shocked`."
        )
    if isinstance(prior, VectorShrinkage):
        prior.check_series(term.shock_shape)
    length = length_of(term, int(term.calibration.last) + 1)
    if prior.mu is not None:
        prior = prior.replace(mu=prior.mu - log_unit(term.shock_variable.scale))
    elif term.tau is not None:
        prior = prior.replace(mu=log_unit(term.tau * typical_change) - np.log(length))
    if prior.bound is not None:
        prior = prior.replace(bound=prior.bound * (gross_change / typical_change))
    # The paper's prior is tau ~ C+(0, sigma / sqrt(T p)). The typical change may stand for sigma.
    offset = -np.log(length * int(np.prod(term.shock_shape)))
    offset += 0.0 if follows_noise else log_unit(typical_change)
    term = term.replace(prior=in_units(prior, typical_change))
    return with_calibration(term, anchor_offset=offset)


def _check_shared_covariates(terms: Sequence[Term]) -> None:
    """Refuse priors with different covariates, since a forecast takes one table of them."""
    given = (getattr(term.prior, "covariates", None) for term in terms)
    tables = [table for table in given if table is not None]
    if array_library(*tables) is np and not all(np.array_equal(z, tables[0]) for z in tables):
        raise ValueError(
            "The priors have different covariates. Put them all in one table, and give that to "
            "each prior that needs any: every component learns effects of its own."
        )


def _for_each_measurement(noise: Noise, series: Series) -> Noise:
    """Return a noise with each of its side inputs as a table (time, measurement), like y."""
    if noise.variables("time", 1.0).get("sigma", Variable()).dims:
        raise ValueError(
            "A volatility needs one measurement at each time. With several, use Gaussian, "
            "StudentT or Outliers noise, or one for counts."
        )
    return map_along_time(lambda name, x, _: for_each_measurement(x, series, name), noise)


def _check_response(
    series: Series, noise: Noise, fewest: int, *, varies_about: bool | None
) -> None:
    """Refuse too few values, or a y that does not vary about its mean (True) or zero (False)."""
    observed = series.values[~np.isnan(series.values)]
    if len(observed) < fewest:
        raise ValueError(
            f"y has too few points: {len(observed)} observed, and this model needs at least "
            f"{fewest}. Pass a longer series, or lower the order."
        )
    noise.check(series.values, series.index)
    level = observed[0] if varies_about else 0
    if varies_about is not None and noise.standardises and np.all(observed == level):
        raise ValueError(
            f"y is constant (every value is {level:g}), so it has no changes and no noise to "
            "estimate. Check that this is the column you meant."
        )
