"""`changepoints`: the times at which a fitted path, term or series changed abruptly."""

import pandas as pd
import xarray as xr

from dspjax.models.base import Model
from dspjax.posterior.arviz_compat import Fit, groups_of, has_users_variables
from dspjax.posterior.draws import check_probability, draws_of
from dspjax.posterior.fitted_model import model_of
from dspjax.posterior.labels import labels_of
from dspjax.posterior.path_changes import path_changes


def changepoints(
    idata: Fit, var: str = "beta", *, min_probability: float = 0.5, model: Model | None = None
) -> pd.DataFrame:
    """Find the abrupt changes that have a posterior probability of at least `min_probability`.

    The changes of most models are read from the draws of a path. Coefficients add the column
    `coef`, and several series the column `series`. Above order 1, `kind` says whether `size` is a
    change of "level", "slope" or "curvature". A doubtful change within 8 time points of a likelier
    one is merged with it.

    The changes of an `Additive` model or a `Panel` are read from its shocks, the innovations that a
    shrinkage prior governs. These changes have a `kind`, a `term`, and 95% intervals such as
    `time_lower` to `time_upper`. In a `Panel`, `series` is "all" for a shared change, and sizes are
    on the scale on which the terms add up, such as the log scale.

    Args:
        idata: A fit.
        var: The name of the path. For an `Additive` model it may name one term, and by default all
            are read. For a `Gibbs` sampler it is any recorded path, which is read for level shifts.
        min_probability: The least probability of a change that is listed.
        model: The model of the fit, if it has parts of your own.

    Returns:
        A row for each change: the first `time` of the new regime, `probability` and `size`.

    Examples:
        With `fit = dsp.sample(dsp.auto(dsp.datasets.nile()))`:

        >>> dsp.changepoints(fit)["time"].tolist()
        [1899]
    """
    check_probability(min_probability)
    if "finds_changes" in idata.attrs:
        fitted, groups = model_of(idata, model), groups_of(idata)
        posterior = groups.get("posterior", xr.Dataset()).assign_attrs(idata.attrs)
        times = labels_of(posterior) if "time" in posterior.coords else fitted.series.index
        return fitted.changes(groups | {"posterior": posterior}, times, var, min_probability)
    paths = _draws_of_path(idata, var)
    return path_changes(paths, max(_order_of_path(idata, var, model), 1), min_probability)


def _draws_of_path(fit: Fit, var: str) -> xr.DataArray:
    posterior = groups_of(fit).get("posterior", xr.Dataset())
    if has_users_variables(fit):
        paths = [str(name) for name, draws in posterior.items() if draws.ndim in (3, 4)]
    else:
        paths = [str(name) for name in posterior if str(name).endswith("beta")]
    if var in paths:
        return draws_of(posterior, var)
    cure = "Sample without summary_only, and with 'beta' in keep."
    raise ValueError(
        f"Change points need the draws of a path, and this fit has none named {var!r}. "
        + (f"Choose from {', '.join(paths)}." if paths else cure)
    )


def _order_of_path(fit: Fit, var: str, model: Model | None) -> int:
    """Return the order of the differences of a path that its prior shrinks."""
    if has_users_variables(fit):
        return 1
    if var == "beta" and "order" in fit.attrs:
        return int(fit.attrs["order"])
    return model_of(fit, model).order_of_path(var)
