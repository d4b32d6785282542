"""A process that makes many fits holds on to neither the dropped ones nor all their programs."""

import collections
import gc
import weakref

import jax
import numpy as np
import pytest

import dspjax as dsp
from dspjax import collector, programs
from dspjax.posterior.arviz_compat import as_fit, groups_of
from dspjax.sampling import memory
from tests.compiling import compiled_sweeps
from tests.fits import fit_of
from tests.mcmc.toy import Toy, Y

SHORT = {"chains": 1, "draws": 2, "warmup": 0, "thin": 1}


@pytest.fixture
def no_automatic_collection():
    with collector.collector_paused():
        yield


@pytest.fixture
def kept(monkeypatch):
    """An empty store of programs, so that those of other tests are not evicted."""
    monkeypatch.setattr(programs, "_kept", collections.OrderedDict())
    return programs._kept


def live_executables():
    gc.collect()
    return len(jax.devices()[0].client.live_executables())


def test_dropped_fits_do_not_pile_up(no_automatic_collection):
    small = fit_of(Toy(Y), mu=0.0)
    size, references = collector.SLACK_BYTES // 3, []
    for _ in range(10):
        draws = np.ones(size // 8)
        references.append(weakref.ref(draws))
        as_fit({"posterior": groups_of(small)["posterior"].assign(large=("row", draws))}, {})
        assert sum(reference() is not None for reference in references) <= 5


def test_a_dropped_fit_is_freed_before_a_large_one_is_judged_to_fit(no_automatic_collection):
    fit = fit_of(Toy(Y), mu=0.0)
    reference = weakref.ref(fit)
    del fit
    memory.require(2 * collector.SLACK_BYTES, "A fit", "")
    assert reference() is None


def test_a_process_that_does_not_grow_is_not_collected_again(monkeypatch):
    collector.collect_if_grown(2 * collector.SLACK_BYTES)
    monkeypatch.setattr(gc, "collect", lambda: pytest.fail("It collected."))
    for _ in range(3):
        fit_of(Toy(Y), mu=0.0)


def test_old_programs_are_freed_and_one_in_steady_use_is_traced_once(kept, monkeypatch):
    traced = []

    @programs.BoundedJit
    def power(x, *, exponent):
        traced.append((len(x), exponent))
        return x**exponent

    power(np.ones(1), exponent=2)
    monkeypatch.setattr(programs, "BUDGET_BYTES", 5 * next(iter(kept.values())).size)
    before = live_executables()
    for length in range(2, 14):
        assert power(np.full(length, 2.0), exponent=3).tolist() == [8] * length
        assert power(np.full(1, float(length)), exponent=2).tolist() == [length**2]
    assert len(traced) == len(set(traced)) == 13
    assert len(kept) == 5
    assert live_executables() <= before + 4


@pytest.mark.slow
@pytest.mark.parametrize("vectorize", [False, True])
def test_sweeps_of_ever_new_structures_are_freed(vectorize, kept, monkeypatch):
    def fit(length):
        with pytest.warns(dsp.ConvergenceWarning):
            return dsp.sample(Toy(np.arange(length)), vectorize=vectorize, **SHORT).posterior["mu"]

    monkeypatch.setattr(programs, "BUDGET_BYTES", 400)  # Any four programs stay.
    first, counts = fit(5), []
    for length in range(6, 10):
        fit(length)
        counts.append(live_executables())
    assert counts[-1] <= counts[1]
    with compiled_sweeps() as compiled:
        np.testing.assert_array_equal(fit(5), first)
        fit(5)
    assert len(compiled) == 1
