"""Refuses a run that cannot fit in memory, before any time is spent on it."""

import math

from dspjax.collector import collect_if_grown
from dspjax.data import room
from dspjax.data.room import available_bytes
from dspjax.devices import devices
from dspjax.errors import Either, Message, Option
from dspjax.mcmc.protocol import Sampler
from dspjax.pytree import is_all_ours
from dspjax.sampling.recorder import is_summarised_unasked
from dspjax.sampling.settings import Settings
from dspjax.sampling.streaming import RunningSummary

REMEDIES = Message(
    "Ask for fewer draws and a larger thin, ",
    Either("store fewer variables with keep=['beta'], "),
    "or store means and intervals alone with ",
    Option("summary_only", True),
    ".",
)
SWEEP_REMEDIES = Message(
    "Run fewer chains, or store fewer draws.",
    Either(
        " A regression with many predictors needs far less with scan='sequential' and "
        "dtype='float64'."
    ),
)


def device_bytes() -> int:
    """Return the memory of the smallest accelerator in use. A CPU has none of its own, so 0."""
    return min((device.memory_stats() or {}).get("bytes_limit", 0) for device in devices())


def require(needed: int, what: str, remedies: str, available: int | None = None) -> None:
    """Raise a `MemoryError` that names `what` and its remedies, if it needs too many bytes."""
    if available is None:
        collect_if_grown(needed)  # Fits that the user has dropped may hold what is needed.
        available = available_bytes()
    room.require(needed, what, remedies, available)


def require_draws(model: Sampler, settings: Settings, draws: int) -> None:
    """Refuse draws that are sure not to fit, before a `Job` hashes and traces a long series."""
    what = f"The paths alone of {settings.chains} chains of {draws:,} draws"
    require(least_stored(model, settings, draws), what, REMEDIES)


def least_stored(model: Sampler, settings: Settings, draws: int) -> int:
    """Return a lower bound on the bytes of a fit's variables along time, or 0 if none is known."""
    if not (model.has_labels and is_all_ours(model)) or is_summarised_unasked(model, settings):
        return 0
    lengths = {dim: len(labels) for dim, labels in model.coords.items()}
    sizes = {
        name: math.prod(lengths.get(dim, 1) for dim in variable.dims)
        for name, variable in model.sure_variables.items()
        if "time" in variable.dims
    }
    # Gaps have no log likelihood, and a summary has no y unless it is asked for.
    unsure = {"log_likelihood", "y"} if settings.summary_only else {"log_likelihood"}
    kept = (sizes.keys() - unsure).intersection(settings.keep or sizes)
    total = settings.chains * draws
    each = RunningSummary.bytes_per_element(total) if settings.summary_only else 8 * total
    return each * sum(sizes[name] for name in kept)
