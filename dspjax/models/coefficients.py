"""The one term of a regression or an autoregression, made from the options that both take."""

from collections.abc import Sequence
from typing import TypedDict

from numpy.typing import ArrayLike

from dspjax.checks import check_part
from dspjax.priors.base import Prior
from dspjax.terms.regression import INTERCEPT, Regression, as_names
from dspjax.variables import Numbers, array_library


class Choices(TypedDict):
    """Whether there is an intercept, and which coefficients are constant or can switch off."""

    intercept: bool
    static: tuple[str, ...]
    sparse: tuple[str, ...]


def coefficient_choices(
    names: tuple[str, ...], *, intercept: bool, static: Sequence[str], sparse: bool | Sequence[str]
) -> Choices:
    """Check `static` and `sparse` against the predictors' `names`, and return the `Choices`."""
    every = (INTERCEPT, *names) if intercept else names
    return {
        "intercept": bool(intercept),
        "static": as_names("static", static, every),
        "sparse": as_names("sparse", sparse, every, names),
    }


def is_centred(choices: Choices) -> bool:
    """Say whether y is centred, which needs an intercept that cannot switch off."""
    return choices["intercept"] and INTERCEPT not in choices["sparse"]


def coefficients(
    X: ArrayLike, names: tuple[str, ...], order: int, prior: Prior, choices: Choices
) -> Regression:
    """Return the term of all the coefficients, whose variables have no prefix in a fit."""
    check_part("prior", prior, Prior, "DynamicHorseshoe")
    return Regression(X, order=order, prior=prior).replace(names=names, is_bare=True, **choices)


def with_intercept(X: Numbers, choices: Choices) -> Numbers:
    """Return the predictors after a column of ones, if the model has an intercept."""
    xp = array_library(X)
    return xp.concatenate([xp.ones((*X.shape[:-1], int(choices["intercept"]))), X], axis=-1)
