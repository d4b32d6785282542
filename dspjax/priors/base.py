"""The base classes of the shrinkage priors, and the Gibbs sweep that runs their steps.

Under every prior an innovation, the random change of a latent path at time t, is
omega_t ~ N(0, exp(h_t)). The log variances h are centred on mu = log(tau^2), where tau is the
global scale. A subclass says how h varies around mu. There are T times and p series, whose scales
may share a parent tau_0, with mu_0 = log(tau_0^2). A prior with a `background` adds a normal of
constant variance to each innovation, and the N(0, exp(h_t)) summand is then called the shock.
"""

import functools
import math
from collections.abc import Callable
from typing import ClassVar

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
from dspjax.random.variates import log_cauchy_squares, normal, uniform
from dspjax.variables import Scale, Variable, array_library

MU_SLICE_WIDTH = 30.0
"""The width of the first interval when mu is slice-sampled. Its prior has heavy tails."""


class Prior(Frozen):
    """A prior on the variances of a path's innovations: omega_t ~ N(0, exp(h_t)).

    A subclass gives the distribution of h, and names its Gibbs steps in `updates`. Each is a method
    that maps `(state, key)` to a new `PriorState`. The steps may ignore any `background` and
    `bound`, and treat `state.log_squares` as the logs of squared N(0, exp(h)) variates. Under a
    `bound`, a step that changes h serves as a Metropolis proposal, so it must be reversible, as an
    exact draw or a slice step is.
    """

    mu: Number | None = None
    """A value of log(tau^2), with tau in the units of the innovations, to hold it fixed."""
    background: Number | None = None
    """The scale of a half-normal prior on the sd of a normal that is added to every innovation."""
    bound: Number | None = None
    """A soft upper limit on the sd that h gives.

    In a model, `bound` and `background` are multiples of the typical change of y from one time to
    the next.
    """

    local: ClassVar[bool] = True
    """Whether a Metropolis move may change one h_t alone, and be judged by `log_transition`."""
    separable: ClassVar[bool] = True
    """Whether a move may change the h of one series alone, and be judged on `state.column(j)`."""

    def __post_init__(self) -> None:
        check_number(self, "mu", optional=True)
        check_number(self, "background", above=0, optional=True)
        check_number(self, "bound", above=0, optional=True)

    # Methods for using the prior in the user's own sampler.

    def init(self, omega: ArrayLike) -> PriorState:
        """Return an initial state for innovations of shape (T,) or (T, p), of magnitude up to 1."""
        omega = _as_innovations(omega)
        size = jnp.log(jnp.mean(jnp.nan_to_num(omega) ** 2, axis=0) + 1e-8)
        return self.start(jnp.broadcast_to(size, omega.shape), anchor=-math.log(omega.size))

    def update(self, state: PriorState, omega: ArrayLike, key: Array) -> PriorState:
        """Run one Gibbs sweep given the innovations. NaN or 0 marks a time that has none."""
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
            state = state.replace(log_squares=2 * log(jnp.abs(omega)))
        else:
            split_key, key = jax.random.split(fast_key(key))
            state = state.with_shocks(omega / self.variances(state) ** 0.5, split_key)
        return gibbs_sweep(self, state, key)

    def variances(self, state: PriorState) -> Array:
        """Return the variance of each innovation: exp(h), under any bound, plus any background."""
        variances = jnp.exp(state.under_bound(state.h))
        if state.background is None:
            return variances
        return variances + jnp.exp(state.background.log_variance)

    def simulate(
        self, key: Array, shape: int | tuple[int, ...], *, anchor: ArrayLike | None = None
    ) -> PriorState:
        """Draw a state from the prior, for innovations of shape (T,) or (T, p).

        `anchor` is the log of the squared scale of tau's prior, which by default is -log(T p).
        """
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
        """Return the log prior density of h and of every free parameter. It is differentiable."""
        transitions = self.log_transition(state, state.previous, state.h)
        return jnp.sum(transitions) + self.log_hyperprior(state)

    # What every subclass defines. `HalfCauchyPrior` supplies the two methods for mu.

    @property
    def updates(self) -> tuple[str, ...]:
        """The names of the Gibbs steps, in an order that is valid after any change of h."""
        raise NotImplementedError

    def log_transition(self, state: PriorState, previous: Array, current: Array) -> Array:
        """Return log p(h_t = current | h_(t-1) = previous), entry by entry."""
        raise NotImplementedError

    def simulate_h(self, state: PriorState, key: Array, last: Array) -> Array:
        """Draw a path like `state.h` from the prior. `last` is h just before its first time."""
        raise NotImplementedError

    def simulate_mu(self, state: PriorState, key: Array) -> PriorState:
        """Return the state with mu, and any mu_0, drawn from their prior."""
        raise NotImplementedError

    def log_mu_density(self, state: PriorState) -> Array:
        """Return the log prior density of mu and of any mu_0."""
        raise NotImplementedError

    # What a subclass with further variables extends.

    def start(self, h: Array, *, anchor: ArrayLike) -> PriorState:
        """Return a state with this h, and with a starting value for every other variable.

        `anchor` is the log of the squared scale of tau's prior.
        """
        mu = jnp.mean(h, axis=0) if self.mu is None else self.mu + jnp.zeros(h.shape[1:])
        state = PriorState(
            h=h,
            mu=mu,
            mu_0=None,
            anchor=jnp.asarray(anchor, float),
            log_squares=h,
            active=jnp.ones(h.shape, bool),
            own={},
        )
        if self.background is not None:
            variance = jnp.full(mu.shape, (self.background / 3) ** 2)
            background = Background(
                log_variance=jnp.log(variance), squares=len(h) * variance, shocks=0 * h
            )
            state = state.replace(background=background)
        if self.bound is not None:
            state = state.replace(log_bound=jnp.full(mu.shape, 2 * jnp.log(self.bound)))
        return state

    def simulate_parameters(self, state: PriorState, key: Array) -> PriorState:
        """Return the state with the subclass's own parameters drawn from their prior."""
        return state

    def log_hyperprior(self, state: PriorState) -> Array:
        """Return the log prior density of every free parameter other than h."""
        total = self.log_mu_density(state) if self.mu is None else jnp.zeros(())
        if state.background is None:
            return total
        return total + jnp.sum(_log_background_prior(self, state.background.log_variance))

    def record(self, state: PriorState) -> dict[str, Array]:
        """Return the variables that a fit keeps of each draw."""
        recorded = {"h": state.h, "mu": state.mu}
        if state.mu_0 is not None:
            recorded["mu_0"] = state.mu_0
        if state.background is not None:
            recorded["background"] = jnp.exp(state.background.log_variance / 2)
        return recorded

    def variables(self, series: tuple[str, ...], log_unit: Scale) -> dict[str, Variable]:
        """Return the axes and the units of each variable that `record` may return.

        `series` holds the name of the axis of the series, or is empty if there is one series.
        `log_unit` is what must be added to a log variance to put it in the user's units.
        """
        return {
            "h": Variable(("time", *series), shift=log_unit),
            "mu": Variable(series, shift=log_unit),
            "mu_0": Variable(),
            "background": Variable(series, array_library(log_unit).exp(log_unit / 2)),
        }

    def restore(self, draw: dict[str, Array], horizon: int) -> PriorState:
        """Return a state of `horizon` times with a recorded draw's parameters, for a forecast."""
        state = self.start(jnp.zeros((horizon, *draw["mu"].shape)), anchor=0.0)
        if self.background is not None:
            state = state.with_background(2 * jnp.log(draw["background"]))
        return state.replace(mu=draw["mu"])

    def adopt(self, state: PriorState, shift: Array) -> PriorState:
        """Return a warm start from the state of the same kind of prior in a model of other data.

        `shift` is added to every log variance, to change its units. Any value that this prior
        holds fixed replaces the state's.
        """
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


class HalfCauchyPrior(Prior):
    """A prior whose global scale tau is half-Cauchy, as in Kowal, Matteson and Ruppert (2019).

    One series has tau ~ C+(0, s), where s = scale * exp(state.anchor / 2) and C+ is the
    half-Cauchy. Several series share tau_0 ~ C+(0, s), and each has tau_j ~ C+(0, tau_0).
    """

    scale: Number = 1.0
    """Multiplies the scale of the half-Cauchy prior on tau, which is sigma / sqrt(T p).

    Here sigma is the noise's scale, and there are T times and p series.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(self, "scale", above=0)

    def start(self, h: Array, *, anchor: ArrayLike) -> PriorState:
        state = super().start(h, anchor=anchor)
        return state.replace(mu_0=jnp.mean(state.mu)) if h.ndim > 1 and self.mu is None else state

    def simulate_mu(self, state: PriorState, key: Array) -> PriorState:
        top_key, own_key = jax.random.split(key)
        top = self._log_squared_scale(state) + log_cauchy_squares(top_key, ())
        if state.mu_0 is None:
            return state.replace(mu=top)
        return state.replace(mu_0=top, mu=top + log_cauchy_squares(own_key, state.mu.shape))

    def log_mu_density(self, state: PriorState) -> Array:
        if state.mu_0 is None:
            return _log_cauchy_density(state.mu - self._log_squared_scale(state))
        own = jnp.sum(_log_cauchy_density(state.mu - state.mu_0))
        return own + _log_cauchy_density(state.mu_0 - self._log_squared_scale(state))

    def draw_mu_given(
        self, state: PriorState, key: Array, log_likelihood: Callable[[Array], Array]
    ) -> PriorState:
        """Update each series' mu by slice sampling, and then any mu_0 that they share.

        `log_likelihood` maps an array like `state.mu` to the log likelihood of each entry.
        """
        own_key, top_key = jax.random.split(key)
        centre = self._log_squared_scale(state) if state.mu_0 is None else state.mu_0

        def log_density(mu: Array) -> Array:
            return log_likelihood(mu) + _log_cauchy_density(mu - centre)

        state = state.replace(mu=slice_step(own_key, log_density, state.mu, width=MU_SLICE_WIDTH))
        if state.mu_0 is None:
            return state

        def log_top_density(mu_0: Array) -> Array:
            return self.log_mu_density(state.replace(mu_0=mu_0))

        mu_0 = slice_step(top_key, log_top_density, state.mu_0, width=MU_SLICE_WIDTH)
        return state.replace(mu_0=mu_0)

    def _log_squared_scale(self, state: PriorState) -> Array:
        return state.anchor + 2 * jnp.log(self.scale)


# What a model does with a prior, which is the same for every subclass.


def in_units(prior: Prior, typical_change: Scale) -> Prior:
    """Return the prior with any background and bound multiplied by the typical change of y."""
    if prior.background is not None:
        prior = prior.replace(background=typical_change * prior.background)
    if prior.bound is not None:
        prior = prior.replace(bound=typical_change * prior.bound)
    return prior


def forecast_h(prior: Prior, draw: dict[str, Array], key: Array, horizon: int) -> PriorState:
    """Return a state of the `horizon` times that follow a recorded draw, with h simulated."""
    state = prior.restore(draw, horizon)
    return state.replace(h=prior.simulate_h(state, key, draw["h"][-1]))


def gibbs_sweep(prior: Prior, state: PriorState, key: Array) -> PriorState:
    """Run each of a prior's Gibbs steps once, given the shocks that the state holds."""
    names = prior.updates if prior.background is None else (*prior.updates, "draw_background")
    for name, step_key in zip(names, jax.random.split(fast_key(key), len(names)), strict=True):
        state = run_update(prior, name, state, step_key)
    return state


def run_update(prior: Prior, name: str, state: PriorState, key: Array) -> PriorState:
    """Run the Gibbs step of this name, which is one of the prior's `updates` or "draw_background".

    The steps ignore any bound. A bound lowers a shock's variance from exp(h) to v, which
    multiplies its density by sqrt(exp(h) / v), and by a factor that does not depend on h. So under
    a bound, a step that changes h is a Metropolis proposal, accepted by the ratio of that square
    root after and before.
    """
    step = _step_named(prior, name)
    if state.log_bound is None:
        return step(state, key)
    step_key, accept_key = jax.random.split(key)
    new = step(state, step_key)
    if new.h is state.h:
        return new
    change = softplus(new.h - state.log_bound) - softplus(state.h - state.log_bound)
    accepted = 2 * log(uniform(accept_key)) < jnp.sum(jnp.where(state.active, change, 0))
    new = jax.tree.map(lambda a, b: a if a is b else jnp.where(accepted, a, b), new, state)
    return new.with_acceptance("bound", accepted)


def _step_named(prior: Prior, name: str) -> Callable[[PriorState, Array], PriorState]:
    if callable(step := getattr(prior, name, None)):
        return step
    if name == "draw_background":
        return functools.partial(_draw_background, prior)
    raise AttributeError(
        f"{type(prior).__name__} names {name!r} in its updates, but has no such method. "
        f"Define {name}(self, state, key), or take the name out."
    )


def _draw_background(prior: Prior, state: PriorState, key: Array) -> PriorState:
    """Slice-sample the background's log variance, given its summands of the innovations."""
    background, count = state.background, jnp.sum(state.active, axis=0)
    assert background is not None

    def log_density(value: Array) -> Array:
        fit = count * value + background.squares * jnp.exp(-value)
        return _log_background_prior(prior, value) - fit / 2

    return state.with_background(slice_step(key, log_density, background.log_variance, width=10.0))


def _log_background_prior(prior: Prior, log_variance: Array) -> Array:
    """Return the log density of the background's log variance, whose sd is half-normal."""
    assert prior.background is not None
    scaled = log_variance - 2 * jnp.log(prior.background)
    return (scaled - jnp.exp(scaled) - math.log(2 * math.pi)) / 2


def _log_cauchy_density(x: Array) -> Array:
    """Return the log density of Z(1/2, 1/2), the distribution of the log of a squared Cauchy."""
    return x / 2 - softplus(x) - math.log(math.pi)


def _as_innovations(omega: ArrayLike) -> Array:
    omega = jnp.asarray(omega, float)
    if omega.ndim not in (1, 2) or omega.size == 0:
        raise ValueError(
            f"omega must have the shape (T,) or (T, p), not {omega.shape}. "
            "Put time first, and flatten any further axes into one."
        )
    return omega
