"""The site move of a system takes exactly the offers that full likelihoods would."""

import numpy as np
import pytest

from dspjax.pytree import fields
from dspjax.statespace.filters import Filters
from dspjax.statespace.sites import Offer, accept_offers
from dspjax.statespace.system import Block, stack
from dspjax.statespace.windows import Window

LENGTH = 15


def dense_log_likelihood(window):
    """Of the values and the end, given the start."""
    size, transition = len(window.start), np.asarray(window.dense_transition)
    loadings, variances = (window.joined(x, LENGTH) for x in (window.loadings, window.variances))
    mean, root, means, rows = window.start, np.zeros((size, LENGTH * size)), [], []
    for t in range(LENGTH):
        root[:, t * size : (t + 1) * size] = np.diag(variances[t] ** 0.5)
        means.append(loadings[t] @ mean)
        rows.append(loadings[t] @ root)
        mean, root = transition @ mean, transition @ root
    precisions = np.append(window.precisions, window.end_precisions)
    seen = precisions > 0
    rows, means = np.vstack([*rows, root])[seen], np.append(means, mean)[seen]
    lower = np.linalg.cholesky(rows @ rows.T + np.diag(1 / precisions[seen]))
    errors = np.linalg.solve(lower, np.append(window.values, window.end)[seen] - means)
    return -errors @ errors / 2 - np.log(np.diag(lower)).sum()


@pytest.mark.parametrize("held", [None, 1e10, 0.0], ids=["series", "window", "last window"])
def test_each_offer_is_judged_by_the_whole_likelihood_as_it_then_stands(held):
    rng = np.random.default_rng(0)
    variances = np.exp(rng.uniform(-9, 2, (LENGTH, 3))) * [1, 1, 0]
    transition = [[1, 1, 1], [0, 0.9, 0], [0, 0, 1]]
    block = Block(loadings=np.ones(3), transition=transition, initial_variances=[100, 1, 1])
    values, precisions = rng.normal(size=LENGTH).cumsum(), rng.uniform(0.5, 20, LENGTH)
    precisions[[0, 6, -1]] = 0
    start, end = np.array([0.3, -0.2, 0.1]), np.array([values[-2], 0.4, 0.1 + 1e-5])
    block = block if held is None else block.replace(initial_variances=0.0)

    def system(table):
        blocks = [block.replace(variances=np.pad(table[:, :2], ((0, 0), (0, 1)))).over(LENGTH)]
        whole = stack(blocks, values, precisions / table[:, 2])
        if held is None:
            return whole
        own = {field.name: getattr(whole, field.name) for field in fields(whole)}
        return Window(**own, start=start, end=end, end_precisions=held * np.array([1, 1e-9, 1]))

    def log_likelihood(table):
        return (Filters().log_likelihood if held is None else dense_log_likelihood)(system(table))

    table = np.column_stack([variances[:, :2], np.ones(LENGTH)])
    proposed = table * np.exp(rng.uniform(-5, 5, table.shape))
    proposed[precisions == 0, 2] = 1  # There is no noise to widen.
    bars = rng.normal(scale=0.3, size=(2, *table.shape))
    offers = [Offer((proposed - table)[:, j], *bars[..., j]) for j in range(3)]
    taken = np.column_stack(accept_offers(system(table), offers, (0, 1)))

    expected = np.zeros(table.shape, bool)
    for t, j in np.ndindex(table.shape):
        trial = table.copy()
        trial[t, j] = proposed[t, j]
        bar = bars[int(t > 0 and expected[t - 1, j]), t, j]
        expected[t, j] = log_likelihood(trial) - log_likelihood(table) > bar
        table = trial if expected[t, j] else table
    assert 10 < expected.sum() < 35
    np.testing.assert_array_equal(taken, expected)
    if held is not None:
        found, exact = zip(
            *((system(x).log_likelihood(), log_likelihood(x)) for x in (table, proposed)),
            strict=True,
        )
        np.testing.assert_allclose(np.diff(found), np.diff(exact), rtol=1e-8)
