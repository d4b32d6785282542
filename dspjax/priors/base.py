"""What every prior shares: omega_t ~ N(0, exp(h_t)), with h centred at mu = log(tau^2).

One series has tau ~ C+(0, scale * exp(anchor / 2)). Several have that prior on tau_0, and
tau_j ~ C+(0, 1) on top, so mu_j - mu_0 and mu_0 - anchor are both Z(1/2, 1/2).
"""

import math
from collections.abc import Callable
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from dspjax.checks import check_number
from dspjax.elementary import log, softplus
from dspjax.priors.state import Background, PriorState
from dspjax.pytree import Frozen, Number
from dspjax.random.keys import fast_key
from dspjax.random.slice import slice_step
from dspjax.random.variates import normal, uniform
from dspjax.variables import Variable, array_library

_LOG_SCALE_WIDTH = 30.0


class Prior(Frozen):
    """A subclass names its Gibbs steps in `updates`. Each maps `(state, key)` to a new state.

    The steps see the shocks alone, as N(0, exp(h)). Under a `bound`, one that changes h serves as a
    Metropolis proposal, so it must be reversible, as an exact draw or a slice step is.
    """

    mu: Number | None = None
    """log(tau^2) in the units of the innovations, to hold it fixed."""
    background: Number | None = None
    """Adds a normal to every innovation. This is the scale of a half-normal prior on its sd."""
    bound: Number | None = None
    """A soft limit on a shock's sd. In a model, it and `background` are in typical steps of y."""

    local: ClassVar[bool] = True
    """Whether each h_t can move on its own, under `log_transition`."""
    separable: ClassVar[bool] = True
    """Whether one series' h can move on its own, under the prior of `state.column(j)`."""

    def __post_init__(self) -> None:
        check_number(self, "mu", optional=True)
        check_number(self, "background", above=0, optional=True)
        check_number(self, "bound", above=0, optional=True)

    def in_units(self, step: Any) -> Self:
        """With the background and the bound, given as multiples of `step`, multiplied out."""
        options = {name: getattr(self, name) for name in ("background", "bound")}
        return self.replace(**{name: step * v for name, v in options.items() if v is not None})

    def init(self, omega: ArrayLike) -> PriorState:
        """A first state for innovations of shape (T,) or (T, p), of a size around 1 or under."""
        omega = _as_innovations(omega)
        size = jnp.log(jnp.mean(jnp.nan_to_num(omega) ** 2, axis=0) + 1e-8)
        return self.start(jnp.broadcast_to(size, omega.shape), anchor=-math.log(omega.size))

    def update(self, state: PriorState, omega: ArrayLike, key: Array) -> PriorState:
        """One Gibbs sweep given the innovations. NaN marks a time that has none."""
        omega = _as_innovations(omega)
        if omega.shape != state.h.shape:
            raise ValueError(
                f"omega has the shape {omega.shape}, but the state was made for {state.h.shape}. "
                "Pass innovations of the shape that init was given."
            )
        # An exact zero has no logarithm, and under the model it has probability 0: skip it.
        active = jnp.abs(omega) > 0
        state, omega = state.replace(active=active), jnp.where(active, omega, 1)
        if self.background is None:
            return self.sweep(state.replace(log_squares=2 * log(jnp.abs(omega))), key)
        split_key, key = jax.random.split(fast_key(key))
        return self.sweep(state.with_shocks(omega / self.variances(state) ** 0.5, split_key), key)

    def sweep(self, state: PriorState, key: Array) -> PriorState:
        """Every Gibbs step, given the innovations that the state holds."""
        keys = jax.random.split(fast_key(key), len(self.all_updates))
        for name, step_key in zip(self.all_updates, keys, strict=True):
            state = self.run_step(name, state, step_key)
        return state

    @property
    def all_updates(self) -> tuple[str, ...]:
        return (*self.updates, *(() if self.background is None else ("draw_background",)))

    def run_step(self, name: str, state: PriorState, key: Array) -> PriorState:
        """One of `all_updates`. A bound multiplies each shock's density by exp(h) / v, rooted."""
        if not callable(step := getattr(self, name, None)):
            raise AttributeError(
                f"{type(self).__name__} names {name!r} in its updates, but has no such method. "
                f"Define {name}(self, state, key), or take the name out."
            )
        if state.log_bound is None:
            return step(state, key)
        step_key, accept_key = jax.random.split(key)
        new = step(state, step_key)
        if new.h is state.h:
            return new
        change = softplus(new.h - state.log_bound) - softplus(state.h - state.log_bound)
        accepted = 2 * log(uniform(accept_key)) < jnp.sum(jnp.where(state.active, change, 0))
        new = jax.tree.map(lambda a, b: a if a is b else jnp.where(accepted, a, b), new, state)
        return new.noting("bound", accepted)

    def draw_background(self, state: PriorState, key: Array) -> PriorState:
        """The background's variance, given its part in the innovations."""
        background = state.background
        assert background is not None
        count = jnp.sum(state.active, axis=0)

        def log_density(value: Array) -> Array:
            fit = count * value + background.squares * jnp.exp(-value)
            return self.log_background_density(value) - fit / 2

        return state.with_background(
            slice_step(key, log_density, background.log_variance, width=10.0)
        )

    def log_background_density(self, log_variance: Array) -> Array:
        assert self.background is not None
        scaled = log_variance - 2 * jnp.log(self.background)
        return (scaled - jnp.exp(scaled) - math.log(2 * math.pi)) / 2

    def variances(self, state: PriorState) -> Array:
        """The variance of each innovation."""
        shocks = jnp.exp(state.softened(state.h))
        return shocks + (0 if state.background is None else jnp.exp(state.background.log_variance))

    def simulate(
        self, key: Array, shape: int | tuple[int, ...], *, anchor: ArrayLike | None = None
    ) -> PriorState:
        """A state drawn from the prior. Its innovations are normal with these `variances`."""
        h = jnp.zeros(shape)
        state = self.start(h, anchor=-math.log(h.size) if anchor is None else anchor)
        mu_key, parameter_key, h_key = jax.random.split(fast_key(key), 3)
        if self.mu is None:
            state = self.simulate_mu(state, mu_key)
        if self.background is not None:
            sds = self.background * normal(jax.random.fold_in(mu_key, 1), state.mu.shape)
            state = state.with_background(jnp.log(sds**2))
        state = self.simulate_parameters(state, parameter_key)
        return state.replace(h=self.simulate_h(state, h_key, state.mu))

    def log_density(self, state: PriorState) -> Array:
        """The log prior density of h and of every parameter that is not fixed. Differentiable."""
        transitions = self.log_transition(state, state.previous, state.h)
        return jnp.sum(transitions) + self.log_hyperprior(state)

    # What a new prior defines.

    @property
    def updates(self) -> tuple[str, ...]:
        """The names of the Gibbs steps, in an order that is valid after any change of h."""
        raise NotImplementedError

    def log_transition(self, state: PriorState, previous: Array, current: Array) -> Array:
        """log p(h_t = current | h_(t-1) = previous), entry by entry."""
        raise NotImplementedError

    def simulate_h(self, state: PriorState, key: Array, last: Array) -> Array:
        """A path of h from the prior, which goes on from `last`."""
        raise NotImplementedError

    def simulate_mu(self, state: PriorState, key: Array) -> PriorState:
        raise NotImplementedError

    def log_mu_density(self, state: PriorState) -> Array:
        raise NotImplementedError

    # What it may extend.

    def start(self, h: Array, *, anchor: ArrayLike) -> PriorState:
        """A state with this h, and parameters that suit it."""
        mu = jnp.mean(h, axis=0) if self.mu is None else self.mu + jnp.zeros(h.shape[1:])
        active = jnp.ones(h.shape, bool)
        anchor = jnp.asarray(anchor, float)
        state = PriorState(
            h=h, mu=mu, mu_0=None, anchor=anchor, log_squares=h, active=active, own={}
        )
        if self.background is not None:
            variance = jnp.full(mu.shape, (self.background / 3) ** 2)
            part = Background(
                log_variance=jnp.log(variance), squares=len(h) * variance, shocks=0 * h
            )
            state = state.replace(background=part)
        if self.bound is not None:
            state = state.replace(log_bound=jnp.full(mu.shape, 2 * jnp.log(self.bound)))
        return state

    def adopt(self, state: PriorState, shift: Array) -> PriorState:
        """Another prior's state, with its log variances shifted, and with what this one fixes."""
        fresh = self.start(state.h + shift, anchor=state.anchor)
        if state.background is not None:
            state = state.with_background(state.background.log_variance + shift)
        return state.replace(
            h=fresh.h,
            mu=state.mu + shift if self.mu is None else fresh.mu,
            mu_0=None if state.mu_0 is None else state.mu_0 + jnp.mean(shift),
            log_squares=state.log_squares + shift,
            log_bound=fresh.log_bound,
        )

    def check_series(self, shape: tuple[int, ...]) -> None:
        """Refuse innovations that have this shape after their time axis, if they do not suit."""

    def labels(self, dim: str, names: list[str]) -> dict[str, list[str]]:
        """Those of any further axes, given the axis of the series."""
        return {}

    def simulate_parameters(self, state: PriorState, key: Array) -> PriorState:
        """Everything but mu and h, from the prior."""
        return state

    def refresh(self, state: PriorState, key: Array) -> PriorState:
        """Auxiliary variables given the rest, after a simulation."""
        return state

    def log_hyperprior(self, state: PriorState) -> Array:
        total = self.log_mu_density(state) if self.mu is None else jnp.zeros(())
        if state.background is None:
            return total
        return total + jnp.sum(self.log_background_density(state.background.log_variance))

    def record(self, state: PriorState) -> dict[str, Array]:
        shared = {} if state.mu_0 is None else {"mu_0": state.mu_0}
        if state.background is not None:
            shared["background"] = jnp.exp(state.background.log_variance / 2)
        return {"h": state.h, "mu": state.mu} | shared

    def restore(self, draw: dict[str, Array], horizon: int) -> PriorState:
        """A state that is `horizon` long and has the parameters of a recorded draw."""
        state = self.start(jnp.zeros((horizon, *draw["mu"].shape)), anchor=0.0)
        if self.background is not None:
            state = state.with_background(2 * jnp.log(draw["background"]))
        return state.replace(mu=draw["mu"])

    def variables(self, series: tuple[str, ...], log_unit: Any) -> dict[str, Variable]:
        """`series` names the axis after time, if any; `log_unit` is the shift of h."""
        return {
            "h": Variable(("time", *series), shift=log_unit),
            "mu": Variable(series, shift=log_unit),
            "mu_0": Variable(),
            "background": Variable(series, array_library(log_unit).exp(log_unit / 2)),
        }


class HalfCauchyPrior(Prior):
    """A prior whose global scales are half-Cauchy, as in the paper."""

    scale: Number = 1.0
    """Multiplies the scale of the half-Cauchy prior on tau, which is sigma / sqrt(T p)."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(self, "scale", above=0)

    def start(self, h: Array, *, anchor: ArrayLike) -> PriorState:
        state = super().start(h, anchor=anchor)
        return state.replace(mu_0=jnp.mean(state.mu)) if h.ndim > 1 and self.mu is None else state

    def simulate_mu(self, state: PriorState, key: Array) -> PriorState:
        top_key, own_key = jax.random.split(key)
        top = self._top_centre(state) + log_cauchy_squares(top_key, ())
        if state.mu_0 is None:
            return state.replace(mu=top)
        return state.replace(mu_0=top, mu=top + log_cauchy_squares(own_key, state.mu.shape))

    def log_mu_density(self, state: PriorState) -> Array:
        if state.mu_0 is None:
            return _log_cauchy_density(state.mu - self._top_centre(state))
        own = jnp.sum(_log_cauchy_density(state.mu - state.mu_0))
        return own + _log_cauchy_density(state.mu_0 - self._top_centre(state))

    def draw_mu_given(
        self, state: PriorState, key: Array, log_likelihood: Callable[[Array], Array]
    ) -> PriorState:
        """Slice-sample each mu under its own log likelihood, and then mu_0."""
        own_key, top_key = jax.random.split(key)
        centre = self._top_centre(state) if state.mu_0 is None else state.mu_0

        def log_density(mu: Array) -> Array:
            return log_likelihood(mu) + _log_cauchy_density(mu - centre)

        state = state.replace(mu=slice_step(own_key, log_density, state.mu, width=_LOG_SCALE_WIDTH))
        if state.mu_0 is None:
            return state

        def log_top_density(mu_0: Array) -> Array:
            return self.log_mu_density(state.replace(mu_0=mu_0))

        mu_0 = slice_step(top_key, log_top_density, state.mu_0, width=_LOG_SCALE_WIDTH)
        return state.replace(mu_0=mu_0)

    def _top_centre(self, state: PriorState) -> Array:
        return state.anchor + 2 * jnp.log(self.scale)


def _log_cauchy_density(x: Array) -> Array:
    """Z(1/2, 1/2), the law of the log of a squared Cauchy variate."""
    return x / 2 - softplus(x) - math.log(math.pi)


def log_cauchy_squares(key: Array, shape: tuple[int, ...]) -> Array:
    return 2 * jnp.log(jnp.abs(jnp.tan(math.pi / 2 * uniform(key, shape))))


def _as_innovations(omega: ArrayLike) -> Array:
    omega = jnp.asarray(omega, float)
    if omega.ndim not in (1, 2) or omega.size == 0:
        raise ValueError(
            f"omega must have the shape (T,) or (T, p), not {omega.shape}. "
            "Put time first, and flatten any further axes into one."
        )
    return omega
