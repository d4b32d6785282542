"""Telling a row of units from a row of names."""

import re
from collections.abc import Iterable

_SYMBOL = (
    r"(?:[kMGTmµμcdhn]?(?:g|m|s|W|Wh|V|VA|var|A|Ah|Pa|bar|J|N|Hz|l|L|mol|S|Ω|t|B)|[CFK]|h|d|yr|min"
    r"|ft|in|mi|mph|kt|kn|kts|lb|oz|gal|ha|psi|mb|dB|rpm|cfs|pp[mbt]|psu|NTU|lx|USD|EUR|GBP|CHF)"
    r"(?:\^?-?[123]|[²³])?"
)
_WORDS = (
    r"units?|.*yy.*|hh:mm.*|utc|deg(?:rees?)?[ _]?\w*|celsius|fahrenheit|kelvin|per ?cent|pct|pcs"
    r"|(?:met(?:er|re)|lit(?:er|re)|tonne|ton|volt|amp|watt|dollar|euro|pound|knot|person|point"
    r"|hour|day|minute|second|thousand|million|billion)s|euro?|inches|people|number|index|anzahl"
    r"|prozent|punkte|personen|aantal|nombre|none|unitless|dimensionless|ts|rn|avg|smp|tot"
    r"|(?:in|mill?|mio|mrd|mln|bn|tsd|x? ?1[ ,.]?000)\.? .*|1[ ,.]?000|\d+[sdn]"
)
_UNIT = re.compile(
    rf"[(\[].*[)\]]|[-=:_]+|.*[°‰].*|[%$€£].{{0,8}}|.*\d ?= ?100\b.*|(?i:{_WORDS})"
    rf"|{_SYMBOL}(?:[ *·./]{_SYMBOL})*|\w{{1,6}}[²³]?/{_SYMBOL}"
)


def is_units(cells: Iterable[str]) -> bool:
    """Whether at least half the filled cells are units."""
    filled = [cell for cell in cells if cell]
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in filled) >= len(filled)
