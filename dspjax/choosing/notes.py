"""The notes of a model from `auto` say what was chosen, and what else was considered."""

import numpy as np

from dspjax.choosing.reading import Reading
from dspjax.data.notes import listed
from dspjax.terms import Season


def notes_on(reading: Reading) -> list[str]:
    """Return a few sentences on the transform, the seasons and the predictors of one series.

    `reading` holds the choices that `auto`'s preliminary fits made for that series.
    """
    best, *others = reading.scales
    notes = [f"It is read as {best.name}."]
    if best.is_box_cox and np.nanmin(reading.series.values) > 0:
        notes[0] += " Every power from the log to none was tried."
    notes += [
        f"As {own.name}, its log density is lower by {best.evidence - own.evidence:,.1f}."
        for own in others
    ]
    notes += [f"It has a season of {_period_in_words(season)}." for season in reading.seasons.terms]
    if reading.seasons.rejected:
        rejected = " or ".join(map(_period_in_words, reading.seasons.rejected))
        notes.append(f"It shows no season of {rejected}.")
    if reading.curved:
        notes.append(f"A curve suits {listed(reading.curved)} better than a line.")
    if changing := [name for name in reading.changing if name not in reading.curved]:
        notes.append(f"The effect of {listed(changing)} may change.")
    return notes


def _period_in_words(season: Season) -> str:
    period = season.period
    return f"a {period}" if isinstance(period, str) else f"{period:.6g} time points"
