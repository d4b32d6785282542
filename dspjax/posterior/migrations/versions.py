"""The number of the saved format, and the attributes of a fit that give its own."""

from collections.abc import Mapping
from typing import Any, TypeAlias

FORMAT_VERSION = 4
FORMAT_ATTRIBUTE = "dspjax_format"
FIRST_FORMAT = "first_format"

Attrs: TypeAlias = Mapping[str, Any]
"""The attributes of a fit, each of which is a number or text."""


def first_format(attrs: Attrs) -> int:
    """Return the format of the release that began a fit, which decides its model's units."""
    return int(attrs.get(FIRST_FORMAT, attrs.get(FORMAT_ATTRIBUTE, FORMAT_VERSION)))
