"""Dense algebra for state spaces, in 100-digit arithmetic: the filters are held to it."""

import mpmath
import numpy as np

mpmath.mp.dps = 100
exact = np.vectorize(mpmath.mpf, otypes=[object])


def level_map(length, order):
    """Return the matrix that maps a path's (initial state, innovations) to its levels."""
    size = order + length
    if order == 0:
        return np.eye(length)
    state, rows = np.eye(order, size), []
    for t in range(length):
        state[-1, order + t] += 1
        state = np.triu(np.ones((order, order))) @ state
        rows.append(state[0].copy())
    return np.array(rows)


def state_map(block, length):
    """Return the prior mean of a block's states, and their map from its standard normals.

    The normals are those of the first state, and then those of each time's innovations. The block
    is read as its user wrote it, with none of the code under test.
    """
    size = np.shape(block.loadings)[-1]

    def given(values, default, *shape):
        return np.broadcast_to(default if values is None else np.asarray(values, float), shape)

    transition = np.eye(1) if block.transition is None else np.asarray(block.transition, float)
    transition = np.kron(transition, np.eye(size // transition.shape[-1]))
    transitions = given(transition, None, length, size, size)
    count = size if block.selection is None else np.shape(block.selection)[-1]
    selections = given(block.selection, np.eye(size), length, size, count)
    sds = given(block.variances, None, length, count) ** 0.5
    intercepts = given(block.intercept, 0, length, size)
    independent = np.diag(given(block.initial_variances, None, size) ** 0.5)

    means, maps = np.zeros((length, size)), np.zeros((length, size, size + length * count))
    means[0] = given(block.initial_mean, 0, size)
    maps[0, :, :size] = given(block.initial_root, independent, size, size)
    for t in range(length):
        if t > 0:
            means[t] = intercepts[t] + transitions[t] @ means[t - 1]
            maps[t] = transitions[t] @ maps[t - 1]
        maps[t, :, size + t * count : size + (t + 1) * count] = selections[t] * sds[t]
    return means, maps


def posterior(design, variances, values, precisions):
    """Return z's mean and covariance, and the log marginal, if values = design (sd z) + noise."""
    seen = precisions > 0
    scaled = mpmath.matrix((exact(design[seen]) * exact(variances) ** 0.5).tolist())
    spread = scaled * scaled.T + mpmath.diag(list(1 / exact(precisions[seen])))
    inverse, y = spread**-1, mpmath.matrix(list(exact(values[seen])))
    mean = scaled.T * inverse * y
    covariance = mpmath.eye(len(variances)) - scaled.T * inverse * scaled
    log_marginal = -(mpmath.log(mpmath.det(2 * mpmath.pi * spread)) + (y.T * inverse * y)[0]) / 2
    as_floats = np.array(mean.tolist(), float)[:, 0], np.array(covariance.tolist(), float)
    return *as_floats, float(log_marginal)


def extreme_series(seed, length, *, gaps=True):
    """Return values, precisions with gaps at both ends and inside, and variances from 1e-40 up."""
    rng = np.random.default_rng(seed)
    variances = 10 ** rng.uniform(-40, 4, length)
    variances[[4, 9, 10]] = 1e4, 1e-40, 0.3
    precisions = rng.uniform(0.5, 20, length)
    if gaps:
        precisions[[0, 6, 7, -2, -1]] = 0
    return np.where(precisions > 0, rng.normal(size=length).cumsum(), 0), precisions, variances
