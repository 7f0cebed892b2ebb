"""Fits of oscillations. Each scans every frequency that its points can see before it refines."""

import numpy as np

from labrb.errors import FitError
from labrb.fitting.curves import CurveFit, Signal, deepest_minima, fit_curves, rival
from labrb.fitting.decay_model import linear_levels
from labrb.fitting.relaxation import longest_delay
from labrb.units import format_quantity

MAX_SCAN = 40_000  # Frequencies.


def fit_rabi(amplitude: np.ndarray, signal: Signal) -> CurveFit:
    """B + A cos(π turns x / largest x). The parameters are `turns`, A and B."""
    sizes = np.unique(np.abs(amplitude))
    if len(sizes) < 5:
        raise FitError("A Rabi fit needs at least five different amplitudes.")

    def rabi(parameters: np.ndarray, x: np.ndarray) -> np.ndarray:
        turns, contrast, middle = parameters
        return middle + contrast * np.cos(np.pi * turns * x / sizes[-1])

    step = np.median(np.diff(np.unique(amplitude)))
    turns = np.arange(0.2, max(sizes[-1] / step / 2, 1), 0.05)[:MAX_SCAN]
    curves = np.cos(np.pi * np.outer(turns, amplitude) / sizes[-1])
    contrast, middle, misfit = linear_levels(curves, signal.values, signal.weights)
    starts = [(turns[k], contrast[k], middle[k]) for k in deepest_minima(misfit, 2)]
    fit = fit_curves(rabi, (amplitude,), signal, starts)[0]
    fit.require_signal("Rabi oscillation", "Check the frequencies, the sideband and the cables.")
    return fit


def fit_fringes(delay: np.ndarray, phase: np.ndarray, signal: Signal) -> CurveFit:
    """B + A exp(-rate u) cos(2π cycles u + φ + phase), where u is t over the longest delay.

    The parameters are `cycles`, `rate`, A, φ and B. Two phases 90° apart give `cycles` its sign.
    """
    longest = longest_delay(delay)

    def fringes(parameters: np.ndarray, time: np.ndarray, shift: np.ndarray) -> np.ndarray:
        cycles, rate, contrast, start, middle = parameters
        u = time / longest
        return middle + contrast * np.exp(-rate * u) * np.cos(
            2 * np.pi * cycles * u + start + shift
        )

    u, weights = delay / longest, signal.weights
    nyquist = min(0.5 / np.diff(np.unique(u)).min(), MAX_SCAN / 8)
    cycles = np.arange(-nyquist if has_sign(phase) else 0.25, nyquist, 0.25)
    middle = np.average(signal.values, weights=weights)
    rates = np.array([1.0, 4.0, 16.0, 64.0])
    envelopes = np.exp(-np.outer(u, rates))
    norms = weights @ envelopes**2
    terms = (weights * (signal.values - middle) * np.exp(-1j * phase))[:, None] * envelopes
    overlap = np.concatenate(
        [np.exp(-2j * np.pi * np.outer(part, u)) @ terms for part in np.array_split(cycles, 20)]
    )
    power = np.abs(overlap) ** 2 / norms
    starts = []
    for k in deepest_minima(-power.max(axis=1), 5):
        j = power[k].argmax()
        phasor = 2 * overlap[k, j] / norms[j]
        starts.append((cycles[k], rates[j], abs(phasor), np.angle(phasor), middle))
    fits = fit_curves(fringes, (delay, phase), signal, starts)
    lowest = -nyquist if has_sign(phase) else 0
    fits = [fit for fit in fits if lowest <= fit.parameters[0] <= nyquist] or fits
    fits[0].require_signal("Ramsey fringe", "Check the pulses and the readout.")
    if other := rival(fits, 0, separation=max(1.0, fits[0].parameters[1])):
        first, second = (format_quantity(f.parameters[0] / longest, "Hz") for f in (fits[0], other))
        raise FitError(f"The fringes fit both {first} and {second}. Take more points or shots.")
    return fits[0]


def has_sign(phase: np.ndarray) -> bool:
    """Whether these analysis phases tell a positive frequency from a negative one."""
    return bool(np.abs(np.sin(phase - phase[0])).max() > 0.5)
