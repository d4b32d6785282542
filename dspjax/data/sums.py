"""The series that do not belong in a forecast of the total: ended ones, and totals themselves."""

import re
from collections import defaultdict
from collections.abc import Hashable

import numpy as np
import pandas as pd

from dspjax.data.names import folded
from dspjax.data.notes import listed, note
from dspjax.data.times.periods import TOTAL

_USUAL_DELAY = 3
"""A series may lack this many of the latest times merely because it is reported late."""
_ROUNDING = 0.01
"""A series is the sum of others if it is within this relative error of it."""
_NEAREST, _LATEST = 100, 200
"""The parts of a subtotal are sought among this many neighbouring columns and latest times."""
_FEWEST_CHANGES = 8
"""A subtotal needs this many distinct differences, since small counts can match a sum by chance."""
_TOTAL_WORD = re.compile(rf"{TOTAL}|all|alle|tous|todos|overall")


def ended(Y: pd.DataFrame) -> dict[str, str]:
    """Map to a reason each series whose values stop earlier than a delay or a gap explains.

    Y has evenly spaced rows and a column for each series. One with no value is new, not ended.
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
    """Map to a reason each series that is a total or a subtotal of the other columns.

    A name is not enough, since "Total" may be a brand. A series that is so named must be at least
    the sum of those that it would cover, or be their mean: "north/Total" covers those with "north"
    in their names. Any other series must equal the sum of those that its name would cover, or of
    all the rest, or of smaller series that are found by their values alone.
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
    found += _subtotals(Y.drop(columns=found), words)
    others = Y.drop(columns=found)
    if others.shape[1] > 2:
        everything = others.sum(axis=1).to_numpy()
        pairs = zip(others.columns, others.to_numpy().T, strict=True)
        found += [name for name, y in pairs if _is_sum(y, everything - y, or_more=False)]
    return {str(name): "is a total or an average of other series" for name in found}


def note_unsummed(reasons: dict[str, str], consequence: str) -> None:
    """Warn that series are left out for these reasons, in one message however many they are."""
    for name, why in list(reasons.items())[:1]:
        others = f" The same goes for {listed(list(reasons)[1:])}." if len(reasons) > 1 else ""
        note(f"The series {name!r} {why}. {consequence}{others}")


def _subtotals(Y: pd.DataFrame, words: dict[Hashable, set[str]]) -> list[Hashable]:
    """Find the series that equal a sum of two or more smaller ones, at every one of the times.

    The parts are those whose names hold all the `words` of its own, or are found by regression.
    """
    values = Y.tail(_LATEST).fillna(0).to_numpy(float)
    is_part = np.zeros(Y.shape[1], bool)  # A series is a part once it is known to be no subtotal.
    parts_with: defaultdict[str, set[int]] = defaultdict(set)
    for j in np.argsort(np.abs(values).sum(axis=0)).tolist():
        y, own, parts = values[:, j], words[Y.columns[j]], np.flatnonzero(is_part)
        if len(parts) > 1 and len(np.unique(np.diff(y))) >= _FEWEST_CHANGES:
            named = set.intersection(*(parts_with[word] for word in own)) if own else set()
            near = values[:, parts[np.argsort(np.abs(parts - j))[:_NEAREST]]]
            if _adds_up(y, values[:, list(named)]) or _adds_up(y, _with_unit_weights(y, near)):
                continue
        is_part[j] = True
        for word in own:
            parts_with[word].add(j)
    return list(Y.columns[~is_part])


def _with_unit_weights(y: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return the columns with non-negative least-squares weights near 1, if the rest are near 0."""
    from scipy.optimize import nnls  # slow to import

    weights = nnls(columns, y, maxiter=100 * _NEAREST)[0]
    is_one = np.abs(weights - 1) < 0.2
    return columns[:, is_one & (weights[~is_one] < 0.2).all()]


def _adds_up(y: np.ndarray, parts: np.ndarray) -> bool:
    # Among many smooth series some sum is within 1% by chance, but it would not follow y's changes.
    slack = np.minimum(_ROUNDING * np.abs(y), 0.2 * np.diff(y).std())
    return parts.any(axis=0).sum() > 1 and (np.abs(parts.sum(axis=1) - y) <= slack).all()


def _is_sum(y: np.ndarray, parts: np.ndarray, *, or_more: bool) -> bool:
    """Return whether y equals the sum `parts`, or with `or_more` exceeds it, at 75% of times.

    The other times are excused, since a gap in one of the parts makes their sum too low.
    """
    known = ~np.isnan(y) & ((y != 0) | (parts != 0))
    excess, slack = (y - parts)[known], _ROUNDING * np.abs(y[known])
    fits = (excess >= -slack) & (or_more | (excess <= slack))
    return len(fits) >= 3 and bool(fits.mean() >= 0.75)
