"""What `auto` chose, and what else it considered, in words."""

import numpy as np

from dspjax.choosing.reading import Reading
from dspjax.data.notes import listed
from dspjax.terms import Season


def notes_on(reading: Reading) -> list[str]:
    best, *others = reading.scales
    notes = [f"It is read as {best.name}."]
    if best.is_among_powers and np.nanmin(reading.series.values) > 0:
        notes[0] += " Every power from the log to none was tried."
    notes += [
        f"As {own.name}, its log density is lower by {best.evidence - own.evidence:,.1f}."
        for own in others
    ]
    notes += [f"It has a season of {_length(season)}." for season in reading.seasons.terms]
    if reading.seasons.passed_over:
        notes.append(f"It shows no season of {_either(reading.seasons.passed_over)}.")
    if reading.curved:
        notes.append(f"A curve suits {listed(reading.curved)} better than a line.")
    if changing := [name for name in reading.changing if name not in reading.curved]:
        notes.append(f"The effect of {listed(changing)} may change.")
    return notes


def _length(season: Season) -> str:
    return f"a {season.period}" if isinstance(season.period, str) else f"{season.period:.6g} steps"


def _either(seasons: list[Season]) -> str:
    return " or ".join(map(_length, seasons))
