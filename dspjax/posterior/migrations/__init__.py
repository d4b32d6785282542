"""All that is known of the saved formats 1 to 3, which versions 0.1.0 and 0.2.0 wrote.

A format is a numbered layout of the file. `dspjax.load` converts a file as it reads it, so that the
rest of the package meets only the current format. A converted fit keeps the attribute
`first_format`, by which the functions here know it later. For any other fit they change nothing.

| module | what it converts |
|---|---|
| `layout` | the groups, the attributes, and the names of the arrays of the sampler's state |
| `calls` | the constructor's call, which those formats held in place of the built model |
| `units` | models and states whose data were centred and scaled in another way |
"""

from dspjax.posterior.migrations.calls import (
    has_reproducible_fingerprint,
    lost_calendars,
    was_chosen_by_auto,
)
from dspjax.posterior.migrations.layout import (
    draws_to_keep,
    is_current,
    may_lack_leaf,
    migrated_attrs,
    migrated_groups,
)
from dspjax.posterior.migrations.units import (
    as_fitted,
    converted_states,
    given_as_continued,
    has_exact_priors,
    has_other_priors,
    saved_as_continued,
)
from dspjax.posterior.migrations.versions import FORMAT_ATTRIBUTE, FORMAT_VERSION, Attrs

__all__ = [
    "FORMAT_ATTRIBUTE",
    "FORMAT_VERSION",
    "Attrs",
    "as_fitted",
    "converted_states",
    "draws_to_keep",
    "given_as_continued",
    "has_exact_priors",
    "has_other_priors",
    "has_reproducible_fingerprint",
    "is_current",
    "lost_calendars",
    "may_lack_leaf",
    "migrated_attrs",
    "migrated_groups",
    "saved_as_continued",
    "was_chosen_by_auto",
]
