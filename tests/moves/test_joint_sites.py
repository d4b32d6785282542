"""The site move of a system takes exactly the offers that full likelihoods would."""

import numpy as np

from dspjax.moves.joint_sites import Offers, judge
from dspjax.statespace import draws
from dspjax.statespace.system import Block, stack

LENGTH = 15


def test_each_offer_is_judged_by_the_whole_likelihood_as_it_then_stands():
    rng = np.random.default_rng(0)
    variances = np.exp(rng.uniform(-9, 2, (LENGTH, 3))) * [1, 1, 0]
    transition = [[1, 1, 1], [0, 0.9, 0], [0, 0, 1]]
    block = Block(loadings=np.ones(3), transition=transition, initial_variances=[100, 1, 1])
    values, precisions = rng.normal(size=LENGTH).cumsum(), rng.uniform(0.5, 20, LENGTH)
    precisions[[0, 6, -1]] = 0

    def system(table):
        blocks = [block.replace(variances=np.pad(table[:, :2], ((0, 0), (0, 1)))).over(LENGTH)]
        return stack(blocks, values, precisions / table[:, 2])

    def log_likelihood(table):
        return float(draws.whiten(system(table)).terms.sum())

    table = np.column_stack([variances[:, :2], np.ones(LENGTH)])
    proposed = table * np.exp(rng.uniform(-5, 5, table.shape))
    proposed[precisions == 0, 2] = 1  # There is no noise to widen.
    bars = rng.normal(scale=0.3, size=(2, *table.shape))
    taken = judge(system(table), Offers(proposed - table, *bars), (0, 1))

    expected = np.zeros(table.shape, bool)
    for t, j in np.ndindex(table.shape):
        trial = table.copy()
        trial[t, j] = proposed[t, j]
        bar = bars[int(t > 0 and expected[t - 1, j]), t, j]
        expected[t, j] = log_likelihood(trial) - log_likelihood(table) > bar
        table = trial if expected[t, j] else table
    assert 10 < expected.sum() < 35
    np.testing.assert_array_equal(taken, expected)
