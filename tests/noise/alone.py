"""A joint-distribution test of a noise with no model around it."""

import jax
import jax.numpy as jnp
import numpy as np

import dspjax as dsp
from dspjax.random.variates import normal

LENGTH = 8
MISSING = np.isin(np.arange(LENGTH), [2, 7])
SHAPE = np.linspace(-1, 1, LENGTH)
VOLATILITY = dsp.StochasticVolatility(mu_prior=(-1.0, 1.0), phi_prior=(8.0, 3.0), sd_scale=0.7)


def joint_test_alone(noise, *, centre=0.0, spread=1.0, refresh=True, **effort):
    """The signal is centre + SHAPE + level, and the level is drawn from the pseudo-observations.

    `tau` stands for a prior's global scale, which is anchored at the noise's. With
    `refresh=False` the auxiliary variables are not compared, which halves the time to compile.
    """
    known = centre + SHAPE

    def simulate(key):
        noise_key, normal_key, data_key = jax.random.split(key, 3)
        own, shocks = noise.simulate(noise_key, LENGTH, parallel=False), normal(normal_key, (2,))
        tau = noise.log_scale(own) + shocks[1]
        return {"noise": own, "level": spread * shocks[0], "tau": tau} | observe(
            own, spread * shocks[0], data_key
        )

    def observe(own, level, key):
        data_key, noise_key = jax.random.split(key)
        y = jnp.where(MISSING, jnp.nan, noise.draw(own, known + level, data_key))
        return {
            "y": y,
            "noise": noise.refresh(own, y, known + level, noise_key) if refresh else own,
        }

    def step(state, key):
        noise_key, level_key = jax.random.split(key)
        y, tau = state["y"], state["tau"]
        own = noise.update(
            state["noise"], y, known + state["level"], noise_key, lambda x: -((tau - x) ** 2) / 2
        )
        values, precisions = noise.pseudo_observations(own, y)
        precision = precisions.sum() + spread**-2
        level = (
            precisions @ (values - known) + jnp.sqrt(precision) * normal(level_key)
        ) / precision
        return state | {"noise": own, "level": level}

    def statistics(state):
        own, y, level = state["noise"], state["y"], state["level"]
        values = noise.record(own) | {"level": level, "tau": state["tau"] - noise.log_scale(own)}
        values["fit"] = jnp.where(MISSING, 0, noise.log_likelihood(own, y, known + level))
        if refresh:
            values["precisions"] = noise.pseudo_observations(own, y).precisions
        if jnp.ndim(values.get("sigma", 0)):
            values["changes"] = jnp.diff(jnp.log(values["sigma"]))
        if "volatility_h" in values:
            values["shocks"] = values["changes"] * jnp.exp(-values["volatility_h"][1:] / 2)
        return values

    return dsp.joint_distribution_test(
        simulate,
        jax.random.key(0),
        step=step,
        redraw_data=lambda state, key: state | observe(state["noise"], state["level"], key),
        statistics=statistics,
        **effort,
    )
