"""Least squares for calibration sweeps, with linearised intervals."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import approx_fprime, least_squares
from scipy.special import chdtrc

from labrb.errors import FitError
from labrb.fitting.decay import influence_of
from labrb.fitting.estimate import Estimate, quantile

# Called with the parameters, then one array for each swept variable.
Function = Callable[..., np.ndarray]
METHOD = "least squares, linearised"
DETECTION = (
    40.0  # The fall in chi-squared that noise does not reach, however many starts are tried.
)


@dataclass(frozen=True, eq=False)
class Signal:
    """What was measured at each point of a sweep, with its standard error where that is known."""

    values: np.ndarray
    errors: np.ndarray | None

    @property
    def weights(self) -> np.ndarray:
        spread = max(float(self.values.std()), 1e-300)
        return np.ones(len(self.values)) / (spread if self.errors is None else self.errors) ** 2


@dataclass(frozen=True, eq=False)
class CurveFit:
    function: Function
    signal: Signal
    parameters: np.ndarray
    unscaled_covariance: np.ndarray
    chi_squared: float
    freedom: int

    @property
    def noise_scale(self) -> float:
        """Known errors are widened by a poor fit, and never narrowed by a lucky one."""
        return max(self.chi_squared / self.freedom, 1e-20 if self.signal.errors is None else 1.0)

    @property
    def fits_poorly(self) -> bool:
        unlikely = chdtrc(self.freedom, self.chi_squared) < 1e-4
        return self.signal.errors is not None and bool(unlikely) and self.noise_scale > 2

    def estimate(self, index: int, unit: str = "") -> Estimate:
        return self.combination(np.eye(len(self.parameters))[index], unit)

    def combination(self, weights: np.ndarray, unit: str = "") -> Estimate:
        """Of `weights @ parameters`."""
        error = np.sqrt(max(weights @ self.unscaled_covariance @ weights, 0) * self.noise_scale)
        half_width = quantile(self.freedom) * error
        return Estimate.symmetric(weights @ self.parameters, half_width, METHOD, unit)

    def band(self, *variables: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The fitted curve and the half-width of its interval."""
        steps = 1e-4 * np.sqrt(np.diag(self.unscaled_covariance)).clip(max=1)
        slopes = approx_fprime(self.parameters, lambda p: self.function(p, *variables), steps)
        variance = np.einsum("ni,ij,nj->n", slopes, self.unscaled_covariance, slopes).clip(min=0)
        half_width = quantile(self.freedom) * np.sqrt(variance * self.noise_scale)
        return self.function(self.parameters, *variables), half_width

    def require_signal(self, what: str, remedy: str) -> None:
        """Fail unless the curve explains the data far better than a constant does."""
        values, weights = self.signal.values, self.signal.weights
        flat = weights @ (values - np.average(values, weights=weights)) ** 2
        if flat - self.chi_squared < max(DETECTION * self.noise_scale, flat / 2):
            raise FitError(f"No {what} stands out from the scatter. {remedy}")


def fit_curves(
    function: Function,
    variables: tuple[np.ndarray, ...],
    signal: Signal,
    starts: Iterable[Iterable[Any]],
    priors: Mapping[int, tuple[float, float]] | None = None,
) -> list[CurveFit]:
    """One fit from each start, best first. A prior is a parameter's known mean and error."""
    root = np.sqrt(signal.weights)

    def residuals(parameters: np.ndarray) -> np.ndarray:
        known = [(parameters[k] - mean) / error for k, (mean, error) in (priors or {}).items()]
        return np.append(root * (function(parameters, *variables) - signal.values), known)

    fits = []
    for start in (np.array(list(values), dtype=float) for values in starts):
        freedom = len(signal.values) + len(priors or {}) - len(start)
        if freedom < 2:
            raise FitError(f"{len(signal.values)} points are too few for this fit.")
        with np.errstate(all="ignore"):
            result = least_squares(residuals, start, x_scale="jac", max_nfev=100)
        influence = influence_of(result.jac, np.ones(len(result.fun)))
        covariance = influence @ influence.T
        fits.append(CurveFit(function, signal, result.x, covariance, 2 * result.cost, freedom))
    return sorted(fits, key=lambda fit: fit.chi_squared)


def deepest_minima(misfit: np.ndarray, count: int) -> np.ndarray:
    """The indices of the lowest local minima of a scan."""
    padded = np.pad(misfit, 1, constant_values=np.inf)
    minima = np.flatnonzero((misfit <= padded[:-2]) & (misfit <= padded[2:]))
    return minima[np.argsort(misfit[minima], kind="stable")[:count]]


def rival(fits: list[CurveFit], index: int, separation: float) -> CurveFit | None:
    """A fit nearly as good as the best, whose parameter `index` is clearly another."""
    best = fits[0]
    for other in fits[1:]:
        close = other.chi_squared - best.chi_squared < 12 * best.noise_scale
        if close and abs(other.parameters[index] - best.parameters[index]) > separation:
            return other
    return None
