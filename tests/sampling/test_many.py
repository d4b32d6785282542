import itertools
import json
import re
import socket
import subprocess

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

from dspjax.choosing import auto
from dspjax.posterior.convergence import ConvergenceWarning
from dspjax.sampling import many, memory, sample, sample_many
from dspjax.sampling.batching import bucket
from dspjax.sampling.fits import file_name
from tests.mcmc.toy import Toy, Y, draw_beta, draw_mu, exact_posterior
from tests.sampling.helpers import assert_same_fit, python

pytestmark = pytest.mark.filterwarnings("ignore::dspjax.posterior.convergence.ConvergenceWarning")
MODELS = {"a": Toy(Y), "A": Toy(Y), "../c": Toy(Y[:4] + 1), 7: Toy(np.tile(Y, 3))}


def test_buckets_are_few_and_waste_a_quarter_at_most():
    lengths = range(32, 4097)
    assert all(length <= bucket(length) <= 1.25 * length for length in lengths)
    assert len(set(map(bucket, lengths))) == 4 * 7 + 1


def test_padding_changes_no_posterior():
    models = {name: MODELS[name] for name in ("../c", 7)}
    fits = sample_many(models, draws=2500, warmup=200, thin=40)
    for name, model in models.items():
        posterior = fits[name].posterior
        draws = np.dstack([posterior["mu"], posterior["beta"]]).reshape(10_000, -1)
        mean, sd = exact_posterior(model)
        assert np.abs((draws.mean(0) - mean) / sd).max() < 5 / 100
        np.testing.assert_allclose(draws.std(0), sd, rtol=5 / 141)


def test_draws_depend_on_the_seed_and_the_name_alone():
    fits = sample_many(MODELS, draws=20, batch_size=3)
    assert list(fits) == list(MODELS)
    assert_same_fit(fits["../c"], sample_many({"../c": MODELS["../c"]}, draws=20)["../c"])
    assert not np.isin(fits["a"].posterior["mu"], fits["A"].posterior["mu"]).any()
    vmapped = sample_many(MODELS, draws=20, vectorize=True, batch_size=3)
    for name in MODELS:
        np.testing.assert_allclose(
            vmapped[name].posterior["beta"], fits[name].posterior["beta"], atol=1e-12
        )


def test_a_padded_fit_continues():
    short, long = (sample_many({"a": Toy(Y)}, draws=draws)["a"] for draws in (10, 25))
    assert_same_fit(sample(short, model=Toy(Y), draws=15), long)


def test_bad_series_are_reported_and_the_others_finish():
    def broken(state, key):
        return state.replace(mu=jnp.ones(2) @ jnp.ones(3))

    models = {
        "empty": lambda: Toy([np.nan] * 6),
        "diverges": Toy(Y, sigma=0),
        "good": lambda: Toy(Y),
        "broken": Toy(Y, steps=(draw_beta, draw_mu, broken)),
        "data": Y,
    }
    with pytest.warns(UserWarning, match="4 series could not be fitted.*'empty'.*missing"):
        fits = sample_many(models, draws=20, batch_size=5)
    assert list(fits) == ["good"]
    assert "Expected a model" in fits.failures["data"]
    with pytest.raises(KeyError, match="not finite"):
        fits["diverges"]


def test_a_rerun_fits_only_what_is_missing(tmp_path, monkeypatch):
    run, ran = many._run, []

    def interrupted_once(jobs, *arguments):
        ran.extend(job.settings.series_key for job in jobs)
        if len(ran) == 3:
            raise KeyboardInterrupt
        run(jobs, *arguments)

    options = {"draws": 20, "batch_size": 1}
    unbroken = sample_many(MODELS, **options)
    monkeypatch.setattr(many, "_run", interrupted_once)
    with pytest.warns(UserWarning, match="2 series could not be fitted.*Interrupted"):
        assert len(sample_many(MODELS, out=tmp_path, **options)) == 2
    with pytest.warns(ConvergenceWarning, match="4 series"):
        fits = sample_many(MODELS, out=tmp_path, **options)
    assert ran == ["../c", "7", "A", "A", "a"]
    assert set(tmp_path.iterdir()) == set(fits.paths.values())
    for name in MODELS:
        assert fits[name].posterior["beta"].equals(unbroken[name].posterior["beta"])

    before = fits.paths["a"].read_bytes()
    with pytest.warns(UserWarning, match="other data"):
        assert list(sample_many(MODELS | {"a": Toy(-Y)}, out=tmp_path, **options).failures) == ["a"]
    assert fits.paths["a"].read_bytes() == before


def test_fits_that_overflow_memory_must_go_to_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 3_000_000)
    models = dict.fromkeys("abcde", Toy(Y))
    with pytest.raises(MemoryError, match="out=folder"):
        sample_many(models)
    assert len(sample_many(models, out=tmp_path)) == 5


def test_no_file_has_a_name_that_windows_keeps_for_a_device():
    for name in ("COM1", "lpt1", "nul.txt", "CON"):
        assert re.fullmatch(r"\w+-[0-9a-f]{12}\.nc", file_name(name))


def test_names_must_be_distinct_and_given():
    with pytest.raises(TypeError, match="mapping"):
        sample_many([Toy(Y)])
    with pytest.raises(ValueError, match="Two series have the name 1"):
        sample_many({1: Toy(Y), "1": Toy(Y)})


JOINING = """
import json, sys, warnings
import jax
address, rank, out = sys.argv[1:]
jax.config.update("jax_num_cpu_devices", 3)
jax.config.update("jax_cpu_collectives_implementation", None)  # Gloo would listen beyond loopback.
jax.distributed.initialize(
    address, 2, int(rank), coordinator_bind_address=address, cluster_detection_method="deactivate"
)
"""
WORKER = """
from dspjax.mcmc.chains import VectorizedChains
from dspjax.sampling import memory, sample_many
from tests.mcmc.toy import Toy, Y

built, shards, advance = [], set(), VectorizedChains.advance
def watched(chains, stretch):
    advance(chains, stretch)
    shards.update(shard.data.shape[0] for shard in chains._states.beta.addressable_shards)
VectorizedChains.advance = watched
def builder(length):
    return lambda: built.append(length) or Toy(Y[:length])
fits = sample_many({length: builder(length) for length in (0, 3, 4, 5, 6)}, draws=20, out=out)
means = {name: float(fit.posterior["beta"].mean()) for name, fit in fits.items()}

if rank == "1":
    memory.available_bytes = lambda: 3_000_000  # room for one fit, but not for all
try:
    short = sample_many({10 + i: Toy(Y) if i % 2 else None for i in range(24)}).failures[11]
except MemoryError:
    short = "raised"
print(json.dumps([built, list(shards), list(fits.failures), means, short]))
"""


def reports_of_two_processes(script, out):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    workers = [
        subprocess.Popen(**python(JOINING + script, address, rank, out), stdout=subprocess.PIPE)
        for rank in range(2)
    ]
    try:
        return [json.loads(w.communicate(timeout=900)[0].splitlines()[-1]) for w in workers]
    finally:
        for worker in workers:
            worker.kill()


@pytest.mark.ci
def test_two_processes_with_three_devices_each_share_the_series(tmp_path):
    reports = reports_of_two_processes(WORKER, tmp_path)
    built, shards, failures, means, short = zip(*reports, strict=True)
    assert built == ([0, 4, 6], [3, 5])
    assert shards == ([3], [3])  # eight chains and a filler
    assert failures == ([0], [0])
    assert short[0].startswith("MemoryError: The fits of 12 series") and short[1] == "raised"
    alone = sample_many({str(length): Toy(Y[:length]) for length in (3, 4, 5, 6)}, draws=20)
    expected = {name: float(fit.posterior["beta"].mean()) for name, fit in alone.items()}
    assert means[0] == means[1] == pytest.approx(expected, abs=1e-12)


AUTO_WORKER = """
from dspjax.mcmc.chains import VectorizedChains
from dspjax.sampling import sample_many
from tests.sampling.test_many import SHORT_RUN, auto_models, signal_means

batches, build = [], VectorizedChains.__init__
def watched(chains, starts, *arguments, **options):
    build(chains, starts, *arguments, **options)
    batches.append([len(starts), len(chains._states.signal.devices())])
VectorizedChains.__init__ = watched
fits = sample_many(auto_models(), out=out, **SHORT_RUN)
print(json.dumps([batches, fits.failures, signal_means(fits)]))
"""
SHORT_RUN = {"chains": 2, "warmup": 2, "thin": 1, "draws": 3}


def auto_models():
    """The first process gets a, c and e, of which a and e share a structure and a padded length."""
    rng, months = np.random.default_rng(0), pd.date_range("2001", periods=48, freq="MS")
    level = pd.Series(rng.normal(size=48), months)
    season = level + 9 * np.sin(np.arange(48) * np.pi / 6)
    plain = level.reset_index(drop=True)
    series = {"a": plain, "b": -plain, "c": season, "d": 2 * plain, "e": plain[:45]}
    return {name: auto(y) for name, y in series.items()}


def signal_means(fits):
    means = {name: fit.posterior["signal"].mean(["chain", "draw"]) for name, fit in fits.items()}
    return {name: mean.values.tolist() for name, mean in means.items()}


@pytest.mark.slow
def test_processes_and_devices_serve_auto_models_grouped_by_structure(tmp_path):
    models = auto_models()
    assert len(models["c"].components) > len(models["a"].components)
    batches, failures, means = zip(*reports_of_two_processes(AUTO_WORKER, tmp_path), strict=True)
    assert failures == ({}, {})
    assert batches == ([[4, 3], [2, 3]], [[4, 3]])  # chains and devices
    assert means[0] == means[1] and list(means[0]) == list(models)
    for name, alone in signal_means(sample_many(models, **SHORT_RUN)).items():
        np.testing.assert_allclose(means[0][name], alone, atol=1e-7)


def test_the_bar_says_compiling_for_each_new_structure(capsys):
    models = {"a": Toy(Y), "b": Toy(Y), "c": Toy(np.tile(Y, 9))}
    sample_many(models, draws=20, batch_size=1, progress=True)
    said = re.findall("Compiling|Sampling", capsys.readouterr().err)
    assert [word for word, _ in itertools.groupby(said)] == ["Compiling", "Sampling"] * 2


def test_fits_that_the_disk_refuses_stop_short_of_filling_the_memory(tmp_path, monkeypatch):
    def full(fit, path):
        monkeypatch.setattr(memory, "available_bytes", lambda: 100)
        raise OSError("No space left on device")

    monkeypatch.setattr(many, "save", full)
    with (
        pytest.warns(RuntimeWarning, match="1 series could not be saved"),
        pytest.warns(UserWarning, match="1 series could not be fitted.*Make room on the disk"),
    ):
        fits = sample_many(dict.fromkeys("ab", Toy(Y)), draws=20, out=tmp_path, batch_size=1)
    assert fits["a"].attrs["draws"] == 20 and list(fits.failures) == ["b"]
