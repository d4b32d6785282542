"""The version number of the saved file's layout, and the attributes in which a fit records it."""

from collections.abc import Mapping
from typing import Any, TypeAlias

FORMAT_VERSION = 4
FORMAT_ATTRIBUTE = "dspjax_format"
FIRST_FORMAT = "first_format"

Attrs: TypeAlias = Mapping[str, Any]
"""The attributes of a fit, each of which is a number or text."""


def first_format(attrs: Attrs) -> int:
    """Return the format in which a fit was begun, which decides how its model scales the data."""
    return int(attrs.get(FIRST_FORMAT, attrs.get(FORMAT_ATTRIBUTE, FORMAT_VERSION)))
