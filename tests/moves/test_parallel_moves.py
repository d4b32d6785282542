"""The branches that the moves take on an accelerator, against dense algebra and the CPU's."""

import jax
import numpy as np
import pytest

import dspjax as dsp
from dspjax.adaptation import Tuning
from dspjax.filters.filters import Filters
from dspjax.filters.path import PathProblem
from dspjax.models.rows import across
from dspjax.moves.hamiltonian import hamiltonian
from dspjax.moves.metropolis import Metropolis
from dspjax.moves.slides import slide
from dspjax.moves.target import Position, path_target
from dspjax.moves.whole import TurnPhi
from dspjax.noise.base import PseudoObservations
from dspjax.random.keys import fast_key
from dspjax.terms.gates import Gates

KEYS = jax.random.split(fast_key(jax.random.key(0)), 300)


@pytest.mark.parametrize("backend", ["cpu", "gpu"])
def test_a_parallel_recurrence_solves_its_banded_system(monkeypatch, backend):
    """An accelerator has the rounds spelled out."""
    monkeypatch.setattr(jax, "default_backend", lambda: backend)
    rng = np.random.default_rng(0)
    factors, pushes = rng.uniform(0.8, 1.1, 19), rng.normal(size=19)
    found = jax.jit(Filters(parallel=True).recurrence)(factors, pushes)
    np.testing.assert_allclose((np.eye(19) - np.diag(factors[1:], -1)) @ found, pushes)


def test_the_parallel_discounted_sums_and_their_reverse_are_transposes():
    """Nothing else about them bears on whether the Hamiltonian move is exact."""
    lags = np.arange(70)[:, None] - np.arange(70)
    matrix = np.where((lags >= 0) & (lags < 64), 0.97**lags, 0)
    series = np.random.default_rng(0).normal(size=70)
    sums = jax.jit(Filters(parallel=True).discounted_sums, static_argnames="reverse")
    np.testing.assert_allclose(sums(series, 0.97, reverse=False), matrix @ series)
    np.testing.assert_allclose(sums(series, 0.97, reverse=True), matrix.T @ series)


@pytest.mark.parametrize("move", [hamiltonian, Metropolis((TurnPhi(0), slide))])
def test_a_move_reaches_the_same_positions_in_parallel(move):
    """The sequential ones have a joint-distribution test."""
    rng, prior = np.random.default_rng(0), dsp.DynamicHorseshoe()
    data = PathProblem(
        values=rng.normal(size=6).cumsum(),
        precisions=np.array([4.0, 4, 0, 4, 4, 4]),
        variances=np.ones(6),
        initial_variances=np.ones(1),
        order=1,
    )
    start = prior.start(rng.normal(size=6), anchor=-1.0)

    def ends(parallel):
        def end(key):
            target = path_target(data, prior, Filters(parallel))
            return move(key, target, Position((start,)), Tuning.start(1.5))[0].priors[0].h

        return jax.jit(lambda keys: jax.lax.map(end, keys))(KEYS)

    expected = np.asarray(ends(False))
    assert 0.2 < np.mean(expected[:, 1] != start.h[1]) < 0.99  # Both verdicts are compared.
    np.testing.assert_allclose(ends(True), expected, atol=1e-8)


def test_gates_are_the_same_in_parallel():
    rng, gates = np.random.default_rng(0), Gates(patience=5.0, columns=(0, 1))
    terms, data = rng.normal(size=(40, 2)), PseudoObservations(rng.normal(size=40), np.ones(40))
    state = gates.init(40).replace(rates=np.array([[0.1, 0.3], [0.4, 0.2]]))

    @jax.jit
    def both(key):
        arguments = state, terms, terms.sum(axis=1), data, key
        return [gates.update(*arguments, Filters(flag)).on for flag in (False, True)]

    expected, found = both(KEYS[0])
    assert 0.1 < expected.mean() < 0.9
    np.testing.assert_array_equal(found, expected)


def test_each_series_has_its_own_key_on_an_accelerator(monkeypatch):
    def draw(shift, key):
        return shift + jax.random.normal(key)

    expected = [draw(10.0 * i, jax.random.fold_in(KEYS[0], i)) for i in range(3)]
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    np.testing.assert_allclose(across(draw, KEYS[0], 10.0 * np.arange(3)), expected)
