"""The test signals of Donoho and Johnstone (1994), and a simulated dynamic regression.

Noise is set by the root signal-to-noise ratio: sd(noise) = sd(truth) / rsnr.
"""

from numbers import Integral

import numpy as np

from dspjax.data.limits import check_shape

_KNOTS = (0.1, 0.13, 0.15, 0.23, 0.25, 0.4, 0.44, 0.65, 0.76, 0.78, 0.81)
_JUMPS = (4, -5, 3, -4, 5, -4.2, 2.1, 4.3, -3.1, 2.1, -4.2)
_HEIGHTS = (4, 5, 3, 4, 5, 4.2, 2.1, 4.3, 3.1, 5.1, 4.2)
_WIDTHS = (0.005, 0.005, 0.006, 0.01, 0.01, 0.03, 0.01, 0.01, 0.005, 0.008, 0.005)


def _doppler(t: np.ndarray) -> np.ndarray:
    return np.sqrt(t * (1 - t)) * np.sin(2 * np.pi * 1.05 / (t + 0.05))


def _bumps(t: np.ndarray) -> np.ndarray:
    return (1 + np.abs(t[:, None] - _KNOTS) / _WIDTHS) ** -4 @ _HEIGHTS


def _blocks(t: np.ndarray) -> np.ndarray:
    return (1 + np.sign(t[:, None] - _KNOTS)) / 2 @ _JUMPS


def _heavisine(t: np.ndarray) -> np.ndarray:
    return 4 * np.sin(4 * np.pi * t) - np.sign(t - 0.3) - np.sign(0.72 - t)


_SIGNALS = {"doppler": _doppler, "bumps": _bumps, "blocks": _blocks, "heavisine": _heavisine}


def signal(name: str, length: int = 128) -> np.ndarray:
    """Return Doppler, Bumps, Blocks or Heavisine at t = 1/length, ..., 1, scaled to have sd 7.

    Returns:
        An array of shape (length,).

    Examples:
        >>> dsp.datasets.signal("doppler", 256).shape
        (256,)
    """
    if str(name).lower() not in _SIGNALS:
        raise ValueError(f"There is no signal {name!r}. Choose from {', '.join(_SIGNALS)}.")
    _check_count(length, "length", least=2)
    check_shape((length,), "The signal")
    values = _SIGNALS[name.lower()](np.arange(1, length + 1) / length)
    return 7 * values / values.std(ddof=1)


def noisy_signal(
    name: str, length: int = 128, *, rsnr: float = 7, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Draw a `signal` with Gaussian noise, whose sd is 7 / `rsnr`.

    Returns:
        The arrays (y, truth), with and without the noise, each of shape (length,).

    Examples:
        >>> y, truth = dsp.datasets.noisy_signal("blocks", 1000)
        >>> round(float((y - truth).std()), 1)
        1.0
    """
    truth = signal(name, length)
    return _add_noise(truth, rsnr, np.random.default_rng(seed)), truth


def regression_simulation(
    *,
    length: int = 200,
    predictors: int = 20,
    autocorrelation: float = 0.0,
    rsnr: float = 3,
    seed: int = 0,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Simulate the regression of Kowal, Matteson and Ruppert (2019), section 4.1.

    `predictors` counts the intercept. The columns of the coefficients beta are the intercept 2, two
    blocks of +2 and -2, a random walk that drops to zero half way, and zeros. Each column of X is a
    stationary AR(1) with variance 1. The noise's sd is that of the true mean over `rsnr`.

    Returns:
        The arrays (y, X, beta), with a row for each time. X omits the intercept.

    Examples:
        >>> y, X, beta = dsp.datasets.regression_simulation(length=50, predictors=5)
        >>> y.shape, X.shape, beta.shape
        ((50,), (50, 4), (50, 5))
    """
    _check_count(length, "length", least=5)
    _check_count(predictors, "predictors", least=3)
    check_shape((length, predictors), "The simulation")
    if not -1 < autocorrelation < 1:
        raise ValueError(f"autocorrelation must lie between -1 and 1, not {autocorrelation}.")
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((length, predictors - 1))
    for t in range(1, length):
        X[t] = autocorrelation * X[t - 1] + np.sqrt(1 - autocorrelation**2) * X[t]
    half = length // 2
    beta = np.zeros((length, predictors))
    beta[:, 0] = 2
    beta[:, 1] = np.array([0, 2, 0, -2, 0])[5 * np.arange(length) // length]
    beta[:half, 2] = np.cumsum(rng.standard_normal(half)) / np.sqrt(half)
    return _add_noise(beta[:, 0] + (X * beta[:, 1:]).sum(axis=1), rsnr, rng), X, beta


def _add_noise(truth: np.ndarray, rsnr: float, rng: np.random.Generator) -> np.ndarray:
    if not rsnr > 0:
        raise ValueError(f"rsnr must be positive, not {rsnr}.")
    return truth + truth.std(ddof=1) / rsnr * rng.standard_normal(len(truth))


def _check_count(value: int, name: str, least: int) -> None:
    if not isinstance(value, Integral) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
