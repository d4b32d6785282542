"""Related series, whose terms are shared by all, pooled toward a common one, or each one's own."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax
from numpy.typing import ArrayLike

from dspjax.checks import check_flag, check_part
from dspjax.data.panels import as_panel, as_table, by_series, rows_after
from dspjax.mcmc.loop import strongly_typed
from dspjax.mcmc.protocol import Step
from dspjax.models.base import FutureInputs, Recorded
from dspjax.models.design import AutoCall, ConstantData, Design, auto_call_for
from dspjax.models.panel import building, draws, effects, hyperparameters
from dspjax.models.panel.effects import draw_effects
from dspjax.models.panel.inputs import as_roles, check_parts, labels_of, on_scale, planned_of
from dspjax.models.panel.layer import Given, beside
from dspjax.models.panel.own import move_hyperparameters
from dspjax.models.panel.parts import ROLES, level_of, parts_of
from dspjax.models.panel.shared import draw_shared
from dspjax.models.panel.state import Effects, PanelArrays, PanelState, with_common
from dspjax.models.printing import call_of, code_of
from dspjax.models.rows import EACH, bare, draw_own
from dspjax.models.several_inputs import naming
from dspjax.models.sweep import start
from dspjax.models.sweep.state import State, TermSum
from dspjax.noise.base import Noise
from dspjax.noise.gaussian import Gaussian
from dspjax.observation.link import Bounds, Observation, Transform, as_bounds
from dspjax.observation.zeros import Zeros
from dspjax.pytree import host, map_along_time, static
from dspjax.random.keys import fast_key
from dspjax.statespace.system import Block
from dspjax.terms import Regression, Term
from dspjax.terms.season import periods_of
from dspjax.terms.state import Setting
from dspjax.variables import Variable, root_mean_square

LARGE = 10_000
"""A panel of more values than this has its paths summarised."""


class Panel(PanelArrays):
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

    is_ahead: bool = static(default=False)
    setting: Setting = host()

    def __init__(
        self,
        Y: ArrayLike,
        *,
        shared: Sequence[Term] = (),
        pooled: Sequence[Term] = (),
        own: Sequence[Term] = (),
        factors: int | None = 0,
        noise: Noise = Gaussian(),
        transform: Transform = None,
        bounds: Bounds | None = None,
        zeros: Zeros | None = None,
        headroom: float | None = None,
        proportional: bool | None = None,
        shard: bool = False,
    ) -> None:
        (series, names), terms = as_panel(Y), as_roles(shared, pooled, own)
        check_part("noise", noise, Noise, "Gaussian")
        index, observation = (
            series.index,
            Observation.from_options(noise, transform, bounds, zeros, headroom),
        )
        noise = building.noise_by_series(noise, {}, index, names, ~np.isnan(series.values))
        observation, z = on_scale(series, names, noise, observation)
        signal = noise.rough_signal(z)
        middle = pd.DataFrame(signal).diff().median(axis=1).fillna(0).cumsum().to_numpy()
        setting = Setting[Term](dataclasses.replace(series, values=middle), middle, 0.0, 1.0, ())
        parts = [level_of(len(index))]
        parts += [p for role in ROLES for p in parts_of(terms[role], role, setting, series, names)]
        check_parts(parts, factors, z.shape)

        has_traits = any(part.is_trait.any() for part in parts)
        scaling = None if proportional is None else check_flag("proportional", proportional)
        if scaling is None and (observation.power == 0 or has_traits or not noise.standardises):
            scaling = False
        options = {"has_units": noise.standardises, "proportional": scaling}
        units, fit = building.units_and_fit(signal, parts, **options)  # type: ignore[arg-type]
        response = units.response(z)
        factors = building.count_factors(parts, fit) if factors is None else int(factors)
        between = np.concatenate([[True], *(part.is_trait for part in parts[1:])])  # the series
        reach = np.where(between, max(float(root_mean_square(fit.coefficients[:, 0])), 1), 1.0)

        given = {str(role): tuple(p.given for p in parts[1:] if p.role == role) for role in ROLES}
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
            observation=observation,
            parts=tuple(parts),
            reach=reach,
            guess=fit.coefficients,
            rows=building.rows_of(response, parts, noise, units, fit),
            shared=building.layers_of(parts, fit, factors),
            shard=bool(shard),
            extra={},
            setting=setting,
        )
        vars(self)["design"] = Design(
            series=series,
            labels=labels_of(parts, names, factors),
            arguments={**arguments, **given},
            constant_data=self._constant_data(factors),
            planned=planned_of(terms, series, names),
        )

    # The sweep.

    @property
    def default_steps(self) -> tuple[Step, ...]:
        return move_hyperparameters, draw_effects, draw_shared, draw_own

    def init(self, key: Array) -> PanelState:
        """A starting point, which differs between chains."""
        model: Panel = strongly_typed(self)
        first = hyperparameters.starting(model.first_row)
        return model._filled(start.init, effects.starting(model, model.guess), first, key)

    def _adopt_rows(self, state: PanelState, old: Self, key: Array) -> PanelState:
        """Keep the state's numbers as they are, so that it needs a warm-up on the new data."""
        return state.refreshed(key)

    def simulate(self, key: Array) -> PanelState:
        """Parameters and data from the prior. Missing values stay missing."""
        model: Panel = strongly_typed(self)
        effect_key, hyper_key, key = jax.random.split(fast_key(key), 3)
        drawn = hyperparameters.simulated(model.first_row, hyper_key)
        state = model._filled(_simulate, effects.simulated(model, effect_key), drawn, key)
        return state.replace(y=state.rows.y.T)

    def redraw_data(self, state: PanelState, key: Array) -> PanelState:
        """New data given the parameters."""
        state = state.map_rows(start.redraw_data, key)
        return state.replace(y=state.rows.y.T)

    def _filled(
        self,
        make: Callable[[TermSum, Array], State],
        found: Effects,
        shared: hyperparameters.Hyperparameters,
        key: Array,
    ) -> PanelState:
        def of_layer(entry: tuple[TermSum, Array]) -> State:
            # Its moves are those that it makes beside the rest of the panel.
            state = make(beside(entry[0], [Given(whole=Block(), name="given")]), entry[1])
            return bare(state.replace(components=state.components[:-1]))

        row_key, *keys = jax.random.split(fast_key(key), 1 + len(self.shared))
        layers = tuple(
            lax.map(of_layer, (own.layers, jax.random.split(own_key, len(own.weights))))
            for own, own_key in zip(self.shared, keys, strict=True)
        )
        blank = State(**dict.fromkeys(f.name for f in dataclasses.fields(State)))  # type: ignore[arg-type]
        state = with_common(self.state_of(found, layers, blank), hyperparameters=shared)
        return strongly_typed(state.map_rows(lambda row, key: make(row.model, key), row_key))

    # Forecasts.

    @property
    def predictors(self) -> list[str]:
        """The columns of X. A forecast needs all but the traits."""
        return list(dict.fromkeys(name for part in self.parts for name in part.predictors))

    @property
    def state_size(self) -> int:
        return self.guess.size

    def with_planned(self, X: pd.DataFrame | None) -> Self:
        return self.with_design(planned=rows_after(X, self.series, self.labels["series"]))

    def ahead(self, index: pd.Index, inputs: FutureInputs) -> Self:
        """The model over the future times `index`; see `Model.ahead`."""
        given = self.design.planned if inputs.get("X") is None else inputs["X"]
        names, X = self.labels["series"], self._future_predictors(given, index)
        parts = tuple(part.ahead(self.setting, index, X, names) for part in self.parts)
        y = np.asarray(inputs.get("y", np.full((len(index), len(names)), np.nan)))
        observation = self.observation.ahead(self.series, index, y)
        response = self.standardised(y)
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

    def future_tables(self, inputs: FutureInputs, index: pd.Index) -> dict[str, pd.DataFrame]:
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

    def _future_noise(self, inputs: FutureInputs, index: pd.Index, seen: np.ndarray) -> Noise:
        """With its side inputs at these times, each of shape (time, series)."""
        noise, names, needed = self.arguments["noise"], self.labels["series"], []
        map_along_time(lambda name, *_: needed.append(name), noise)
        if unknown := inputs.keys() - {"X", "y", *needed}:
            raise TypeError(f"A forecast of this model does not take {min(unknown)}=.")
        for name in set(needed) - inputs.keys():
            raise ValueError(f"A forecast needs the future {name}. Pass {name}= with it.")
        return building.noise_by_series(noise, inputs, index, names, seen)

    def forecast(self, draw: Recorded, key: Array) -> PanelState:
        """On a model from `ahead`: a state that goes on from a recorded draw."""
        return draws.forecast(self, draw, key)

    # What the analyses of a fit need to know.

    @property
    def can_be_shortened(self) -> bool:
        return True

    @property
    def season_periods(self) -> list[float]:
        return periods_of(part.placed for part in self.parts if part.placed)

    @property
    def lacks_bounds(self) -> bool:
        return self.arguments["bounds"] is None

    @property
    def possible_auto_call(self) -> AutoCall | None:
        return auto_call_for(self.arguments, self.arguments["pooled"])

    # The draws.

    def record(self, state: PanelState, key: Array) -> Recorded:
        """One draw on the standardised scale; `variables` leads to the user's units."""
        return (draws.observations if self.is_ahead else draws.record)(state, key)

    def acceptance(self, state: PanelState) -> Recorded:
        """The share of its proposals that each Metropolis move last accepted, over all series."""
        shares = {name: jnp.mean(own.acceptance) for name, own in state.rows.tuning.items()}
        shares["hyperparameters"] = state.common.tuning.acceptance
        return {f"acceptance_{name}": share for name, share in shares.items()}

    @property
    def variables(self) -> dict[str, Variable]:
        return self.observed_variables if self.is_ahead else draws.variables(self)

    @property
    def sure_variables(self) -> dict[str, Variable]:
        return self.observed_variables

    @property
    def is_large(self) -> bool:
        """Then a fit by default keeps no draws of each series' paths, but its signal's summary."""
        return self.response.size > LARGE

    @property
    def attrs(self) -> dict[str, object]:
        own: dict[str, object] = {"model": "Panel", "noise": type(self.noise).__name__}
        own |= {role: [part.name for part in self.parts[1:] if part.role == role] for role in ROLES}
        return own | self.observation.attrs | {"factors": self.arguments["factors"]}

    @property
    def default_thin(self) -> int:
        return 2

    @property
    def default_warmup(self) -> int:
        return 600

    def __repr__(self) -> str:
        if not self.design:
            return f"Panel(shape={np.shape(self.response)})"
        lists: dict[str, list[str]] = {f"{role}=": [] for role in ROLES}
        for part in self.parts[1:]:
            is_all = part.predictors == self.predictors
            columns = None if is_all else ["unique_id", "ds", *part.predictors]
            lists[f"{part.role}="].append(code_of(part.given, columns))
        return call_of(Panel, self.design, "Y", lists)

    def _constant_data(self, factors: int) -> ConstantData:
        data: ConstantData = {"relative_scale": (("series",), self.scale / self.unit)}
        if (zeros := self.observation.zeros) is not None:
            data["zero_probability"] = EACH, zeros.zero_probability
        if factors:
            data["factor_weights"] = ("factor", "series"), self.shared[0].weights[1:, 0]
        for part in self.parts:
            if isinstance(part.given, Regression):
                X = part.given.X.to_numpy().reshape(part.loadings.shape)
                data[f"{part.title}_X"] = (*EACH, f"{part.title}_coef"), X
        return data


def _simulate(layer: TermSum, key: Array) -> State:
    return start.redraw_data(*start.simulate(layer, key))
