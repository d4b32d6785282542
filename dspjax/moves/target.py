"""The posterior that the moves leave invariant."""

from dspjax.priors.base import Prior, PriorState
from dspjax.pytree import Frozen
from dspjax.statespace.path import PathProblem


class Target(Frozen):
    """One path's data, and the prior of its h. `data.variances` is ignored."""

    data: PathProblem
    prior: Prior

    def problem(self, state: PriorState) -> PathProblem:
        return self.data.replace(variances=state.variances)
