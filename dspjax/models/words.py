"""The phrases with which a model describes itself, and with which a figure names its parts."""

import re
from collections.abc import Hashable, Iterable, Mapping

from dspjax.noise.base import Noise
from dspjax.noise.in_model import outliers_in
from dspjax.terms.cycles import NAMES

_POWERS = {0: "log", 0.5: "square-root"}
_TERMS = {
    "trend": "a trend",
    "beta": "a trend",
    "intercept": "an intercept",
    "regression": "a regression",
    "events": "holidays or events",
    "autocorrelation": "autocorrelated errors",
    **{f"season_{cycle}": f"a season of a {cycle}" for cycle in NAMES},
}


def listed(items: Iterable[Hashable], most: int = 8) -> str:
    """Write a list as "a, b and c", or a long one as its first `most` items "and 5 more"."""
    words = [str(item) for item in items]
    if len(words) > most + 1:
        words[most:] = [f"{len(words) - most} more"]
    return ", ".join([*words[:-2], " and ".join(words[-2:])])


def transform_of(attrs: Mapping) -> str | None:
    """Name the scale to which y was transformed, such as "log", or return None if it was not."""
    if "logit" in attrs:
        return "logit"
    power = attrs.get("power")
    return None if power is None else _POWERS.get(power, f"Box-Cox ({power:g})")


def periods_among(names: Iterable[str]) -> dict[str, float]:
    """Return the period of each name that is a season's, such as 52.18 for "season_52_18"."""
    return {
        name: float(found[1].replace("_", "."))
        for name in names
        if (found := re.fullmatch(r"season_(\d+(_\d+)?)", name))
    }


def term_in_words(name: str, predictor: str | None = None) -> str:
    """Say what the term of this name is, as in "a season of a week". A curve has a `predictor`."""
    if predictor:
        return f"a curve in {predictor}"
    if period := periods_among([name]).get(name):
        return f"a season of period {period:g}"
    return _TERMS.get(name, f"the term {name}")


def noise_in_words(noise: Noise) -> str:
    """Name a noise, as in "StudentT noise"."""
    return f"{type(noise).__name__} noise" if outliers_in(noise) is None else "noise with outliers"


def scale_in_words(attrs: Mapping) -> str:
    """Return the clauses, if any, that say how a model with these attributes transforms y."""
    scale = f", on the {transform} scale" if (transform := transform_of(attrs)) else ""
    return scale + (", with its zeros apart" if attrs.get("zeros") else "")


def with_prior_and_noise(what: str, prior: object, noise: Noise) -> str:
    """Say that the model is `what`. `prior` is the name of its shrinkage prior, or "none"."""
    named = "" if prior == "none" else f"the {prior} prior and "
    return f"The model is {what}, with {named}{noise_in_words(noise)}."
