"""Each step of the stochastic volatility alone: in a sweep, the others repair much of an error."""

import jax
import jax.numpy as jnp
import pytest

from dspjax.noise.base import PseudoObservations
from dspjax.random.variates import normal
from tests.joint import joint_test
from tests.noise.alone import VOLATILITY

PRECISIONS = 0.5, 2.0, 0.0, 1.0
STEPS = {
    "path": VOLATILITY.draw_log_variance,
    "centred": lambda own, seen, key: VOLATILITY.draw_centred(own, key),
    "non-centred": VOLATILITY.draw_non_centred,
}


def observe(state, key):
    precisions, own = jnp.array(PRECISIONS), state["own"]
    values = own.log_variance + normal(key, precisions.shape) / jnp.sqrt(precisions)
    return {"own": own, "seen": PseudoObservations(jnp.where(precisions, values, 0), precisions)}


def simulate(key):
    own_key, data_key = jax.random.split(key)
    return observe({"own": VOLATILITY.simulate(own_key, len(PRECISIONS), parallel=False)}, data_key)


def statistics(state):
    own = state["own"]
    x = (own.log_variance - own.mu) / own.sd
    shocks = jnp.append(x[0] * jnp.sqrt(1 - own.phi**2), x[1:] - own.phi * x[:-1])
    return VOLATILITY.record(own) | {
        "shocks": shocks,
        "errors": state["seen"].values - own.log_variance,
    }


@pytest.mark.parametrize("name", STEPS)
@pytest.mark.slow
def test_a_step_keeps_the_joint_distribution(name):
    result = joint_test(
        simulate,
        step=lambda state, key: state | {"own": STEPS[name](state["own"], state["seen"], key)},
        redraw_data=observe,
        statistics=statistics,
        replicates=20_000,
        rounds=3,
    )
    assert result, result
