"""How a decay's rate grows when a gate is repeated n times between the Cliffords.

An incoherent error adds c n. An angle error ε adds -ln(1 - w (1 - cos nε)), about n² w ε² / 2.
The weight w follows from the error's trace, since a unitary V decays by (|tr V|² - 1) / (d² - 1).
"""

from dataclasses import replace

import numpy as np

from labrb.fitting.decay import DecayFit, fit_decay
from labrb.fitting.decay_data import DecayData
from labrb.fitting.estimate import Estimate
from labrb.fitting.intervals import rate_interval
from labrb.fitting.model_selection import Score, aicc_of_residuals, rank

MODELS = {"linear": (0, 1), "quadratic": (0, 2), "combined": (0, 1, 2)}  # The powers of n.
LARGEST_TURN = 1.5  # Radians. Near 2.1 the decay changes sign.
REFINEMENTS = 3
CONDITIONAL_PHASE_WEIGHT = 2 / 5  # Of diag(1, 1, 1, exp(iε)).


def rotation_weight(dimension: int) -> float:
    """Of a rotation of one qubit, or about any product of Paulis."""
    return dimension**2 / (dimension**2 - 1) / 2


ONE_QUBIT = rotation_weight(2)


def compare_growth(repeats: np.ndarray, values: np.ndarray) -> dict[str, Score]:
    """Sheldon et al.'s table: unweighted fits of an + b, an² + b and an² + bn + c."""
    criteria = {}
    for name, powers in MODELS.items():
        terms = np.power.outer(repeats.astype(float), powers)
        misses = values - terms @ np.linalg.lstsq(terms, values)[0]
        criteria[name] = aicc_of_residuals(misses @ misses, len(powers), len(values))
    return rank(criteria)


def growth(repeats: np.ndarray, coefficient: float, weight: float = ONE_QUBIT) -> np.ndarray:
    """What multiplies the coefficient w ε²/2 in the rate. It is n² while nε is small."""
    if coefficient < 1e-9:
        return repeats.astype(float) ** 2
    turn = np.minimum(repeats * np.sqrt(2 * coefficient / weight), LARGEST_TURN)
    return -np.log1p(weight * (np.cos(turn) - 1)) / coefficient


def fit_growth(
    data: DecayData,
    repeats: np.ndarray,
    asymptote: float | None,
    fallback: float,
    weight: float = ONE_QUBIT,
) -> DecayFit:
    """One fit of all series, with the rates: the Cliffords', c, and w ε²/2."""
    coefficient = 0.0
    for _ in range(REFINEMENTS):
        design = np.column_stack(
            [np.ones(len(repeats)), repeats, growth(repeats, coefficient, weight)]
        )
        fit = fit_decay(replace(data, design=design, one_spread=True), asymptote, fallback)
        coefficient = float(fit.parameters[2])
        if np.allclose(growth(repeats, coefficient, weight), design[:, 2], rtol=2e-3):
            break
    return fit


def quadratic_coefficient(fit: DecayFit) -> Estimate:
    """w ε²/2. It has a value only where its interval excludes zero, and otherwise a bound."""
    found = rate_interval(fit, 2)
    if found.low is not None and found.low > 0:
        return found
    # A negative estimate is chance, and must not pass for a tight bound.
    high = None if found.high is None else found.high - min(float(fit.parameters[2]), 0)
    reason = "No coherent error is resolved, so there is only a bound."
    return Estimate(None, 0.0, high, found.method, reason=reason)
