"""The model of a fit of saved format 1 or 2, and the way from its states to today's.

Those formats measured every predictor from zero, and took the stride for the typical step.
"""

import numpy as np

from dspjax.data.notes import note
from dspjax.models.one_series import OneSeries
from dspjax.models.sweep.origins import about_origins, farthest
from dspjax.models.sweep.state import State
from dspjax.models.typical_change import rough_fit
from dspjax.terms.base import Term
from dspjax.terms.regression import NEAR, Regression
from dspjax.variables import Numbers, root_mean_square

_MUCH_FINER = 2


def former(model: OneSeries) -> OneSeries:
    """In all that a forecast or a saved state depends on. The same object if nothing differs."""
    terms = [
        _uncentred(term, model.response) if isinstance(term, Regression) else term
        for term in model.components
    ]
    signal = model.noise.rough_signal(model.response)
    step = rough_fit(signal, terms, fit=not terms[0].follows_noise).stride
    if not farthest(model.components) and np.isclose(step, terms[0].step, rtol=1e-4, atol=0):
        return model

    def with_step(term: Term) -> Term:
        if (prior := term.prior) is not None and prior.bound is not None:
            prior = prior.replace(bound=prior.bound * step / term.gross_change)
        return term.replace(step=step, gross_change=step, prior=prior)

    return model.replace(components=tuple(map(with_step, terms)))


def _uncentred(term: Regression, response: Numbers) -> Regression:
    """Return a regression in the units that it would have with every origin at zero."""
    if term.origins is None or term.loadings is None:
        return term
    columns = term.loadings + term.origins
    sizes = root_mean_square(np.where(np.isnan(response)[:, None], np.nan, columns))
    return term.replace(loadings=columns / sizes, scale=term.scale / sizes, origins=None)


def note_other_priors(model: OneSeries) -> None:
    """If the change is large enough to show in a posterior."""
    ratio = former(model).components[0].step / model.components[0].step
    if farthest(model.components) > NEAR or ratio > _MUCH_FINER:
        note(
            "This fit was saved by version 0.1.0, whose priors were badly scaled for a predictor "
            "far from zero or a very steep series. Its draws are kept, and the new ones have "
            "today's priors. Start a new fit to have those alone."
        )


def in_present_units(states: list[State]) -> list[State]:
    """Those of the chains of one model."""
    if (old := former(states[0].model)) is states[0].model:
        return states

    def converted(state: State) -> State:
        adopted = state.map_components(
            lambda i, sampler, own: sampler.adopt(own, old.components[i])
        )
        components = tuple(about_origins(state.model.components, adopted.components))
        return state.replace(components=components).with_noise(state.noise)

    return list(map(converted, states))
