"""The models of earlier releases whose units, and so whose priors, were not the current ones.

Formats 1 and 2 measured every predictor from zero, and counted all of a drift and of any jumps in
the typical change of y. Such a model of one series is restored as far as its forecasts and its
state need. To go on, its chains are converted to the current units and warm up again.

A `FactorModel` measured its known factors from zero in format 2, and in format 3 if its loadings
changed. It is restored exactly, so its chains simply go on.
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
from dspjax.models.several_inputs import as_several
from dspjax.models.sweep import adoption, origins
from dspjax.models.sweep.state import State, TermSum
from dspjax.models.typical_change import rough_fit
from dspjax.posterior.migrations.versions import FIRST_FORMAT, FORMAT_VERSION, Attrs, first_format
from dspjax.pytree import strongly_typed
from dspjax.terms.base import Term
from dspjax.terms.regression import Regression
from dspjax.variables import Numbers, root_mean_square

AnyState = TypeVar("AnyState")


def in_former_units(model: Model, attrs: Attrs) -> Model:
    """Return a model as the release that began this fit built it."""
    format = first_format(attrs)
    if isinstance(model, OneSeries) and (terms := _former_terms(model, attrs)):
        design = dataclasses.replace(model.design, is_approximate=True)
        return model.replace(components=terms, design=design)
    if isinstance(model, FactorModel) and model.origins is not None:
        is_constant = model.rows.components[0].prior is None
        if format < 3 or (format == 3 and not is_constant):
            return _factors_from_zero(model, format)
    return model


def has_other_priors(attrs: Attrs, model: object) -> bool:
    """Say whether a fit was drawn under other priors than those of a new model of its call."""
    return isinstance(model, OneSeries) and bool(_former_terms(model, attrs))


def converted_states(states: list[AnyState], model: object, attrs: Attrs) -> list[AnyState]:
    """Suit the chains' saved states to the model that will run them, in the current precision."""
    if first_format(attrs) == FORMAT_VERSION or not isinstance(model, OneSeries):
        return states
    former, model = _former_terms(model, attrs), strongly_typed(model)

    @jax.jit
    def converted(state: State, model: TermSum) -> State:
        # A model's leaves have changed, so the old checksum would pass for another model's.
        mark = adoption.mark_of(model)
        if not former:
            return state.replace(model_mark=mark)
        old = state.replace(
            model=strongly_typed(model.replace(components=former)), model_mark=~mark
        )
        return adoption.adopt(model, old, jax.random.key(0))

    return [jax.tree.map(np.array, converted(state, model)) for state in states]


def _former_terms(model: OneSeries, attrs: Attrs) -> tuple[Term, ...] | None:
    """Return the placed terms in the units of formats 1 and 2, if the fit had other units."""
    if first_format(attrs) > 2:
        return None
    terms = [_from_zero(term, model.response) for term in model.components]
    signal = model.noise.rough_signal(model.response)
    change = rough_fit(signal, terms, fit=not terms[0].follows_noise).gross_change
    is_same_change = np.isclose(change, terms[0].step, rtol=1e-4, atol=0)
    if is_same_change and not origins.farthest(model.components):
        return None

    def with_change(term: Term) -> Term:
        if (prior := term.prior) is not None and prior.bound is not None:
            prior = prior.replace(bound=prior.bound * change / term.gross_change)
        return term.replace(step=change, gross_change=change, prior=prior)

    return tuple(map(with_change, terms))


def _from_zero(term: Term, response: Numbers) -> Term:
    if not isinstance(term, Regression) or term.origins is None or term.loadings is None:
        return term
    columns = term.loadings + term.origins
    sizes = root_mean_square(np.where(np.isnan(response)[:, None], np.nan, columns))
    # Origins of zero, unlike None, keep the form that a state must have to be adopted.
    return term.replace(
        loadings=columns / sizes, scale=term.scale / sizes, origins=np.zeros_like(term.origins)
    )


def _factors_from_zero(model: FactorModel, format: int) -> FactorModel:
    given, known = model.arguments, model.arguments["X"].to_numpy()
    units = np.concatenate([[1.0], root_mean_square(known), np.ones(model.count)])
    columns = np.hstack([np.ones((len(known), 1)), np.nan_to_num(known)])
    options = {name: given[name] for name in ("prior", "noise", "kernel", "scan", "shard")}
    names = tuple(model.labels["coef"][1:])
    with warnings.catch_warnings(action="ignore"):  # The user saw them at the first build.
        each = as_several(given["Y"], "DynamicRegression")
        old = Regressions(each, np.hstack([known, model.guess]), names, units, **options)
    # Later fits keep the attribute, so that a model that is passed to them gets these units too.
    design = dataclasses.replace(model.design, attrs=model.design.attrs | {FIRST_FORMAT: format})
    return model.replace(
        rows=old.rows,
        weights=old.weights,
        loadings=columns / units[: columns.shape[1]],
        origins=None,
        units=units,
        design=design,
    )
