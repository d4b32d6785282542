"""`auto`: the additive model that suits a series, chosen on the host by quick fits."""

from dspjax.choosing.model import auto

__all__ = ["auto"]
