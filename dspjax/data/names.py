"""What the name of a column tells about it: whether it is a time, a row counter or a unit."""

import functools
import re
import unicodedata
from collections.abc import Hashable, Iterable

from dspjax.data.limits import MAX_COLUMNS

_PARTS = {
    "year": "year years yr yy yyyy jahr annee an ano anno jaar ar aar rok vuosi season",
    "half-year": "half halfyear semester semestre halbjahr",
    "quarter": "quarter qtr quartal trimestre kwartaal kvartal",
    "month": "month months mon mo mth mm mn monat monate mois mes mese maand manad miesiac",
    "week": "week weeks wk ww woche kw kalenderwoche semaine semana settimana vecka uge uke",
    "day of year": "doy dayofyear yday jday julianday",
    "day": "day dy dd da tag jour dia giorno dag",
    "hour": "hour hr hh he hourending stunde heure hora ora uur",
    "minute": "minute min mi",
    "second": "second sec ss",
    "period": "period periode periodo perioden zeitraum",
}
_PART_OF = {name: part for part, names in _PARTS.items() for name in names.split()}
_QUALIFIERS = r"^(?:iso|mmwr|epi|calendar|fiscal|financial|water)|(?:number|num|no|nr|name|ofyear)$"

DATE_NAMES = {"date", "dates", "datetime", "timestamp", "year", "datum", "jahr", "fecha"}
DATE_NAMES |= {"yyyymm", "yyyymmdd"}
# `TIME_NAMES` may also name a measurement, so the column must be in order too.
TIME_NAMES = {"time", "times", "t", "index", "period", "step", "epoch", "ts", "ds", "yr"}
TIME_NAMES |= {"quarter", "month", "week", "day", "hour", "minute", "second", "seconds"}
COUNTER_NAMES = {"column1", "unnamed:0", "x", "i", "n", "id", "no", "obs", "row", "sample"}

_SYMBOL = (
    r"(?:[kMGTmµμcdhn]?(?:g|m|s|W|Wh|V|VA|var|A|Ah|Pa|bar|J|N|Hz|l|L|mol|S|Ω|t|B)|[CFK]|h|d|yr|min"
    r"|ft|in|mi|mph|kt|kn|kts|lb|oz|gal|ha|psi|mb|dB|rpm|cfs|pp[mbt]|psu|NTU|lx|USD|EUR|GBP|CHF)"
    r"(?:\^?-?[123]|[²³])?"
)
_UNIT_WORDS = (
    r"units?|.*yy.*|hh:mm.*|utc|deg(?:rees?)?[ _]?\w*|celsius|fahrenheit|kelvin|per ?cent|pct|pcs"
    r"|(?:met(?:er|re)|lit(?:er|re)|tonne|ton|volt|amp|watt|dollar|euro|pound|knot|person|point"
    r"|hour|day|minute|second|thousand|million|billion)s|euro?|inches|people|number|index|anzahl"
    r"|prozent|punkte|personen|aantal|nombre|none|unitless|dimensionless|ts|rn|avg|smp|tot"
    r"|(?:in|mill?|mio|mrd|mln|bn|tsd|x? ?1[ ,.]?000)\.? .*|1[ ,.]?000|\d+[sdn]"
)
_UNIT = re.compile(
    rf"[(\[].*[)\]]|[-=:_]+|.*[°‰].*|[%$€£].{{0,8}}|.*\d ?= ?100\b.*|(?i:{_UNIT_WORDS})"
    rf"|{_SYMBOL}(?:[ *·./]{_SYMBOL})*|\w{{1,6}}[²³]?/{_SYMBOL}"
)


@functools.lru_cache(MAX_COLUMNS, typed=True)  # A search by name keys every column.
def name_key(name: Hashable) -> str:
    """Return a name without its case, spaces and underscores."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", str(name)).casefold())


def words_of(name: Hashable) -> set[str]:
    """Return the words of a name such as "RegionID" or "ref_date", in plain lower case."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name))
    return set(re.findall(r"[a-z]+", folded(spaced)))


@functools.lru_cache(MAX_COLUMNS, typed=True)
def part_of_time(name: Hashable) -> str | None:
    """Return the part of a date that a column is named for, in English: "Monat" gives "month"."""
    key = re.sub(r"[^a-z0-9]", "", folded(str(name)))
    return _PART_OF.get(key) or _PART_OF.get(re.sub(_QUALIFIERS, "", key))


def names_time(name: Hashable) -> bool:
    """Return whether a name speaks of a time, a date or a part of one."""
    key = name_key(name)
    worded = words_of(name) & {"time", "zeit", *DATE_NAMES}
    is_part = len(key) > 2 and part_of_time(name) not in (None, "minute", "second")
    return bool(worded or key in TIME_NAMES - {"index"} or is_part)


def is_unnamed(name: Hashable) -> bool:
    """Return whether a name is the one that `read_table` or pandas gives a column that has none."""
    return bool(re.fullmatch(r"column_\d+|Unnamed: \d+", str(name)))


def are_units(cells: Iterable[str]) -> bool:
    """Return whether at least half the filled cells of a row are units such as "kg", not names."""
    filled = [cell for cell in cells if cell]
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in filled) >= len(filled)


def folded(text: str) -> str:
    """Return text in lower case and without accents."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))
