"""R-hat, the effective sample size (ESS) and nested R-hat, in NumPy.

The first two are the rank-normalised split R-hat and the bulk ESS of Vehtari and others (2021), and
the tests compare them with ArviZ's. ArviZ is not called, because it takes one to two seconds to
import and then five times as long for each variable, and `sample` checks a run each time it doubles
the thinning. ArviZ 0.23 has no nested R-hat, and BlackJAX's diagnostics would have to be compiled.
"""

import functools

import numpy as np
from scipy.special import ndtri


def rhat_and_ess(draws: np.ndarray) -> tuple[float, float]:
    """Return R-hat and the bulk ESS of one scalar, whose draws have the shape (chain, draw).

    R-hat is the larger of those for the draws' ranks and for the ranks of their distances from the
    median, so it also notices chains that differ only in their spread.
    """
    halves = split_chains(draws)
    places = halves.argsort(axis=None)
    ordered = halves.ravel()[places].astype(float, copy=False)
    middle = len(ordered) // 2
    distances = np.abs(ordered - (ordered[middle - 1] + ordered[middle]) / 2)
    outwards = distances.argsort(kind="stable")  # This sort only has to merge two sorted runs.
    bulk = _normal_scores(ordered, places).reshape(halves.shape)
    tails = _normal_scores(distances[outwards], places[outwards]).reshape(halves.shape)
    return float(np.fmax(plain_rhat(bulk), plain_rhat(tails))), _ess(bulk)


def nested_rhat(draws: np.ndarray, superchains: int) -> np.ndarray:
    """Return the nested R-hat of Margossian and others, for draws of the shape (chain, draw, ...).

    A superchain is a group of chains with one starting point. Chain i must belong to superchain i
    modulo `superchains`. One draw in each chain is enough. The result has the shape of one draw.
    """
    size = len(draws) // superchains
    groups = draws[: size * superchains].reshape(size, superchains, *draws.shape[1:])
    means = groups.mean(axis=2)
    within_chains = groups.var(axis=2, ddof=1).mean(axis=0) if draws.shape[1] > 1 else 0
    within = means.var(axis=0, ddof=1) + within_chains
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt(1 + means.mean(axis=0).var(axis=0, ddof=1) / within.mean(axis=0))


def split_chains(draws: np.ndarray) -> np.ndarray:
    """Cut each chain of (chain, draw, ...) in two. If odd in length, it loses its middle draw."""
    chains, length, *rest = draws.shape
    even = np.delete(draws, length // 2, axis=1) if length % 2 else draws
    return even.reshape(2 * chains, length // 2, *rest)


def plain_rhat(draws: np.ndarray) -> np.ndarray:
    """Return Gelman and Rubin's R-hat of each element of draws of the shape (chain, draw, ...)."""
    chains, length = draws.shape[:2]
    means = draws.mean(axis=1)
    centred = draws - means[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        within = np.einsum("cd...,cd...->...", centred, centred) / (chains * (length - 1))
        return np.sqrt(1 - 1 / length + means.var(axis=0, ddof=1) / within)


def _normal_scores(ordered: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return the normal scores of sorted values, each at its original index, given in `places`.

    Tied values share the score of their mean rank.
    """
    edges = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
    starts, stops, scores = edges[:-1], edges[1:], np.empty(len(ordered))
    scores[places] = _score_table(len(ordered))[starts + stops - 1].repeat(stops - starts)
    return scores


@functools.lru_cache(maxsize=1)
def _score_table(count: int) -> np.ndarray:
    """Return Blom's normal score of each of the ranks 1, 1.5, 2, ..., count."""
    ranks = np.arange(2, 2 * count + 1) / 2
    return ndtri((ranks - 3 / 8) / (count + 1 / 4))


def _ess(draws: np.ndarray) -> float:
    """Estimate the ESS of (chain, draw) by Geyer's initial monotone sequence."""
    length, means = draws.shape[1], draws.mean(axis=1)
    spectrum = np.fft.rfft(draws - means[:, None], 2 * length)
    covariances = np.fft.irfft(np.mean(spectrum.real**2 + spectrum.imag**2, axis=0))
    covariances = covariances[:length] / length
    variance = covariances[0] + means.var(ddof=1)
    if variance == 0:
        return draws.size
    with np.errstate(divide="ignore", invalid="ignore"):
        correlations = 1 - (covariances[0] * length / (length - 1) - covariances) / variance
    correlations[0] = 1
    pairs = correlations[0 : length - 1 : 2] + correlations[1::2]
    autocorrelation_time = 2 * np.minimum.accumulate(pairs).clip(0).sum() - 1
    return float(draws.size / np.maximum(autocorrelation_time, 1 / np.log10(draws.size)))
