"""What one draw of a sum of terms records, and the axes and the units of each variable."""

import jax.numpy as jnp
from jax import Array

from dspjax.models.base import Recorded
from dspjax.models.sweep import origins, problems
from dspjax.models.sweep.state import State, TermSum
from dspjax.noise import in_model
from dspjax.variables import Variable


def record(state: State, key: Array) -> Recorded:
    """Return one draw of the terms and the noise, new data, and the log likelihood of y."""
    model, values = state.model, {}
    if not model.signal_is_path:
        values["signal"] = state.signal
    at_zero, offsets = origins.about_zero(model.components, state.components)
    for i, (term, own) in enumerate(zip(model.components, at_zero, strict=True)):
        values |= {term.prefix + name: value for name, value in term.record(own).items()}
        if term.is_error:
            values["signal"] -= model.samplers[i].contribution(own)
        if term.name in model.contributions:
            values[term.name] = model.samplers[i].contribution(own) + offsets.get(i, 0)
    y = model.predictive(model.noise.draw(state.noise, state.signal, key), state.signal)
    y, fit = model.observation.with_zeros(y, log_likelihoods(state), key)
    values |= {"y": y, "log_likelihood": fit, "total_log_likelihood": jnp.sum(fit)}
    values |= model.noise.record(state.noise)
    if model.measurements is None:
        return values
    values |= {name: problems.by_time(state, values[name]) for name in _pointwise(model)}
    cells = problems.by_time(state, fit)
    return values | {"log_likelihood": cells.sum(axis=1), "cell_log_likelihood": cells}


def variables(model: TermSum) -> dict[str, Variable]:
    """Return the axes, the ArviZ group and the units of each variable that `record` returns."""
    dim, jacobians = model.observation_dim, model.log_jacobians(model.response)
    fit = Variable((dim,), 1.0, jacobians, "log_likelihood")
    found = {
        "signal": Variable((dim,), model.scale, model.centre),
        "y": model.y_variable((dim,)),
        "log_likelihood": fit,
        "total_log_likelihood": Variable((), 1.0, jacobians.sum(), "sample_stats"),
    }
    for term in model.components:
        found |= {term.prefix + name: entry for name, entry in term.variables.items()}
        if term.name in model.contributions:
            shift = term.calibration.shift if term.has_level else 0.0
            found[term.name] = Variable((dim,), model.scale, shift)
    found |= model.noise.variables(dim, model.scale)
    if model.measurements is None:
        return found
    dims, cells = (dim, "measurement"), jacobians.reshape(-1, model.measurements)
    found |= {name: found[name]._replace(dims=dims) for name in _pointwise(model)}
    found["cell_log_likelihood"] = fit._replace(dims=dims, shift=cells)
    return found | {"log_likelihood": fit._replace(shift=cells.sum(axis=1))}


def log_likelihoods(state: State) -> Array:
    """Return the log density of each standardised value given the signal, and 0 in the gaps."""
    fit = state.model.noise.log_likelihood(state.noise, state.y, state.signal)
    return jnp.where(jnp.isnan(state.y), 0, fit)


def acceptance(state: State, made: list[str]) -> Recorded:
    """Return the last acceptance rates of the noise, the priors, and the moves named in `made`."""
    shares = {name: jnp.mean(own.acceptance) for name, own in state.tuning.items() if name in made}
    shares |= in_model.acceptance(state.noise)
    for term, own in zip(state.model.components, state.components, strict=True):
        if own.prior is not None:
            shares |= {term.prefix + move: share for move, share in own.prior.acceptance.items()}
    return {f"acceptance_{move}": share for move, share in shares.items()}


def _pointwise(model: TermSum) -> list[str]:
    """Name the variables, other than the log likelihood, that have a value for each observation."""
    of_noise = model.noise.variables("time", 1.0)
    return ["signal", "y", *(name for name, own in of_noise.items() if "time" in own.dims)]
