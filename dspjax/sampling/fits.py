"""The mapping from names to fits that `sample_many` returns."""

import re
from collections.abc import Hashable, Iterator, Mapping
from pathlib import Path
from typing import TypeVar

from dspjax.posterior.arviz_compat import Fit
from dspjax.posterior.seeds import digest
from dspjax.posterior.storage import load

Name = TypeVar("Name", bound=Hashable)


class Fits(Mapping[Name, Fit]):
    """The finished fits by name. One that is on disk is read each time it is asked for."""

    def __init__(
        self,
        fits: dict[Name, Fit | Path],
        failures: dict[Name, str],
        unconverged: dict[Name, str],
    ) -> None:
        self._fits = fits
        self.failures = failures
        """The reason for the failure of each series that has no fit."""
        self.unconverged = unconverged
        """The convergence warning of each fit that has one."""
        self.paths = {name: fit for name, fit in fits.items() if isinstance(fit, Path)}
        """The file of each fit, if `out` was given."""

    def __getitem__(self, name: Name) -> Fit:
        if name in self.failures:
            raise KeyError(f"{name!r} was not fitted: {self.failures[name]}")
        fit = self._fits[name]
        return load(fit) if isinstance(fit, Path) else fit

    def __contains__(self, name: object) -> bool:
        return name in self._fits

    def __iter__(self) -> Iterator[Name]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        return (
            f"<Fits: {len(self)} finished, {len(self.unconverged)} of them unconverged; "
            f"{len(self.failures)} failed>"
        )


def file_name(name: str) -> str:
    """Name a series' file, in a way that is valid and distinct even where case is ignored."""
    return f"{re.sub(r'[^A-Za-z0-9_]+', '_', name)[:60]}-{digest(name)[:12]}.nc"
