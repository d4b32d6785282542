"""The series that do not belong in a forecast of the total of several."""

import re

import numpy as np
import pandas as pd

from dspjax.data.names import folded
from dspjax.data.notes import listed, note
from dspjax.data.times.periods import TOTAL

_USUAL_DELAY = 3
"""A series may lack this many of the latest steps merely because it is reported late."""
_ROUNDING = 0.01
"""The relative error within which a series is the sum of others."""
_TOTAL_WORD = re.compile(rf"{TOTAL}|all|alle|tous|todos|overall")


def ended(Y: pd.DataFrame) -> dict[str, str]:
    """Give a reason for each series that has been silent for longer than a delay or a gap explains.

    Y has a row for each step of a grid. A series with no value at all is new, and has not ended.
    """
    seen, found = Y.notna().to_numpy(), {}
    end = np.flatnonzero(seen.any(axis=1))[-1]
    for name, own in zip(Y.columns, seen.T, strict=True):
        times = np.flatnonzero(own)
        longest_gap = int(np.diff(times).max(initial=1)) - 1
        if len(times) and end - times[-1] > max(_USUAL_DELAY, 2 * longest_gap):
            last = str(Y.index[times[-1]]).removesuffix(" 00:00:00")
            found[str(name)] = f"has no value after {last}"
    return found


def totals_among(Y: pd.DataFrame) -> dict[str, str]:
    """Give a reason for each series that is a total or a subtotal of the other columns.

    A name is not enough, since "Total" may be a brand. A series that is so named must be at least
    the sum of those that it would cover, or be their mean: "north/Total" covers those with "north"
    in their names. Any other series must equal the sum of all the rest.
    """
    words = {name: set(re.findall(r"\w+", folded(str(name).replace("_", " ")))) for name in Y}
    rest = {name: {w for w in own if not _TOTAL_WORD.fullmatch(w)} for name, own in words.items()}
    plain, found = [name for name in Y if rest[name] == words[name]], []
    for name in Y.columns.difference(plain, sort=False) if plain else ():
        y = Y[name].to_numpy()
        covered = Y[[other for other in plain if rest[name] <= words[other]] or plain]
        total, mean = covered.sum(axis=1).to_numpy(), covered.mean(axis=1).to_numpy()
        if _is_sum(y, total, or_more=True) or _is_sum(y, mean, or_more=False):
            found.append(name)
    others = Y.drop(columns=found)
    if others.shape[1] > 2:
        everything = others.sum(axis=1).to_numpy()
        pairs = zip(others.columns, others.to_numpy().T, strict=True)
        found += [name for name, y in pairs if _is_sum(y, everything - y, or_more=False)]
    return {str(name): "is a total or an average of other series" for name in found}


def note_unsummed(reasons: dict[str, str], consequence: str) -> None:
    """Warn once, however many series share the consequence."""
    for name, why in list(reasons.items())[:1]:
        others = f" The same goes for {listed(list(reasons)[1:])}." * (len(reasons) > 1)
        note(f"The series {name!r} {why}. {consequence}{others}")


def _is_sum(y: np.ndarray, parts: np.ndarray, *, or_more: bool) -> bool:
    """Test three quarters of the times, since a gap in one of the parts makes their sum too low."""
    known = ~np.isnan(y) & ((y != 0) | (parts != 0))
    excess, slack = (y - parts)[known], _ROUNDING * np.abs(y[known])
    fits = (excess >= -slack) & (or_more | (excess <= slack))
    return len(fits) >= 3 and bool(fits.mean() >= 0.75)
