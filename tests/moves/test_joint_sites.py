"""The site move of a system takes exactly the offers that full likelihoods would."""

import numpy as np
import pytest

from dspjax.moves.joint_sites import Offers, judge
from dspjax.statespace import draws, windows
from dspjax.statespace.system import Block, stack

LENGTH = 15


def dense_log_likelihood(system, ends):
    """Of the values and the end, given the start."""
    size, transition = len(ends.start), np.asarray(system.dense_transition)
    mean, root, means, rows = ends.start, np.zeros((size, LENGTH * size)), [], []
    for t in range(LENGTH):
        root[:, t * size : (t + 1) * size] = np.diag(system.variances[t] ** 0.5)
        means.append(system.loadings[t] @ mean)
        rows.append(system.loadings[t] @ root)
        mean, root = transition @ mean, transition @ root
    precisions = np.append(system.precisions, np.full(size, ends.precision))
    seen = precisions > 0
    rows, means = np.vstack([*rows, root])[seen], np.append(means, mean)[seen]
    lower = np.linalg.cholesky(rows @ rows.T + np.diag(1 / precisions[seen]))
    errors = np.linalg.solve(lower, np.append(system.values, ends.end)[seen] - means)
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
    ends = None if held is None else windows.Ends(start=start, end=end, precision=held)
    block = block if held is None else block.replace(initial_variances=0.0)

    def system(table):
        blocks = [block.replace(variances=np.pad(table[:, :2], ((0, 0), (0, 1)))).over(LENGTH)]
        return stack(blocks, values, precisions / table[:, 2])

    def log_likelihood(table):
        if held is None:
            return float(draws.whiten(system(table)).terms.sum())
        return dense_log_likelihood(system(table), ends)

    table = np.column_stack([variances[:, :2], np.ones(LENGTH)])
    proposed = table * np.exp(rng.uniform(-5, 5, table.shape))
    proposed[precisions == 0, 2] = 1  # There is no noise to widen.
    bars = rng.normal(scale=0.3, size=(2, *table.shape))
    taken = judge(system(table), Offers(proposed - table, *bars), (0, 1), ends)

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
            *(
                (windows.log_likelihood(system(x), ends), log_likelihood(x))
                for x in (table, proposed)
            ),
            strict=True,
        )
        np.testing.assert_allclose(np.diff(found), np.diff(exact), rtol=1e-8)
