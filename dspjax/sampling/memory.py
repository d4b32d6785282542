"""Refusing at once what cannot fit in memory."""

from dspjax.collector import collect_if_grown
from dspjax.data import room
from dspjax.data.room import available_bytes
from dspjax.devices import devices
from dspjax.errors import Either, Message, Option
from dspjax.models.base import Model
from dspjax.posterior.sizes import numbers_per_time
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
    """The memory of the accelerators in use. A CPU has none of its own."""
    return sum((device.memory_stats() or {}).get("bytes_limit", 0) for device in devices())


def require(needed: int, what: str, remedies: str, available: int | None = None) -> None:
    if available is None:
        collect_if_grown(needed)  # Fits that the user has dropped may hold what is needed.
        available = available_bytes()
    room.require(needed, what, remedies, available)


def require_draws(model: object, settings: Settings, draws: int) -> None:
    """A refusal at once, where a `Job` would first hash and trace a long series."""
    what = f"The paths alone of {settings.chains} chains of {draws:,} draws"
    require(least_stored(model, settings, draws), what, REMEDIES)


def least_stored(model: object, settings: Settings, draws: int) -> int:
    """The bytes that a fit is sure to hold. Nothing is sure of a user's model."""
    if not (isinstance(model, Model) and model.series is not None and is_all_ours(model)):
        return 0
    total = settings.chains * draws
    if is_summarised_unasked(model, settings):
        return 8 * total * model.guess.size  # type: ignore[attr-defined]
    each = RunningSummary.bytes_per_element(total) if settings.summary_only else 8 * total
    counts = numbers_per_time(model)
    # Gaps have no log likelihood, and a summary has no y unless it is asked for.
    unsure = {"log_likelihood", "y"} if settings.summary_only else {"log_likelihood"}
    kept = (counts.keys() - unsure).intersection(settings.keep or counts)
    return each * len(model.series.index) * sum(counts[name] for name in kept)
