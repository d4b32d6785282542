"""Choosing among years, quarters and months that one table holds together."""

import pandas as pd

from dspjax.data.notes import counted
from dspjax.data.periods import FREQUENCIES
from dspjax.errors import Message, Option, OptionError


def choose_frequency(frequencies: pd.Series, wanted: str | None) -> tuple[str, list[Message]]:
    """The wanted frequency or else the finest, and a remark if others are left out."""
    counts = frequencies.value_counts()
    present = [frequency for frequency in FREQUENCIES if frequency in counts]
    if wanted is not None and wanted not in present:
        raise OptionError(
            f"The table has no {wanted}s. Pass ", Option("frequency", present[0]), ", or none."
        )
    chosen = wanted or present[0]
    if not (others := [frequency for frequency in present if frequency != chosen]):
        return chosen, []
    left_out = " and ".join(counted(counts[frequency], frequency) for frequency in others)
    remark = Message(
        f"The table mixes frequencies: kept {counted(counts[chosen], chosen)}, and left out "
        f"{left_out}. For the {others[0]}s, pass ",
        Option("frequency", others[0]),
        ".",
    )
    return chosen, [remark]
