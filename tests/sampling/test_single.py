import signal
import subprocess
import time
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import dspjax as dsp
from dspjax.mcmc import schedule
from dspjax.posterior.arviz_compat import as_fit, groups_of
from dspjax.posterior.convergence import ConvergenceWarning, convergence_problem
from dspjax.posterior.storage import load, read_attrs, save
from dspjax.sampling import checkpoint, fingerprint, sample
from dspjax.sampling.recorder import Recorder
from dspjax.sampling.settings import Settings
from tests.mcmc.toy import Toy, Y, draw_beta, draw_mu, exact_posterior
from tests.sampling.helpers import assert_same_fit, python

pytestmark = pytest.mark.filterwarnings("ignore::dspjax.posterior.convergence.ConvergenceWarning")
DATES = pd.date_range("2021-03-26", periods=6, tz="Europe/Paris")
MODEL = Toy(pd.Series(1e9 + 7 * Y, DATES, name="load"), shift=1e9, scale=7)


@pytest.mark.parametrize("options", [{}, {"dtype": "float32"}, {"vectorize": True}], ids=str)
def test_draws_match_the_exact_posterior(options):
    with jax.enable_x64(False), warnings.catch_warnings(action="error"):
        fit = sample(MODEL, draws=2500, thin=4, **options)
    draws = np.dstack([fit.posterior["mu"], fit.posterior["beta"]]).reshape(10_000, -1)
    mean, sd = exact_posterior(MODEL)
    assert np.abs((draws.mean(0) - mean) / sd).max() < 4.5 / 100
    np.testing.assert_allclose(draws.std(0), sd, rtol=4.5 / 141)
    assert fit.sampler_state["beta"].dtype == options.get("dtype", "float64")
    assert len(np.unique(fit.posterior["mu"][:, 0])) == 4


@pytest.mark.filterwarnings("ignore")
def test_arviz_takes_the_fit():
    import arviz as az

    fit = sample(MODEL, draws=300)
    assert fit.posterior["beta"].dims == ("chain", "draw", "time")
    assert fit.log_likelihood["y"].shape == (4, 300, 5)
    np.testing.assert_array_equal(fit.constant_data["y"], MODEL.series.values)
    assert fit.sample_stats["sweeps"][0, :2].values.tolist() == [22, 24]
    assert (fit.attrs["model"], fit.attrs["thin"], fit.attrs["time_step"]) == ("Toy", 2, "1 day")
    assert len(az.summary(fit)) == 8
    assert az.rhat(fit)["beta"].max() < 1.05
    assert az.loo(fit).n_data_points == 5


def test_draws_depend_on_the_seed_but_not_on_the_bar_or_the_chunks(monkeypatch, capsys):
    quiet = sample(MODEL, draws=300, thin=3)
    assert capsys.readouterr().err == ""
    assert not np.isin(
        sample(MODEL, draws=300, seed=1).posterior["mu"], quiet.posterior["mu"]
    ).any()
    monkeypatch.setattr(schedule, "ROUND_SECONDS", 0)
    assert_same_fit(sample(MODEL, draws=300, thin=3, progress=True), quiet)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize("vectorize", [False, True])
def test_the_sweep_is_traced_and_compiled_once(vectorize, monkeypatch):
    """But for the trace that identifies the user's code."""
    monkeypatch.setattr(fingerprint, "trace_of", lambda model: fingerprint.Trace("same", False))
    traces, compilations = [], []

    def noted(state, key):
        traces.append(None)
        return draw_mu(state, key)

    def listen(event, *_, **details):
        if event.endswith("backend_compile_duration"):
            compilations.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        fit = sample(Toy(Y, steps=(noted,)), draws=300, vectorize=vectorize)
        sample(fit, model=Toy(Y, steps=(noted,)), draws=3, vectorize=vectorize)
        sample(Toy(Y[::-1], steps=(noted,)), draws=7, warmup=0, thin=5, vectorize=vectorize)
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert len(traces) == 1
    assert len(compilations) == 2, compilations  # init and the sweep


def test_keep_chooses_variables_and_changes_no_draw():
    fit = sample(MODEL, draws=20, keep=["mu"])
    assert list(fit.posterior.data_vars) == ["mu"]
    assert "log_likelihood" not in groups_of(fit)
    np.testing.assert_allclose(fit.posterior["mu"], sample(MODEL, draws=20).posterior["mu"], 1e-15)


def test_summary_only_agrees_with_the_draws():
    fit = sample(MODEL, summary_only=True, level=0.9)
    draws = sample(MODEL).posterior["beta"].values.reshape(4000, -1) - 1e9
    mean, sd, *interval = fit.summary["beta"].sel(statistic=["mean", "sd", "lower", "upper"]).values
    np.testing.assert_allclose(mean - 1e9, draws.mean(0), atol=1e-4)
    np.testing.assert_allclose(sd, draws.std(0, ddof=1), rtol=1e-5)
    assert np.abs((np.array(interval) - 1e9 - np.quantile(draws, [0.05, 0.95], 0)) / sd).max() < 0.1
    assert set(fit.posterior.data_vars) == {"mu", "sigma"}


@pytest.mark.parametrize(
    ("options", "first"), [({}, 30), ({"summary_only": True}, 30), ({"summary_only": True}, 2)]
)
def test_a_saved_fit_continues_as_a_longer_run(options, first, tmp_path):
    save(sample(MODEL, seed=3, draws=first, chains=3, **options), tmp_path / "fit.nc")
    fit = load(tmp_path / "fit.nc")
    longer = sample(fit, draws=50 - first, model=MODEL)
    assert_same_fit(longer, sample(MODEL, seed=3, draws=50, chains=3, **options))
    assert_same_fit(fit, load(tmp_path / "fit.nc"))


def test_a_fit_is_not_continued_wrongly():
    fit = sample(MODEL, draws=20)
    with pytest.raises(ValueError, match=r"Toy is not part of dspjax.*model="):
        sample(fit)
    with pytest.raises(ValueError, match="other data"):
        sample(fit, model=Toy(Y))
    with pytest.raises(ValueError, match="not the model of this fit"):
        sample(fit, model=MODEL.replace(sigma=np.float64(2)))
    with pytest.raises(ValueError, match="has thin=2"):
        sample(fit, model=MODEL, thin=3)
    cut = fit.isel(draw=slice(5))
    cut.attrs = fit.attrs
    with pytest.raises(ValueError, match="were removed"):
        sample(cut, model=MODEL)


def test_ctrl_c_returns_draws_that_can_be_continued(monkeypatch):
    append = Recorder.append

    def interrupted(recorder, traces):
        signal.raise_signal(signal.SIGINT)
        append(recorder, traces)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="Interrupted"):
        patch.setattr(Recorder, "append", interrupted)
        fit = sample(MODEL, draws=600)
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler
    count = fit.posterior.sizes["draw"]
    assert 0 < count < 600
    assert_same_fit(sample(fit, model=MODEL, draws=600 - count), sample(MODEL, draws=600))


@pytest.mark.parametrize("summary_only", [False, True])
def test_a_checkpoint_from_warm_up_resumes(summary_only, monkeypatch, tmp_path):
    def save_and_crash(fit, path):
        save(fit, path)
        raise SystemExit

    options = {"draws": 20, "summary_only": summary_only}
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(checkpoint, "save", save_and_crash)
        sample(MODEL, checkpoint=tmp_path / "c.nc", checkpoint_every=0, **options)
    assert read_attrs(tmp_path / "c.nc")["draws"] == 0
    assert_same_fit(
        sample(MODEL, checkpoint=tmp_path / "c.nc", **options), sample(MODEL, **options)
    )


KILLED = """
import sys
from dspjax.sampling import sample
from tests.mcmc.toy import Toy, Y
sample(Toy(Y), draws=20_000, checkpoint=sys.argv[1], checkpoint_every=0)
"""


def test_after_sigkill_the_same_call_gives_the_draws_of_an_unbroken_run(tmp_path):
    path = tmp_path / "run.nc"
    with subprocess.Popen(**python(KILLED, path)) as process:
        try:
            while process.poll() is None and not (path.exists() and path.stat().st_size > 500_000):
                time.sleep(0.02)
        finally:
            process.kill()
    assert 0 < read_attrs(path)["draws"] < 20_000
    unbroken = sample(Toy(Y), draws=20_000)
    assert_same_fit(sample(Toy(Y), draws=20_000, checkpoint=path), unbroken)
    assert_same_fit(load(path), unbroken)
    assert list(tmp_path.iterdir()) == [path]


def test_a_checkpoint_of_another_run_is_refused_and_kept(tmp_path):
    path = tmp_path / "run.nc"
    sample(Toy(Y), draws=20, checkpoint=path)
    before = path.read_bytes()
    for model, options, message in [
        (Toy(Y + 1), {}, "other data"),
        (Toy(Y, steps=(draw_mu, draw_beta)), {}, "another model"),
        (Toy(Y), {"seed": 1}, "seed=0, not 1"),
        (Toy(Y), {"draws": 10}, "a longer run"),
    ]:
        with pytest.raises(ValueError, match=message):
            sample(model, checkpoint=path, **{"draws": 20} | options)
    assert path.read_bytes() == before


def test_a_full_disk_costs_no_draws(monkeypatch, tmp_path):
    def full(fit, path):
        raise OSError("No space left on device")

    monkeypatch.setattr(checkpoint, "save", full)
    with pytest.warns(RuntimeWarning, match="No space left"):
        assert sample(MODEL, draws=20, checkpoint=tmp_path / "c.nc").attrs["draws"] == 20


def test_chains_that_never_meet_are_reported():
    with pytest.warns(ConvergenceWarning, match=r"disagree on beta.*thin=8"):
        sample(Toy(Y, steps=()), summary_only=True)


def test_a_draw_that_is_not_finite_raises():
    def overflow(state, key):
        return state.replace(mu=jnp.where(state.extra["sweeps"] > 25, jnp.inf, 0.0))

    with pytest.raises(FloatingPointError, match="mu is not finite in draw 3 of chain 0"):
        sample(Toy(Y, steps=(overflow,)))


def test_what_cannot_fit_in_memory_is_refused():
    with pytest.raises(MemoryError, match=r"take 9,600\.\d GB.*keep=.*summary_only"):
        sample(Toy(np.zeros(100_000)), draws=1_000_000)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"chains": 0}, "chains must be"),
        ({"draws": 2.5}, "draws must be"),
        ({"seed": None}, "seed must be"),
        ({"dtype": "float16"}, "dtype must be"),
        ({"level": 95}, "level must"),
        ({"keep": ["beat"]}, "'beat'"),
        ({"thin": 10**9}, "over the limit"),
        ({"keep": ["log_likelihood"], "summary_only": True}, "cannot keep"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        sample(MODEL, **options)


def test_data_in_place_of_a_model_are_refused():
    with pytest.raises(TypeError, match="TrendFilter"):
        sample(Y)


def test_one_chain_that_never_moves_is_reported_when_continued_too():
    model = Toy(Y, steps=())
    with pytest.warns(ConvergenceWarning, match="beta never moved"):
        fit = sample(model, chains=1, draws=20)
    with pytest.warns(ConvergenceWarning, match="beta never moved") as caught:
        sample(fit, model=model, draws=20)
    assert "sigma" not in str(caught[0].message)


def test_summary_only_probes_a_time_varying_sigma_and_continues_a_fit_that_did_not():
    model = dsp.TrendFilter(Y, noise=dsp.StochasticVolatility())
    shapes = dict.fromkeys(["beta", "sigma"], np.zeros(6))
    first, second = (Recorder(model, shapes, Settings(summary_only=True), 200) for _ in range(2))
    trace = dict(
        zip(
            shapes, np.random.default_rng(0).normal(size=(4, 2, 200, 6)).swapaxes(0, 1), strict=True
        )
    )
    trace["sigma"][0, :, 3] += 5
    first.allocate()
    first.append(trace)
    groups = first.groups()
    assert "disagree on sigma[3]" in convergence_problem(as_fit(groups, {}))
    groups["sample_stats"] = groups["sample_stats"].drop_dims("sigma_element")
    second.allocate()
    second.restore(groups, 200)
    assert list(second.groups()["sample_stats"]) == ["beta_probes"]
