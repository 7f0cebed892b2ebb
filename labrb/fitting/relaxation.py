"""The fit of an exponential decay in time."""

import numpy as np

from labrb.errors import FitError
from labrb.fitting.curves import CurveFit, Signal, fit_curves
from labrb.fitting.decay_model import linear_levels
from labrb.fitting.estimate import Estimate
from labrb.units import format_quantity


def fit_relaxation(delay: np.ndarray, signal: Signal) -> CurveFit:
    """A exp(-rate t / longest delay) + B. The parameters are the rate, A and B."""
    longest = longest_delay(delay)

    def decay(parameters: np.ndarray, time: np.ndarray) -> np.ndarray:
        rate, amplitude, floor = parameters
        return amplitude * np.exp(-rate * time / longest) + floor

    rates = np.geomspace(0.05, 3 * longest / delay[delay > 0].min(), 100)
    curves = np.exp(-np.outer(rates, delay / longest))
    amplitude, floor, misfit = linear_levels(curves, signal.values, signal.weights)
    best = misfit.argmin()
    fit = fit_curves(decay, (delay,), signal, [(rates[best], amplitude[best], floor[best])])[0]
    fit.require_signal("decay", "Check the pulses and the readout, or change max_delay.")
    return fit


def longest_delay(delay: np.ndarray) -> float:
    if delay.min() < 0 or len(np.unique(delay)) < 5:
        raise FitError("The fit needs at least five different delays, and none below zero.")
    return float(delay.max())


def lifetime(rate: Estimate, longest: float) -> Estimate:
    """The time constant, from a rate in units of one over the longest delay."""
    assert rate.value is not None and rate.low is not None and rate.high is not None
    if rate.low > 0:
        return rate.mapped(lambda value: longest / value, "s", decreasing=True)
    reason = f"Delays up to {format_quantity(longest, 's')} do not resolve the decay."
    bound = longest / rate.high if rate.high > 0 and rate.value < 1 else None
    return Estimate(None, bound, None, rate.method, "s", reason)
