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
    is_current,
    may_lack_leaf,
    migrated_attrs,
    migrated_groups,
    with_more_shocks,
)
from dspjax.posterior.migrations.units import converted_states, has_other_priors, in_former_units
from dspjax.posterior.migrations.versions import FORMAT_ATTRIBUTE, FORMAT_VERSION, Attrs

__all__ = [
    "FORMAT_ATTRIBUTE",
    "FORMAT_VERSION",
    "Attrs",
    "converted_states",
    "has_other_priors",
    "has_reproducible_fingerprint",
    "in_former_units",
    "is_current",
    "lost_calendars",
    "may_lack_leaf",
    "migrated_attrs",
    "migrated_groups",
    "was_chosen_by_auto",
    "with_more_shocks",
]
