"""`Panel`, a hierarchical model of related series, with shared, pooled and own terms.

A "row" is the sum of one series' own time-varying terms, and a "layer" is a sum of common ones. A
"trait" is a predictor that is constant within each series. The docstring of `dspjax.models.panel`
has the model's equation, and the steps of its sweep (one MCMC iteration).
"""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax
from numpy.typing import ArrayLike

from dspjax.checks import check_choice, check_flag, check_part
from dspjax.data.notes import counted
from dspjax.data.panels import as_panel, rows_after
from dspjax.devices import exact_products
from dspjax.filters.system import Block
from dspjax.mcmc.protocol import Step
from dspjax.models.base import FutureInputs, Recorded
from dspjax.models.design import Arguments, AutoCall, ConstantData, Design, auto_call_for
from dspjax.models.panel import building, draws, effects, future, hyperparameters
from dspjax.models.panel.changes import panel_changes
from dspjax.models.panel.effects import draw_effects
from dspjax.models.panel.hyperparameter_moves import move_hyperparameters
from dspjax.models.panel.inputs import (
    as_roles,
    check_parts,
    labels_of,
    noise_by_series,
    on_scale,
    planned_of,
)
from dspjax.models.panel.layer import Given, beside
from dspjax.models.panel.parts import ROLES, setting_of, take_apart
from dspjax.models.panel.shared import draw_shared
from dspjax.models.panel.state import Effects, PanelArrays, PanelState
from dspjax.models.printing import call_of, code_of
from dspjax.models.rows import EACH, draw_own
from dspjax.models.sweep import start
from dspjax.models.sweep.state import State, TermSum
from dspjax.models.words import listed, noise_in_words, scale_in_words, term_in_words
from dspjax.noise.base import Noise
from dspjax.noise.gaussian import Gaussian
from dspjax.noise.in_model import noise_attrs
from dspjax.observation.bounds import Bounds, as_bounds
from dspjax.observation.link import Observation, Transform
from dspjax.observation.zeros import Zeros
from dspjax.pytree import host, map_along_time
from dspjax.random.keys import fast_key
from dspjax.terms import Regression, Term
from dspjax.terms.season import periods_of
from dspjax.terms.state import Setting
from dspjax.variables import Variable

if TYPE_CHECKING:
    import xarray as xr

LARGE = 10_000
"""A panel of more values than this `is_large`, and so has its paths summarised."""
_ROLE_VERBS = {"shared": "share", "pooled": "pool", "own": "each have"}
"""What the series do with the terms of each role."""


class Panel(PanelArrays):
    """A hierarchical model of related series. Printing it gives the code to build it.

    Beside its terms, each series has a level, which is pooled, and a noise of its own. Trends start
    from zero.

    Args:
        Y: A column for each series, or a long frame of `unique_id`, `ds` and `y`. NaN marks a gap,
            a late start or an early end. A series may have no value at all.
        shared: Terms that have one set of states for all the series. The X of any `Regression` is
            a long frame; or has a row for each time; or has a row of traits for each series.
        pooled: Terms that have a set for each series, shrunk toward a common one by a learned
            amount, with heavy tails.
        own: Terms of which the series share only the hyperparameters.
        factors: The number of further paths with the form of the time-varying shared terms, for
            what only some series have in common. Their weights are the principal axes of the
            series' differences. None takes those that stand out from noise, up to 8.
        noise: The noise of each series. Its exposure or trials may have a column for each.
        transform: "log", a Box-Cox power or a `Logit`, as in `Additive`.
        bounds: The lowest and the highest y, or None for either. A draw beyond one is set to it.
        zeros: `Zeros`, to model whether y is 0 apart from how large it is otherwise. Each series
            has its own chances of zero, under a prior that is learned from all.
        headroom: Damps a forecast's highest draws as in `Additive`, above this multiple of the
            largest y of any series.
        proportional: Whether the terms act on each series in proportion to its own scale. By
            default they do if that fits better; but not under a log, for counts, or beside a trait.
        scan: Whether the filters are "sequential" or "parallel" in time. "auto" suits the device.
        shard: Whether to share the series out among the devices, in place of the chains.

    Examples:
        >>> Y = dsp.datasets.us_macro()[["realgdp", "realcons", "realinv"]]
        >>> trend = dsp.terms.Trend()
        >>> model = dsp.Panel(Y, shared=[trend], own=[trend], transform="log")
    """

    setting: Setting = host()
    """The times and the units of a typical series, in which the terms were set up."""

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
        scan: str = "auto",
        shard: bool = False,
    ) -> None:
        (series, names), terms = as_panel(Y), as_roles(shared, pooled, own)
        check_part("noise", noise, Noise, "Gaussian")
        index = series.index
        observation = Observation.from_options(noise, transform, bounds, zeros, headroom)
        noise = noise_by_series(noise, {}, index, names, ~np.isnan(series.values))
        observation, z = on_scale(series, names, noise, observation)
        setting = setting_of(series, np.asarray(noise.rough_signal(z)))
        parts = take_apart(terms, setting, series, names)
        check_parts(parts, factors, z.shape)
        scaling = None if proportional is None else check_flag("proportional", proportional)
        scan = check_choice("scan", scan, ("auto", "sequential", "parallel"))
        shard = check_flag("shard", shard)
        arrays = building.build(
            z, parts, noise, observation, factors=factors, proportional=scaling, shard=shard
        ).with_scans(scan, scan)
        arguments: Arguments = {
            "Y": pd.DataFrame(series.values, index, names),
            "factors": arrays.factor_count,
            "noise": map_along_time(lambda _, x, fill: pd.DataFrame(x, index, names), noise),
            "transform": transform,
            "bounds": as_bounds(bounds),
            "zeros": observation.zeros_argument,
            "headroom": headroom,
            "proportional": proportional,
            "scan": scan,
            "shard": shard,
        }
        for role in ROLES:
            arguments[role] = tuple(part.given for part in parts[1:] if part.role == role)
        design = Design(
            series=series,
            labels=labels_of(parts, names, arrays.factor_count),
            arguments=arguments,
            constant_data=_constant_data(arrays),
            planned=planned_of(terms, series, names),
        )
        vars(self).update(vars(arrays), setting=setting, design=design)

    # The sweep.

    @property
    def default_steps(self) -> tuple[Step, ...]:
        return move_hyperparameters, draw_effects, draw_shared, draw_own

    def init(self, key: Array) -> PanelState:
        first = hyperparameters.starting(self.first_row)
        return self._filled(start.init, effects.starting(self, self.guess), first, key)

    def _adopt_rows(self, state: PanelState, old: Self, key: Array) -> PanelState:
        """Keep the state's numbers as they are, so that it needs a warm-up on the new data."""
        return state.refreshed(key)

    def simulate(self, key: Array) -> PanelState:
        effect_key, hyper_key, key = jax.random.split(fast_key(key), 3)
        drawn = hyperparameters.simulated(self.first_row, hyper_key)
        state = self._filled(
            start.simulate_with_data, effects.simulated(self, effect_key), drawn, key
        )
        return state.replace(y=state.rows.y.T)

    def _filled(
        self,
        make: Callable[[TermSum, Array], State],
        found: Effects,
        at: hyperparameters.Hyperparameters,
        key: Array,
    ) -> PanelState:
        """Assemble a state, each of whose layers and rows is made by `make(sum_of_terms, key)`.

        `found` has the static coefficients, and `at` the hyperparameters.
        """

        def of_layer(entry: tuple[TermSum, Array]) -> State:
            # A common path is swept together with a term that stands for the rest of the model. A
            # dummy of that term gives its state the right proposal scales, and is then dropped.
            state = make(beside(entry[0], [Given(whole=Block(), name="given")]), entry[1])
            return state.replace(components=state.components[:-1])

        row_key, *keys = jax.random.split(fast_key(key), 1 + len(self.shared))
        layers = [
            lax.map(of_layer, (shared.layers, jax.random.split(own_key, len(shared.weights))))
            for shared, own_key in zip(self.shared, keys, strict=True)
        ]
        common = self.common_of(found, at, layers)
        return self.state_of(self.across(make, row_key, self.sums_given(common)), common)

    # Forecasts.

    @property
    def predictors(self) -> list[str]:
        """The names of the columns of X. A forecast needs all but the traits."""
        return list(dict.fromkeys(name for part in self.parts for name in part.predictors))

    @property
    def state_size(self) -> int:
        return self.guess.size

    def with_planned(self, X: pd.DataFrame | None) -> Self:
        return self.with_design(planned=rows_after(X, self.series, self.labels["series"]))

    def ahead(self, index: pd.Index, inputs: FutureInputs) -> Self:
        return future.ahead(self, self.setting, index, inputs)

    def future_tables(self, inputs: FutureInputs, index: pd.Index) -> dict[str, pd.DataFrame]:
        return future.tables(self, inputs, index)

    def forecast(self, draw: Recorded, key: Array) -> PanelState:
        return future.forecast(self, draw, key)

    # What the analyses of a fit need to know.

    @property
    def description(self) -> str:
        clauses = "; they ".join(
            f"{verb} {listed(map(term_in_words, names))}"
            for role, verb in _ROLE_VERBS.items()
            if (names := self._names_by_role[role])
        )
        noise = noise_in_words(self.noise) + scale_in_words(self.observation.attrs)
        text = f"The series {clauses}. They have {noise}."
        if self.factor_count:
            text += f" Some move together, by {counted(self.factor_count, 'factor')}."
        return text

    def changes(
        self, groups: Mapping[str, "xr.Dataset"], times: pd.Index, var: str, min_probability: float
    ) -> pd.DataFrame:
        return panel_changes(groups, self, min_probability)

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

    @exact_products()
    def record(self, state: PanelState, key: Array) -> Recorded:
        # A forecast needs only the signal and y.
        return (draws.observations if self.is_ahead else draws.record)(state, key)

    def acceptance(self, state: PanelState) -> Recorded:
        """Return the share of proposals that each Metropolis move last accepted, in all series."""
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
        return self.response.size > LARGE

    @property
    def attrs(self) -> dict[str, object]:
        own: dict[str, object] = {"model": "Panel", "noise": type(self.noise).__name__}
        own |= self._names_by_role | noise_attrs(self.noise) | self.observation.attrs
        return super().attrs | own | {"factors": self.factor_count, "finds_changes": True}

    @property
    def _names_by_role(self) -> dict[str, list[str]]:
        return {role: [part.name for part in self.parts[1:] if part.role == role] for role in ROLES}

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


def _constant_data(arrays: PanelArrays) -> ConstantData:
    data: ConstantData = {"relative_scale": (("series",), arrays.scale / arrays.unit)}
    if (zeros := arrays.observation.zeros) is not None:
        data["zero_probability"] = EACH, zeros.zero_probability
    if arrays.factor_count:
        data["factor_weights"] = ("factor", "series"), arrays.shared[0].weights[1:, 0]
    for part in arrays.parts:
        if isinstance(part.given, Regression):
            X = np.asarray(part.given.X).reshape(part.loadings.shape)
            data[f"{part.title}_X"] = (*EACH, f"{part.title}_coef"), X
    return data
