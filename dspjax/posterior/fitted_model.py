"""The model of a fit: the one that the fit holds, or else the one that the user passes again."""

from dspjax.models.base import Model
from dspjax.posterior import migrations
from dspjax.posterior.arviz_compat import Fit, groups_of
from dspjax.posterior.calendars import with_calendars
from dspjax.posterior.comparison import other_data
from dspjax.posterior.conversion import data_groups
from dspjax.posterior.saved_model import UNAVAILABLE, saved_calendars, saved_model


def model_of(fit: Fit, model: Model | None = None) -> Model:
    """Return the model that a fit's draws belong to.

    A model with terms, priors, noise or sampler steps that the user wrote is not saved, and must be
    passed as `model`. Only its data are checked against the fit.
    """
    groups = groups_of(fit)
    if "model" not in groups:
        raise ValueError("This fit carries no model. Pass the whole result of dspjax.sample.")
    if model is not None:
        if data := other_data(groups, data_groups(model)):
            raise ValueError(f"This fit comes from {data}. Pass as model= the one that was fitted.")
        model = with_calendars(model, saved_calendars(groups["model"]))
        return migrations.as_fitted(model, groups, fit.attrs)
    if (saved := saved_model(groups["model"])) is None:
        reason = groups["model"].attrs[UNAVAILABLE]
        raise ValueError(
            f"The model of this fit cannot be restored, because {reason}. "
            "Build it again, and pass it as model=."
        )
    return saved
