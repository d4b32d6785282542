"""The names and labels that a fit can hold, in memory and in its file, exactly as written."""

import re
from collections.abc import Mapping, Sequence

# HDF5 ends text at a null character, and UTF-8 has no code for a lone surrogate.
_UNSTORABLE_TEXT = re.compile("[\0\ud800-\udfff]")
# xarray and HDF5 read a slash or a dot as a path, and keep the last two names for themselves.
_UNSTORABLE_NAME = re.compile(r".*/.*|\.?|__values__|_nc4_non_coord_.*", re.DOTALL)


def check_text(text: str) -> str:
    """Return a label or an attribute, unless it holds a character that a file cannot."""
    if found := _UNSTORABLE_TEXT.search(text):
        raise ValueError(
            f"{text!r} holds the character {found[0]!r}, which cannot be saved. Remove it."
        )
    return text


def check_names(axes_of: Mapping[str, Sequence[str]]) -> None:
    """Refuse names that cannot be saved or that clash. `axes_of` gives each variable's axes."""
    axes = {axis: name for name, own in axes_of.items() for axis in own}
    for name in (*axes_of, *axes):
        if not isinstance(name, str) or _UNSTORABLE_NAME.fullmatch(check_text(name)):
            raise ValueError(
                f"{name!r} cannot name a variable or an axis of a fit. Choose text with no slash, "
                "such as 'km_per_h'."
            )
    for name, own in axes_of.items():
        if name in axes:
            raise ValueError(f"{name!r} names both a variable and an axis. Rename one of them.")
        if len(set(own)) < len(own):
            raise ValueError(f"{name} would have the axes {list(own)}. Give each its own name.")
