import numpy as np
import pytest

import dspjax as dsp
from dspjax.data import room
from dspjax.mcmc.chains import shapes_of
from dspjax.sampling import batching, footprint, memory, sample
from dspjax.sampling.console import Bar
from dspjax.sampling.job import Job
from dspjax.sampling.settings import Settings
from tests.mcmc.toy import Toy, Y

T, P = 2000, 20


def regression(scan):
    rng = np.random.default_rng(0)
    y, X = rng.normal(size=T), rng.normal(size=(T, P - 1))
    return dsp.DynamicRegression(y, X, kernel="gibbs", scan=scan)


@pytest.mark.parametrize(("scan", "dtype"), [("parallel", "float64"), ("sequential", "float32")])
def test_a_matrix_for_each_time_is_counted(scan, dtype, monkeypatch):
    matrices = 4 * T * P**2 * np.dtype(dtype).itemsize  # one for each chain and time
    monkeypatch.setattr(memory, "available_bytes", lambda: 4 * matrices)
    options = {"draws": 1, "keep": "sigma", "vectorize": True}
    with pytest.raises(MemoryError, match=r"sweeps of 4 chains.*scan='sequential'"):
        sample(regression(scan), dtype=dtype, **options)


def test_a_sequential_regression_is_not_charged_for_them(monkeypatch):
    model = regression("sequential")
    job = Job(model, Settings(keep="sigma").for_model(model, 1), 1)
    monkeypatch.setattr(memory, "available_bytes", lambda: 4 * 4 * T * P**2 * 8)
    job.require_memory(vectorize=True)
    batch, _ = next(batching.batches([job] * 4, Bar(), vectorize=True, batch_size=None))
    assert len(batch) == 1


@pytest.mark.slow
@pytest.mark.parametrize("scan", ["sequential", "parallel"])
def test_the_estimate_is_near_the_compilers_plan(scan):
    model = regression(scan)
    state, _ = shapes_of(model)
    compiled = footprint._sweep.trace(model, state, np.zeros(2, np.uint32)).lower().compile()
    estimate = footprint.sweep_bytes(model, state)
    assert 0.5 < estimate / compiled.memory_analysis().temp_size_in_bytes < 2
    assert estimate < footprint.sweep_ceiling(state)


def test_an_accelerator_holds_the_sweeps_in_its_own_memory(monkeypatch):
    monkeypatch.setattr(memory, "device_bytes", lambda: 1000)
    with pytest.raises(MemoryError, match="sweeps of 4 chains"):
        sample(Toy(Y))


@pytest.mark.parametrize(("chains", "fullest"), [(4, 1), (8, 1), (9, 2)])
def test_the_chains_must_fit_on_the_device_that_gets_the_most(chains, fullest, monkeypatch):
    job = Job(Toy(Y), Settings(chains=chains).for_model(Toy(Y), 1), 1)
    each = job.working_bytes(0, vectorize=True) // chains
    monkeypatch.setattr("dspjax.sampling.job.devices", lambda: range(8))
    monkeypatch.setattr(memory, "device_bytes", lambda: int(1.01 * fullest * each))
    job.require_memory(vectorize=True)
    monkeypatch.setattr(memory, "device_bytes", lambda: int(0.99 * fullest * each))
    with pytest.raises(MemoryError, match=f"sweeps of {chains} chains"):
        job.require_memory(vectorize=True)


@pytest.mark.parametrize(
    ("membership", "root", "file", "unlimited"),
    [
        ("0::/jobs/7/step", "", "memory.max", "max"),
        ("5:cpu:/\n4:hugetlb,memory:/jobs/7/step\n0::/", "memory", "memory.limit_in_bytes", 2**63),
    ],
    ids=["version 2", "version 1"],
)
@pytest.mark.parametrize("limited", ["", "jobs/7", "jobs/7/step"])
def test_a_limit_on_any_cgroup_above_counts(
    membership, root, file, unlimited, limited, tmp_path, monkeypatch
):
    monkeypatch.setattr(room, "_CGROUPS", tmp_path)
    monkeypatch.setattr(room, "_MEMBERSHIP", tmp_path / "membership")
    (tmp_path / "membership").write_text(membership + "\n")
    (tmp_path / root / "jobs/7/step").mkdir(parents=True)
    for group in ("", "jobs", "jobs/7", "jobs/7/step"):
        (tmp_path / root / group / file).write_text(f"{unlimited}\n")
    assert memory.available_bytes() > 0
    (tmp_path / root / limited / file).write_text("1000\n")
    assert memory.available_bytes() == 0
