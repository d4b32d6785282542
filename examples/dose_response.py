"""A saturating response to a dose, on top of a baseline that jumps now and then.

    y_t = baseline_t + peak * dose_t / (half_dose + dose_t) + N(0, sigma^2)

NUTS moves the three parameters with the baseline integrated out; dspjax does the shrinkage.
"""

import blackjax
import jax
import jax.numpy as jnp
import numpy as np

import dspjax as dsp

PRIOR = dsp.DynamicHorseshoe()
TRUTH = {"peak": 3.0, "half_dose": 0.8, "sigma": 0.2}


def simulate(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    dose, baseline = rng.exponential(2.0, 150), np.repeat([0.0, 1.5, -0.5], 50)
    response = TRUTH["peak"] * dose / (TRUTH["half_dose"] + dose)
    return rng.normal(baseline + response, TRUTH["sigma"]), dose, baseline


def init(data: dict, key: jax.Array) -> dict:
    start = {"logs": jax.random.normal(key, (3,)) / 3, "baseline": jnp.zeros_like(data["y"])}
    return data | start | {"prior": PRIOR.init(data["y"] / 10)}


def given(state: dict) -> tuple[jax.Array, jax.Array]:
    """The baseline's pseudo-observations, and their precision."""
    peak, half_dose, sigma = jnp.exp(state["logs"])
    return state["y"] - peak * state["dose"] / (half_dose + state["dose"]), sigma**-2


def log_density(state: dict) -> jax.Array:
    fit = dsp.statespace.log_marginal(*given(state), PRIOR.variances(state["prior"]), order=1)
    return fit + jax.scipy.stats.norm.logpdf(state["logs"], 0, 2).sum()


def shrink(state: dict, key: jax.Array) -> dict:
    baseline, _, prior = dsp.statespace.move_states(key, *given(state), PRIOR, state["prior"])
    return state | {"baseline": baseline, "prior": prior}


def record(state: dict) -> dict:
    return dict(zip(TRUTH, jnp.exp(state["logs"]), strict=True)) | {"baseline": state["baseline"]}


def model(y: np.ndarray, dose: np.ndarray) -> dsp.Gibbs:
    tuning = {"step_size": 0.02, "inverse_mass_matrix": np.array([1.0, 9.0, 6.0])}
    nuts = dsp.blackjax_step(blackjax.nuts, log_density, variables="logs", **tuning)
    return dsp.Gibbs(init, [nuts, shrink], data={"y": y, "dose": dose}, record=record)


if __name__ == "__main__":
    print(dsp.summary(dsp.sample(model(*simulate(np.random.default_rng(0))[:2]))), TRUTH, sep="\n")
