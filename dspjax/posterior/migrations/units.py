"""Restores the models of fits that were saved by releases that standardised the data differently.

A model's units are the centres and scales of its predictors, and the typical change of y between
two times. The priors are stated in these units, so other units mean other priors. A format is a
version of the saved file, and `attrs` are the fit's attributes, which say in which one it began.

Formats 1 and 2 centred no predictor, and did not leave a steep drift or huge jumps out of the
typical change. Such a model of one series is restored well enough to forecast and to read its
chains' last states, but not in all its priors. If sampling resumes, those states are converted to
the current units, and the chains warm up again.

A `FactorModel` did not centre its observed factors in format 2, nor in format 3 if its loadings
varied over time. It is restored exactly, so its chains resume with no new warm-up.
"""

import dataclasses
import warnings
from typing import TypeVar

import jax
import numpy as np

from dspjax.models.base import Model
from dspjax.models.factor.model import FactorModel
from dspjax.models.one_series import OneSeries
from dspjax.models.regressions import Regressions
from dspjax.models.sweep import adoption, origins
from dspjax.models.sweep.state import State, TermSum
from dspjax.models.typical_change import rough_fit
from dspjax.posterior.migrations.versions import FIRST_FORMAT, FORMAT_VERSION, Attrs, first_format
from dspjax.pytree import strongly_typed
from dspjax.terms.base import Term, with_calibration
from dspjax.terms.regression import Regression
from dspjax.variables import Numbers, root_mean_square

AnyState = TypeVar("AnyState")


def in_former_units(model: Model, attrs: Attrs) -> Model:
    """Convert a newly built model to the units of the release in which its fit began."""
    format = first_format(attrs)
    if isinstance(model, OneSeries) and (terms := _former_terms(model, attrs)):
        return model.replace(components=terms, design=model.design)
    if isinstance(model, FactorModel) and model.origins.any():
        is_constant = model.rows.components[0].prior is None
        if format < 3 or (format == 3 and not is_constant):
            return _factors_from_zero(model, format)
    return model


def has_other_priors(attrs: Attrs, model: object) -> bool:
    """Say whether a fit's priors differ from those of `model`, its model in the current units."""
    return isinstance(model, OneSeries) and bool(_former_terms(model, attrs))


def converted_states(states: list[AnyState], model: object, attrs: Attrs) -> list[AnyState]:
    """Convert each chain's saved state to the units of `model`, with which sampling will resume.

    The caller must have set JAX to the fit's floating-point precision.
    """
    if first_format(attrs) == FORMAT_VERSION or not isinstance(model, OneSeries):
        return states
    former, model = _former_terms(model, attrs), strongly_typed(model)

    @jax.jit
    def converted(state: State, model: TermSum) -> State:
        # A state holds a checksum of its model, and `adopt` converts it only if that differs from
        # `mark`. The saved one is out of date, so it is set to match, or to ~mark to differ.
        mark = adoption.mark_of(model)
        if not former:
            return state.replace(model_mark=mark)
        old = state.replace(
            model=strongly_typed(model.replace(components=former)), model_mark=~mark
        )
        return adoption.adopt(model, old, jax.random.key(0))

    return [jax.tree.map(np.array, converted(state, model)) for state in states]


def _former_terms(model: OneSeries, attrs: Attrs) -> tuple[Term, ...] | None:
    """Return the model's terms in the fit's units, or None if those are the current units."""
    if first_format(attrs) > 2:
        return None
    terms = [_from_zero(term, model.response) for term in model.components]
    signal = model.noise.rough_signal(model.response)
    change = rough_fit(signal, terms, fit=not terms[0].calibration.follows_noise).gross_change
    # A term's `step` is the typical change, and its `gross_change` includes any drift and jumps.
    is_same_change = np.isclose(change, terms[0].step, rtol=1e-4, atol=0)
    if is_same_change and not origins.farthest(model.components):
        return None

    def with_change(term: Term) -> Term:
        if (prior := term.prior) is not None and prior.bound is not None:
            prior = prior.replace(bound=prior.bound * change / term.calibration.gross_change)
        return with_calibration(term.replace(step=change, prior=prior), gross_change=change)

    return tuple(map(with_change, terms))


def _from_zero(term: Term, response: Numbers) -> Term:
    """Undo the centring of a regression's predictors, and scale each to a mean square of 1."""
    if not isinstance(term, Regression) or term.origins is None or term.loadings is None:
        return term
    columns = term.loadings + term.origins
    sizes = root_mean_square(np.where(np.isnan(response)[:, None], np.nan, columns))
    # Origins of None would change the pytree's structure, which `adopt` needs to stay the same.
    return term.replace(
        loadings=columns / sizes, scale=term.scale / sizes, origins=np.zeros_like(term.origins)
    )


def _factors_from_zero(model: FactorModel, format: int) -> FactorModel:
    """Return the model with its observed factors scaled but not centred."""
    given, known = model.arguments, model.arguments["X"].to_numpy()
    units = np.concatenate([[1.0], root_mean_square(known), np.ones(model.count)])
    columns = np.hstack([np.ones((len(known), 1)), np.nan_to_num(known)])
    options = {name: given[name] for name in ("prior", "noise", "kernel", "scan", "shard")}
    names = tuple(model.labels["coef"][1:])
    with warnings.catch_warnings(action="ignore"):  # The user saw them at the first build.
        X = np.hstack([known, model.guess])
        old = Regressions(model.series, model.labels["series"], X, names, units, **options)
    # New fits of this model inherit FIRST_FORMAT, so a model rebuilt for them gets these units too.
    design = dataclasses.replace(model.design, attrs=model.design.attrs | {FIRST_FORMAT: format})
    return model.replace(
        rows=old.rows,
        weights=old.weights,
        loadings=columns / units[: columns.shape[1]],
        origins=np.zeros_like(units),
        units=units,
        design=design,
    )
