"""A sweep as a list that can be printed and changed, and scales that are learned and frozen."""

import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest

import dspjax as dsp
from dspjax import adaptation
from dspjax.moves.metropolis import Metropolis
from dspjax.sampling.job import Job
from dspjax.sampling.settings import Settings
from dspjax.terms import Autocorrelation, Block, Season, Term, Trend

KEY, TIMES = jax.random.key(0), np.arange(60)
Y = pd.Series(np.random.default_rng(0).normal(TIMES / 10 + np.resize([6, -3, -3], 60)))
MODEL = dsp.Additive(Y, [Trend(), Season(3), Autocorrelation(1)], noise=dsp.Outliers())
TREND = dsp.TrendFilter(Y[:20], order=1, prior=dsp.Horseshoe(mu=-3.0))


def traced(model, steps):
    return jax.eval_shape(model.with_steps(steps).sweep, jax.eval_shape(model.init, KEY), KEY)


def test_the_printed_plan_says_what_each_move_updates_and_integrates_out():
    rows = str(MODEL.plan).splitlines()
    assert len(rows) == 1 + len(MODEL.plan)
    assert MODEL.plan.names[:5] == ["sites", "trades", "terms", "wide_terms", "draw_states"]
    assert "trend, autocorrelation, noise" in rows[2] and "season_3" not in rows[2]
    assert rows[3].count("season_3") == 2
    assert MODEL.steps[0] is dsp.steps.collapsed_moves
    assert MODEL.with_steps(MODEL.plan).plan == MODEL.plan


def test_a_move_can_be_dropped_repeated_or_put_elsewhere():
    sites, terms, wide, *rest = MODEL.plan.without("trades")
    assert sites.__name__ == "sites"
    state = traced(MODEL, [terms, sites, terms, wide, *rest])
    assert set(state.tuning) == {"sites", "trades", "terms", "wide_terms"}
    with pytest.raises(ValueError, match=r"no 'trade'\. Choose from sites, trades"):
        MODEL.plan.without("trade")


def test_a_move_that_only_other_models_have_can_be_left_out():
    plan = dsp.Additive(Y, [Trend()]).plan
    assert "trades" not in plan.names and plan.without("trades") == plan


def test_the_order_check_sees_each_move():
    sites, terms, wide, *rest = MODEL.plan
    with pytest.raises(ValueError, match="terms reads the states, which wide_terms has left"):
        traced(MODEL, [sites, wide, terms, *rest])
    with pytest.raises(ValueError, match="draw_h reads the states"):
        traced(MODEL, [sites, terms, *rest[1:]])
    long = dsp.Additive(np.resize(Y, 600), [Trend()])
    windows, terms, *rest = long.plan
    with pytest.raises(ValueError, match="sites reads the states, which terms has left"):
        traced(long, [terms, windows, *rest])


def test_collapsed_moves_serves_a_model_of_the_papers_kernel_too():
    model = dsp.TrendFilter(Y, kernel="gibbs")
    assert traced(model, dsp.TrendFilter(Y).steps).tuning == {}


def test_sample_leaves_out_the_trades_unless_a_step_stands_out():
    def names(y):
        model = dsp.Additive(y, MODEL.terms, noise=dsp.Outliers())
        settings = Settings(keep=["trend", "acceptance_trades"]).for_model(model, 10)
        return Job(model, settings, 10).sampled.plan.names

    assert "trades" not in names(Y)
    assert "trades" in names(Y + 12 * (TIMES > 30))


def test_a_large_term_of_the_users_is_wide():
    class Shift(Term):
        def block(self, values):
            return Block(loadings=np.eye(30)[0], transition=np.eye(30, k=-1), variances=1.0)

    assert dsp.Additive(Y, [Trend(), Shift()]).plan[0].integrated == (0,)


@pytest.mark.parametrize(
    "general",
    [{"selection": [[2.0]]}, {"initial_mean": [1.0]}, {"transition": np.ones((60, 1, 1))}],
)
def test_a_terms_block_that_its_sampler_cannot_serve_is_refused(general):
    class General(Term):
        def block(self, values):
            return Block(loadings=[1.0], variances=1.0, **general)

    with pytest.raises(ValueError, match="general must have a constant transition"):
        jax.eval_shape(dsp.Additive(Y, [General()]).init, KEY)


def test_a_step_size_is_learned_in_the_warm_up_alone():
    def run(warmup, thin=1):
        state, draws = dsp.run(TREND, KEY, draws=600, warmup=warmup, thin=thin)
        return float(state.tuning["hamiltonian"].scale), draws

    assert run(0)[0] == 1
    scale, draws = run(adaptation.SWEEPS)
    assert scale != 1 and scale == run(adaptation.SWEEPS + 70, thin=2)[0]
    assert 0.7 < draws["acceptance_hamiltonian"].mean() < 0.9


@pytest.mark.slow
def test_the_walk_learns_a_scale_far_from_its_default():
    y = np.cumsum(np.random.default_rng(0).normal(50, 1, 200))
    state, _ = dsp.run(dsp.Additive(y, [Trend(), Autocorrelation(1)]), KEY, draws=300, warmup=300)
    model = state.model.with_steps(
        [
            dataclasses.replace(
                walk := state.model.plan[1], kernels=(("terms", Metropolis(walks=walk.size)),)
            ),
            dsp.steps.draw_states,
        ]
    )
    rates = dsp.run(model, KEY, draws=300, warmup=0, state=state)[1]["acceptance_terms"]
    assert 0.15 < rates.mean() < 0.4
