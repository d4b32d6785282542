"""All that is known of the saved formats 1 to 3, which versions 0.1.0 and 0.2.0 wrote.

A format is a numbered layout of the file. `dspjax.load` converts a file as it reads it, so that the
rest of the package meets only the current format. A converted fit keeps the attribute
`first_format`, by which the functions here know it later. For any other fit they change nothing.
They do what `load` cannot, since it needs a model that the user builds again or new draws.

| module | what it converts |
|---|---|
| `attributes` | what a model now writes of itself in a fit |
| `layout` | the groups, and the names of the arrays of the sampler's state |
| `calls` | the constructor's call, which those formats held in place of the built model |
| `units` | models and states whose data were centred and scaled in another way |
"""

from dspjax.posterior.migrations.calls import as_continued, as_fitted
from dspjax.posterior.migrations.layout import draws_to_keep, is_current, migrated, migrated_attrs
from dspjax.posterior.migrations.units import converted_states, has_other_priors
from dspjax.posterior.migrations.versions import FORMAT_ATTRIBUTE, FORMAT_VERSION, Attrs

__all__ = [
    "FORMAT_ATTRIBUTE",
    "FORMAT_VERSION",
    "Attrs",
    "as_continued",
    "as_fitted",
    "converted_states",
    "draws_to_keep",
    "has_other_priors",
    "is_current",
    "migrated",
    "migrated_attrs",
]
