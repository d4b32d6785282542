"""The kernels that suit one path's prior."""

from dspjax.moves.hamiltonian import hamiltonian
from dspjax.moves.metropolis import Metropolis
from dspjax.moves.persistence import persistence
from dspjax.moves.sites import sites
from dspjax.moves.target import Kernel
from dspjax.moves.whole import Shift
from dspjax.priors.base import Prior
from dspjax.statespace.filters import Filters

LONG = 180
"""On a shorter path, the Gibbs step keeps phi moving."""


def has_rare_shocks(prior: Prior, filters: Filters) -> bool:
    """Beside a background and under a fixed mu, shocks come and go by long steps."""
    is_rare = prior.local and prior.background is not None and prior.mu is not None
    return is_rare and not filters.parallel


def path_kernels(
    prior: Prior, length: int, filters: Filters, *, noise: bool = False
) -> dict[str, Kernel]:
    """`noise` says whether the position has the noise's scale."""
    kernels, has_background = dict[str, Kernel](), prior.background is not None
    if prior.local:
        kernels |= (
            {"sites": sites} if has_rare_shocks(prior, filters) else {"hamiltonian": hamiltonian}
        )
    if has_background or (prior.mu is None and not prior.local):
        kernels["whole"] = Metropolis(
            (Shift(0),) * (prior.mu is None), walks=noise + has_background
        )
    if length >= LONG and prior.local and "draw_phi" in prior.updates and not filters.parallel:
        kernels["persistence"] = persistence
    return kernels
