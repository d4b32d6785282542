"""The model of a fit: the one that the fit holds, or else the one that the user passes again."""

from dspjax.models.base import Model
from dspjax.posterior import migrations
from dspjax.posterior.arviz_compat import Fit, groups_of
from dspjax.posterior.calendars import with_calendars
from dspjax.posterior.comparison import other_data
from dspjax.posterior.conversion import data_groups
from dspjax.posterior.gaps import Groups
from dspjax.posterior.migrations import Attrs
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
        return migrations.as_fitted(with_fits_calendars(model, groups, fit.attrs), fit.attrs)
    if (saved := saved_model(groups["model"])) is None:
        reason = groups["model"].attrs[UNAVAILABLE]
        raise ValueError(
            f"The model of this fit cannot be restored, because {reason}. "
            "Build it again, and pass it as model=."
        )
    return saved


def with_fits_calendars(model: Model, groups: Groups, attrs: Attrs) -> Model:
    """Give a model that was built again the holiday calendars with which its fit was sampled."""
    calendars = saved_calendars(groups["model"]) or migrations.lost_calendars(model, groups, attrs)
    return with_calendars(model, calendars)
