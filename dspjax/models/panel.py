"""Related series, whose terms are shared by all, pooled toward a common one, or each one's own."""

import dataclasses
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Literal, NoReturn, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from numpy.typing import ArrayLike

from dspjax.adaptation import Tuning
from dspjax.checks import check_flag, check_part
from dspjax.data.panels import as_panel, as_table, by_series
from dspjax.mcmc.loop import strongly_typed
from dspjax.mcmc.protocol import Step
from dspjax.mcmc.steps import compose
from dspjax.noise.base import Noise
from dspjax.noise.gaussian import Gaussian
from dspjax.pytree import as_code, host, map_along_time, static
from dspjax.random.keys import fast_key
from dspjax.statespace.system import Block
from dspjax.terms import Regression, Smooth, Term
from dspjax.terms.state import Setting
from dspjax.variables import Numbers, Variable, root_mean_square
from dspjax.wiring import adoption, transform
from dspjax.wiring.observation import Bounds, Observation, as_bounds
from dspjax.wiring.panel import building, draws, effects, hyperparameters
from dspjax.wiring.panel.effects import draw_effects
from dspjax.wiring.panel.inputs import as_roles, check_parts, labels_of, on_scale, planned_of
from dspjax.wiring.panel.layer import Given, Layer, Shared
from dspjax.wiring.panel.own import draw_own, move_hyperparameters
from dspjax.wiring.panel.parts import ROLES, Part, level_of, parts_of
from dspjax.wiring.panel.shared import draw_shared
from dspjax.wiring.panel.state import Effects, PanelState
from dspjax.wiring.several.inputs import naming
from dspjax.wiring.state import State
from dspjax.wiring.sweeping import Sweeping
from dspjax.wiring.transform import Logit, as_power
from dspjax.wiring.zeros import Zeros

LARGE = 10_000
"""A panel of more values than this has its paths summarised."""


class Panel(Sweeping):
    """Related series that learn from each other. Printing it gives the code to build it.

    Each series has a level, which is pooled, and a noise of its own. Trends start from zero.

    Args:
        Y: A column for each series, or a long frame of `unique_id`, `ds` and `y`. NaN marks a gap,
            a late start or an early end. A series may have no value at all.
        shared: Terms that have one set of states for all the series. The X of a `Regression` is
            long; or it has a row for each series, whose traits it then holds; or one for each time.
        pooled: Terms that have a set for each series, shrunk toward a common one by a learned
            amount, with heavy tails.
        own: Terms of which the series share only the hyperparameters.
        factors: The number of further copies of the shared changes, for what only some series have
            in common. Their weights are the principal axes of the series' steps. None takes those
            that stand out from noise, up to 8.
        noise: Of each series. An exposure or trials may be as wide as Y.
        transform: As in `Additive`.
        bounds: Likewise.
        zeros: Likewise. Each series has its own chances of zero, under a prior learned from all.
        headroom: Likewise, over the largest y of any series.
        proportional: Whether the terms act on each series in proportion to its own scale. By
            default they do if that fits better; but not under a log, for counts, or beside a trait.
        shard: Whether to share the series out among the devices, in place of the chains.

    Examples:
        >>> Y = dsp.datasets.us_macro()[["realgdp", "realcons", "realinv"]]
        >>> trend = dsp.terms.Trend()
        >>> model = dsp.Panel(Y, shared=[trend], own=[trend], transform="log")
    """

    response: Array
    """(Y - centre) / scale after any transform, of shape (time, series)."""
    centre: Numbers
    scale: Numbers
    unit: Numbers
    """The scale of a typical series."""
    power: float | None
    observation: Observation
    parts: tuple[Part, ...]
    """The level, and then the terms."""
    reach: Numbers
    """The unit of each static coefficient's prior."""
    guess: Numbers
    """Of each series' static coefficients, for chains to start from."""
    rows: Layer
    shared: tuple[Shared, ...]
    shard: bool = static(default=False)
    is_ahead: bool = static(default=False)
    setting: Setting = host()
    planned: pd.DataFrame | None = host()
    """The predictors at times after Y, if X ran on. A forecast takes them unless it is given X."""
    notes: Sequence[str] = host(default=())
    """Why `auto` chose as it did."""

    def __init__(
        self,
        Y: ArrayLike,
        *,
        shared: Sequence[Term] = (),
        pooled: Sequence[Term] = (),
        own: Sequence[Term] = (),
        factors: int | None = 0,
        noise: Noise = Gaussian(),
        transform: str | float | Logit | None = None,
        bounds: Bounds | None = None,
        zeros: Zeros | None = None,
        headroom: float | None = None,
        proportional: bool | None = None,
        shard: bool = False,
    ) -> None:
        (series, names), terms = as_panel(Y), as_roles(shared, pooled, own)
        check_part("noise", noise, Noise, "Gaussian")
        index, power = series.index, as_power(transform, noise)
        noise = building.noise_by_series(noise, {}, index, names, ~np.isnan(series.values))
        observation = Observation.asked(transform, bounds, zeros, headroom)
        observation, z = on_scale(series, names, noise, observation, power)
        signal = noise.rough_signal(z)
        middle = pd.DataFrame(signal).diff().median(axis=1).fillna(0).cumsum().to_numpy()
        setting = Setting(dataclasses.replace(series, values=middle), middle, 0.0, 1.0, ())
        parts = [level_of(len(index))]
        parts += [p for role in ROLES for p in parts_of(terms[role], role, setting, series, names)]
        check_parts(parts, factors, z.shape)

        has_traits = any(part.is_trait.any() for part in parts)
        scaling = None if proportional is None else check_flag("proportional", proportional)
        if scaling is None and (power == 0 or has_traits or not noise.standardises):
            scaling = False
        options = {"has_units": noise.standardises, "proportional": scaling}
        units, fit = building.units_and_fit(signal, parts, **options)  # type: ignore[arg-type]
        response = units.response(z)
        factors = building.count_factors(parts, fit) if factors is None else int(factors)
        between = np.concatenate([[True], *(part.is_trait for part in parts[1:])])  # the series
        reach = np.where(between, max(float(root_mean_square(fit.coefficients[:, 0])), 1), 1.0)

        given = {role: tuple(p.given for p in parts[1:] if p.role == role) for role in ROLES}
        arguments = {"Y": pd.DataFrame(series.values, index, names), "factors": factors} | {
            "noise": map_along_time(lambda _, x, fill: pd.DataFrame(x, index, names), noise),
            "transform": transform,
            "bounds": as_bounds(bounds),
            "zeros": zeros,
            "headroom": headroom,
            "proportional": proportional,
            "shard": check_flag("shard", shard),
        }
        vars(self).update(
            response=response,
            centre=units.scales * units.middle,
            scale=units.scales,
            unit=np.median(units.scales),
            power=power,
            observation=observation,
            parts=tuple(parts),
            reach=reach,
            guess=fit.coefficients,
            rows=building.rows_of(response, parts, noise, units, fit),
            shared=building.layers_of(parts, fit, factors),
            shard=bool(shard),
            extra={},
            series=series,
            setting=setting,
            planned=planned_of(terms, series, names),
            arguments=arguments | given,  # type: ignore[operator]
            labels=labels_of(parts, names, factors),
        )

    # Its static columns.

    @property
    def is_common(self) -> np.ndarray:
        return np.repeat([part.is_common for part in self.parts], self._widths)

    @property
    def is_own(self) -> np.ndarray:
        return np.repeat([part.is_own for part in self.parts], self._widths)

    @property
    def groups(self) -> np.ndarray:
        """A series is odd in all of a term's columns at once, but in each predictor by itself."""
        starts = [(j == 0 or p.is_regression) for p in self.parts for j in range(len(p.units))]
        return np.cumsum(starts) - 1

    @property
    def is_uniform(self) -> np.ndarray:
        """Whether a column is the same in every series."""
        return np.repeat([part.loadings.ndim == 2 for part in self.parts], self._widths)

    def uniform_columns(self, kind: Literal["is_common", "is_own"]) -> Array:
        return jnp.hstack(
            [p.loadings for p in self.parts if getattr(p, kind) and p.loadings.ndim == 2]
        )

    def by_part(self, values: Array) -> list[Array]:
        return jnp.split(values, np.cumsum(self._widths)[:-1], axis=-1)

    @property
    def _widths(self) -> list[int]:
        return [len(part.units) for part in self.parts]

    # The sweep.

    @property
    def first_row(self) -> Layer:
        return jax.tree.map(lambda leaf: leaf[0], self.rows)

    @property
    def noise(self) -> Noise:
        """That of all the series, along a first axis."""
        return self.rows.noise.noise  # type: ignore[attr-defined]

    @property
    def default_steps(self) -> tuple[Step, ...]:
        return move_hyperparameters, draw_effects, draw_shared, draw_own

    def init(self, key: Array) -> PanelState:
        """A starting point, which differs between chains."""
        model: Panel = strongly_typed(self)
        start = hyperparameters.starting(model.first_row)
        return model._filled(Layer.init, effects.starting(model, model.guess), start, key)

    def sweep(self, state: PanelState, key: Array) -> PanelState:
        """One sweep of a state that is this model's own."""
        return compose(*self.steps)(state, key)

    def adopt(self, state: PanelState, key: Array) -> PanelState:
        """The state with this model's data. It keeps its numbers, so give it a warm-up."""
        if not isinstance(state, PanelState):
            raise TypeError(f"Expected a state, as from model.init(key), not {type(state)}.")
        old, state = state.model, strongly_typed(state)
        new = strongly_typed(self.replace(custom_steps=old.custom_steps, extra=old.extra))
        adoption.check_same_form(new, old)

        def converted() -> PanelState:
            rows = state.rows.replace(y=new.response.T)
            return state.replace(model=new, rows=rows).map_rows(State.refreshed, key)

        return lax.cond(adoption.mark_of(new) != adoption.mark_of(old), converted, lambda: state)

    def stretched(self, state: PanelState, seen: int) -> PanelState:
        """A state of this model, from one of its first `seen` times. The last is repeated."""

        def stretch(leaf: Array, like: jax.ShapeDtypeStruct) -> Array:
            for axis, size in enumerate(like.shape):
                leaf = jnp.take(leaf, np.arange(size), axis, mode="clip")
            return leaf

        key, model = jax.random.key(0), strongly_typed(self)
        shapes = jax.eval_shape(model.init, key).replace(model=None)
        longer = jax.tree.map(stretch, state.replace(model=None), shapes).replace(model=model)
        longer = longer.replace(rows=longer.rows.replace(y=model.response.T))
        return jax.jit(lambda own: own.map_rows(State.refreshed, key))(longer)

    def simulate(self, key: Array) -> PanelState:
        """Parameters and data from the prior. Missing values stay missing."""
        model: Panel = strongly_typed(self)
        effect_key, hyper_key, key = jax.random.split(fast_key(key), 3)
        drawn = hyperparameters.simulated(model.first_row, hyper_key)
        return model._filled(Layer.simulate, effects.simulated(model, effect_key), drawn, key)

    def redraw_data(self, state: PanelState, key: Array) -> PanelState:
        """New data given the parameters."""
        return state.map_rows(lambda row, key: row.model.redraw_data(row, key), key)

    def state_of(self, found: Effects, layers: tuple[State, ...], rows: State) -> PanelState:
        start = hyperparameters.starting(self.first_row)
        tuning = Tuning.start(np.eye(len(ravel_pytree(start.of_narrow_terms(self.first_row))[0])))
        parts = {"effects": found, "hyperparameters": start, "layers": layers, "rows": rows}
        return PanelState(model=self, extra=self.extra, tuning=tuning, **parts)  # type: ignore[arg-type]

    def _filled(
        self,
        make: Callable[[Layer, Array], State],
        found: Effects,
        shared: hyperparameters.Hyperparameters,
        key: Array,
    ) -> PanelState:
        def of_layer(entry: tuple[Layer, Array]) -> State:
            # Its moves are those that it makes beside the rest of the panel.
            state = make(entry[0].beside([Given(whole=Block(), name="given")]), entry[1])
            return state.replace(model=None, components=state.components[:-1])

        row_key, *keys = jax.random.split(fast_key(key), 1 + len(self.shared))
        layers = tuple(
            lax.map(of_layer, (own.layers, jax.random.split(own_key, len(own.weights))))
            for own, own_key in zip(self.shared, keys, strict=True)
        )
        blank = State(**dict.fromkeys(f.name for f in dataclasses.fields(State)))  # type: ignore[arg-type]
        state = self.state_of(found, layers, blank).replace(hyperparameters=shared)
        return strongly_typed(state.map_rows(lambda row, key: make(row.model, key), row_key))

    # Forecasts.

    @property
    def predictors(self) -> list[str]:
        """The columns of X. A forecast needs all but the traits."""
        return list(dict.fromkeys(name for part in self.parts for name in part.predictors))

    def ahead(self, index: pd.Index, inputs: Mapping[str, object]) -> Self:
        """The model over the future times `index`; see `Model.ahead`."""
        given = self.planned if inputs.get("X") is None else inputs["X"]
        names, X = self.labels["series"], self._future_predictors(given, index)
        parts = tuple(part.ahead(self.setting, index, X, names) for part in self.parts)
        y = np.asarray(inputs.get("y", np.full((len(index), len(names)), np.nan)))
        observation = self.observation.ahead(self.series, index, y)
        z = transform.forward(observation.amounts(y.T).T, self.power)
        response = (z - self.centre) / self.scale
        noise = self._future_noise(inputs, index, np.ones(y.shape, bool))
        for i, name in enumerate(names):
            naming(name, building.noise_of(noise, i).check, y[:, i], index)
        return self.replace(
            response=response,
            observation=observation,
            parts=parts,
            rows=building.rows_ahead(self.rows, parts, noise, np.asarray(response)),
            shared=tuple(building.layers_ahead(own, parts) for own in self.shared),
            is_ahead=True,
        )

    def future_tables(
        self, inputs: Mapping[str, object], index: pd.Index
    ) -> dict[str, pd.DataFrame]:
        """X and the side inputs at these times, in the form that `arguments` has them."""
        names, X = self.labels["series"], self._future_predictors(inputs.get("X"), index)
        for part in (part for part in self.parts if part.predictors):
            X |= dict(
                zip(
                    part.predictors, np.moveaxis(part.with_traits(X, len(index)), 2, 0), strict=True
                )
            )
        tables = {"X": as_table(np.stack(list(X.values()), 2), index, names, list(X))} if X else {}
        noise = self._future_noise(inputs, index, np.zeros((len(index), len(names)), bool))
        map_along_time(
            lambda name, x, _: tables.update({name: pd.DataFrame(x, index, names)}), noise
        )
        return tables

    def _future_predictors(self, X: object, index: pd.Index) -> dict[str, np.ndarray]:
        """Those that X has, each of shape (time, series)."""
        if X is None:
            return {}
        if not self.predictors:
            raise ValueError("This Panel has no predictors. Leave X out.")
        values, columns = by_series(X, index, self.labels["series"])
        if columns == [f"x{j}" for j in range(len(self.predictors))]:
            columns = self.predictors
        return dict(zip(columns, np.moveaxis(values, 2, 0), strict=True))

    def _future_noise(
        self, inputs: Mapping[str, object], index: pd.Index, seen: np.ndarray
    ) -> Noise:
        """With its side inputs at these times, each of shape (time, series)."""
        noise, names, needed = self.arguments["noise"], self.labels["series"], []
        map_along_time(lambda name, *_: needed.append(name), noise)
        if unknown := inputs.keys() - {"X", "y", *needed}:
            raise TypeError(f"A forecast of this model does not take {min(unknown)}=.")
        for name in set(needed) - inputs.keys():
            raise ValueError(f"A forecast needs the future {name}. Pass {name}= with it.")
        return building.noise_by_series(noise, inputs, index, names, seen)

    def forecast(self, draw: dict[str, Array], key: Array) -> PanelState:
        """On a model from `ahead`: a state that goes on from a recorded draw."""
        return draws.forecast(self, draw, key)

    # The draws.

    def record(self, state: PanelState, key: Array) -> dict[str, Array]:
        """One draw on the standardised scale; `variables` leads to the user's units."""
        return (draws.observations if self.is_ahead else draws.record)(state, key)

    def acceptance(self, state: PanelState) -> dict[str, Array]:
        """The share of its proposals that each Metropolis move last accepted, over all series."""
        shares = {name: jnp.mean(own.acceptance) for name, own in state.rows.tuning.items()}
        shares["hyperparameters"] = state.tuning.acceptance
        return {f"acceptance_{name}": share for name, share in shares.items()}

    @property
    def variables(self) -> dict[str, Variable]:
        return (draws.observed_variables if self.is_ahead else draws.variables)(self)

    @property
    def is_large(self) -> bool:
        """Then a fit by default keeps no draws of each series' paths, but its signal's summary."""
        return self.response.size > LARGE

    @property
    def constant_data(self) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        data: dict[str, tuple[tuple[str, ...], np.ndarray]] = {}
        data["relative_scale"] = ("series",), np.asarray(self.scale / self.unit)
        if (zeros := self.observation.zeros) is not None:
            data["zero_probability"] = draws.EACH, zeros.zero_probability
        if self.arguments["factors"]:
            data["factor_weights"] = ("factor", "series"), np.asarray(self.shared[0].weights[1:, 0])
        for part in self.parts:
            if isinstance(part.given, Regression):
                X = part.given.X.to_numpy().reshape(part.loadings.shape)
                data[f"{part.title}_X"] = (*draws.EACH, f"{part.title}_coef"), X
        return data

    @property
    def attrs(self) -> dict[str, object]:
        own: dict[str, object] = {"model": "Panel", "noise": type(self.noise).__name__}
        own |= {role: [part.name for part in self.parts[1:] if part.role == role] for role in ROLES}
        if (logit := self.observation.logit) is not None:
            own["logit"] = [logit.lower, logit.upper]
        if self.observation.zeros is not None:
            own["zeros"] = True
        return own | {"power": self.power, "factors": self.arguments["factors"]}

    @property
    def default_thin(self) -> int:
        return 2

    @property
    def default_warmup(self) -> int:
        return 600

    def padded(self, length: int) -> NoReturn:
        raise NotImplementedError("Running it costs more than compiling it.")

    def __repr__(self) -> str:
        if self.arguments is None:
            return f"Panel(shape={np.shape(self.response)})"
        lines = [*(f"# {note}" for note in self.notes), "dsp.Panel(\n    Y,"]
        for role in filter(self.arguments.get, ROLES):
            parts = (part for part in self.parts[1:] if part.role == role)
            lines += [f"    {role}=[", *(f"        {self._code_of(p)}," for p in parts), "    ],"]
        for name, default in (Panel.__init__.__kwdefaults__ or {}).items():
            if name not in ROLES and (code := as_code(self.arguments[name])) != as_code(default):
                lines.append(f"    {name}={code},")
        return "\n".join([*lines, ")"])

    def _code_of(self, part: Part) -> str:
        code = as_code(part.given, indent=8)
        if not isinstance(part.given, Regression | Smooth):
            return code
        own = (
            "X"
            if part.predictors == self.predictors
            else f"X[{['unique_id', 'ds', *part.predictors]}]"
        )
        return re.sub(r"\b[Xx]\b", lambda _: own, code, count=1)
