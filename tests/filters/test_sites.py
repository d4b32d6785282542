"""The site move of a system takes exactly the offers that full likelihoods would."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from dspjax.filters.block import Block
from dspjax.filters.sites import Offer, accept_offers
from dspjax.filters.system import Observation, stack
from dspjax.filters.windows import Window
from dspjax.pytree import fields
from tests import dense

LENGTH = 15


def dense_log_likelihood(block, values, precisions, end=None, end_precisions=None):
    """Return the log density of the values, and of the state that follows them if it is given."""
    means, maps = dense.state_map(block, len(values) + (end is not None))
    loadings = np.broadcast_to(block.loadings, (*values.shape, means.shape[1]))
    rows = np.einsum("t...i,tiz->t...z", loadings, maps[: len(values)]).reshape(values.size, -1)
    errors = (values - np.einsum("t...i,ti->t...", loadings, means[: len(values)])).ravel()
    if end is not None:
        rows, errors = np.vstack([rows, maps[-1]]), np.append(errors, end - means[-1])
        precisions = np.append(precisions, end_precisions)
    seen = precisions.ravel() > 0
    lower = np.linalg.cholesky(rows[seen] @ rows[seen].T + np.diag(1 / precisions.ravel()[seen]))
    errors = np.linalg.solve(lower, errors[seen])
    return -errors @ errors / 2 - np.log(np.diag(lower)).sum()


def verdicts(log_likelihood, table, proposed, bars):
    """Return which entries of a table of variances move, if each is judged by a full likelihood."""
    expected = np.zeros(table.shape, bool)
    for t, j in np.ndindex(table.shape):
        trial = table.copy()
        trial[t, j] = proposed[t, j]
        bar = bars[int(t > 0 and expected[t - 1, j]), t, j]
        expected[t, j] = log_likelihood(trial) - log_likelihood(table) > bar
        table = trial if expected[t, j] else table
    return expected, table


def as_offers(table, proposed, bars):
    return [Offer(change, *bars[..., j]) for j, change in enumerate((proposed - table).T)]


@pytest.mark.parametrize("held", [None, 1e10, 0.0], ids=["series", "window", "last window"])
def test_each_offer_is_judged_by_the_whole_likelihood_as_it_then_stands(held):
    rng = np.random.default_rng(0)
    variances = np.exp(rng.uniform(-9, 2, (LENGTH, 3))) * [1, 1, 0]
    transition = [[1, 1, 1], [0, 0.9, 0], [0, 0, 1]]
    block = Block(loadings=np.ones(3), transition=transition, initial_variances=[100, 1, 1])
    values, precisions = rng.normal(size=LENGTH).cumsum(), rng.uniform(0.5, 20, LENGTH)
    precisions[[0, 6, -1]] = 0
    start, end = np.array([0.3, -0.2, 0.1]), np.array([values[-2], 0.4, 0.1 + 1e-5])
    if held is not None:
        block, end_precisions = block.replace(initial_variances=0.0), held * np.array([1, 1e-9, 1])

    def with_variances(table, later=0):
        return block.replace(variances=np.pad(table[:, :2], ((0, later), (0, 1))))

    def system(table):
        whole = stack([with_variances(table).over(LENGTH)], values, precisions / table[:, 2])
        if held is None:
            return whole
        own = {field.name: getattr(whole, field.name) for field in fields(whole)}
        ends = list(map(Observation, np.eye(3, dtype=int).tolist(), end, end_precisions))
        return Window(**own, start=start, end=ends)

    def log_likelihood(table):
        data = values, precisions / table[:, 2]
        if held is None:
            return dense_log_likelihood(with_variances(table), *data)
        known = with_variances(table, later=1).replace(initial_mean=start)
        return dense_log_likelihood(known, *data, end, end_precisions)

    table = np.column_stack([variances[:, :2], np.ones(LENGTH)])
    proposed = table * np.exp(rng.uniform(-5, 5, table.shape))
    proposed[precisions == 0, 2] = 1  # There is no noise to widen.
    bars = rng.normal(scale=0.3, size=(2, *table.shape))
    taken = accept_offers(system(table), as_offers(table, proposed, bars), (0, 1))
    expected, table = verdicts(log_likelihood, table, proposed, bars)
    assert 10 < expected.sum() < 35
    np.testing.assert_array_equal(np.column_stack(taken), expected)
    if held is not None:
        found = system(proposed).log_likelihood() - system(table).log_likelihood()
        np.testing.assert_allclose(found, log_likelihood(proposed) - log_likelihood(table), 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("series", [(), (2,)], ids=["one series", "two series"])
def test_a_window_of_a_general_system_is_judged_given_the_states_at_its_ends(series):
    """Everything varies over time, and the three states have two correlated innovations."""
    rng, total, length = np.random.default_rng(0), 24, 8
    block = Block(
        loadings=rng.normal(size=(total, *series, 3)),
        transition=rng.normal(size=(total, 3, 3)) / 2,
        selection=rng.normal(size=(total, 3, 2)),
        variances=np.exp(rng.uniform(-3, 1, (total, 2))),
        intercept=rng.normal(size=(total, 3)),
        initial_mean=rng.normal(size=3),
    )
    means, maps = dense.state_map(block, total)
    normals = rng.normal(size=maps.shape[-1])
    states, precisions = means + maps @ normals, rng.uniform(0.5, 9, (total, *series))
    values = np.einsum("t...i,ti->t...", block.loadings, states) + rng.normal(size=precisions.shape)
    precisions[10] = precisions.flat[[3, -3]] = 0
    states[0] = normals[:3]

    @jax.jit
    def judge(first, variances, offers):
        full = block.replace(variances=variances).over(*values.shape)
        system = stack([full], jnp.asarray(values), jnp.asarray(precisions))
        window = Window.of(system, first, length, jnp.asarray(states), 0.1)
        return window.log_likelihood(), accept_offers(window, offers, (0, 1))

    for first in (0, 7, total - length):
        inside, through = slice(first, first + length), slice(first, first + length + 1)

        def with_table(table, inside=inside):
            variances = block.variances.copy()
            variances[inside] = table
            return variances

        def log_likelihood(table, first=first, inside=inside, through=through):
            variances = with_table(table)[through]
            variances[0] *= first == 0
            known = Block(
                loadings=block.loadings[inside],
                transition=block.transition[through],
                selection=block.selection[through],
                variances=variances,
                intercept=block.intercept[through],
                initial_mean=states[first] + (first == 0) * block.initial_mean,
                initial_variances=0.0,
            )
            end = states[inside.stop] if inside.stop < total else None
            return dense_log_likelihood(
                known, values[inside], precisions[inside], end, [np.inf] * 3
            )

        table, bars = block.variances[inside], rng.normal(scale=0.3, size=(2, length, 2))
        proposed = table * np.exp(rng.uniform(-3, 3, table.shape))
        proposed[0] = table[0]
        offers = as_offers(table, proposed, bars)
        before, taken = judge(first, block.variances, offers)
        expected, _ = verdicts(log_likelihood, table, proposed, bars)
        assert 2 < expected.sum() < 14
        np.testing.assert_array_equal(np.column_stack(taken), expected)
        after, _ = judge(first, with_table(proposed), offers)
        ratio = log_likelihood(proposed) - log_likelihood(table)
        np.testing.assert_allclose(after - before, ratio, rtol=1e-6)


def test_the_noise_of_several_series_takes_no_offer():
    ones = np.ones((LENGTH, 2))
    system = stack([Block(loadings=[1.0], variances=1.0).over(*ones.shape)], ones, ones)
    with pytest.raises(ValueError, match="single series"):
        accept_offers(system, [Offer(*[ones[:, 0]] * 3)], ())
