"""The attributes by which a fit is read without its model, for a file of format 1, 2 or 3.

A format is a numbered layout of the saved file. Those had only the names of the model's classes.
"""

from dspjax.posterior.gaps import Groups
from dspjax.posterior.migrations.versions import Attrs, first_format
from dspjax.posterior.saved_model import saved_model


def added_attrs(groups: Groups, attrs: Attrs) -> dict[str, object]:
    """Return what a model now writes of itself, given groups that have the current names."""
    model = saved_model(groups["model"]) if "model" in groups else None
    by_name = f"The model is of the class {attrs['model']}, with {attrs.get('noise')} noise."
    new: dict[str, object] = {"description": by_name if model is None else model.description}
    if "terms" in attrs:
        new |= {"main_path": "signal", "finds_changes": 1}
    elif "pooled" in attrs:
        new["finds_changes"] = 1
    elif "lags" in attrs or "factors" in attrs:
        new["beta_holds"] = "lag matrices" if "lags" in attrs else "loadings"
    if first_format(attrs) < 3:  # `units` does not restore all the priors of these formats.
        new["has_inexact_priors"] = 1
    return new | _of_noise(groups, attrs)


def _of_noise(groups: Groups, attrs: Attrs) -> dict[str, object]:
    """Know a noise by its name or, if it is a subclass or lies within `Outliers`, by its state."""
    leaves = {
        str(name).removeprefix("rows.").replace("noise.inner.", "noise.")
        for name in groups.get("sampler_state", ())
    }

    def has(noise: str, *fields: str) -> bool:
        return attrs.get("noise") == noise or {f"noise.{name}" for name in fields} <= leaves

    flags = {
        "has_outliers": has("Outliers", "outlier", "factors"),
        "is_student_t": has("StudentT", "df", "weights"),
        "has_student_t_factors": "common.noise.df" in leaves,
    }
    new: dict[str, object] = {name: 1 for name, holds in flags.items() if holds}
    if has("NegativeBinomial", "precisions", "dispersion"):
        new["link"] = "log"
    elif has("Binomial", "precisions", "values"):
        new["link"] = "logit"
    return new
