"""Certification as the objective of a calibration: the peak of the fidelity along one setting."""

from functools import partial

import numpy as np

from labrb.errors import FitError
from labrb.fitting.curves import Signal, fit_curves
from labrb.fitting.estimate import Estimate
from labrb.fitting.polarization import fidelity_of, no_error_of
from labrb.protocols.base import Findings
from labrb.protocols.sweeps import SweepPlot
from labrb.protocols.twirl_results import Polarizations
from labrb.pulses.calibration import unit_of
from labrb.units import format_quantity

AMPLITUDE = "amplitude"  # Of the shaped pulse.
FEWEST_POINTS = 5


def report_sweep(data: Polarizations, found: Findings) -> None:
    key = str(data.readings.settings.get("sweep") or "setting")
    try:
        best = found.estimates["best_value"] = _peak(data, key, found)
    except FitError as error:
        found.estimates["best_value"] = Estimate(None, reason=str(error))
        raise
    found.notes.append(
        f"best_value is the best {key}, and gate_fidelity is the peak there. It includes the "
        "errors of preparation and measurement."
    )
    value = format_quantity(best.value or 0, best.unit, 8 if best.unit == "Hz" else 4)
    if key == AMPLITUDE:
        found.next_step = f"Certify the pulse with --amplitude {value}."
    elif key in data.readings.settings.values():
        found.changes[key], found.owner = best.value, next(iter(data.readings.members), None)
        found.next_step = f"{key} = {value} is proposed. Nothing has been stored."


def _peak(data: Polarizations, key: str, found: Findings) -> Estimate:
    swept, rows, unit = data.readings.column("swept"), data.series("gate"), unit_of(key)
    x = np.unique(swept[rows])
    if len(x) < FEWEST_POINTS:
        raise FitError(f"{len(x)} values were measured, and a peak needs {FEWEST_POINTS}.")
    twirls = [data.twirl(rows & (swept == value), found) for value in x]
    if reasons := [own.reason for twirl in twirls if (own := twirl.polarization()).reason]:
        raise FitError(reasons[0])
    y, errors = np.array([(p.mean, p.error) for p in (twirl.posterior() for twirl in twirls)]).T
    fidelity = partial(fidelity_of, qubits=data.qubits)
    slope = fidelity(1) - fidelity(0)
    signal = Signal(fidelity(0) + slope * y, slope * errors if errors.all() else None)
    plot = SweepPlot(found, "Certified fidelity", x, (key, unit), signal, ("Fidelity", ""))
    middle, half = (x[0] + x[-1]) / 2, (x[-1] - x[0]) / 2

    def parabola(parameters: np.ndarray, value: np.ndarray) -> np.ndarray:
        top, centre, fall = parameters
        return top - fall * ((value - middle) / half - centre) ** 2

    c, b, _ = np.polyfit((x - middle) / half, signal.values, 2)
    start = signal.values.max(), np.clip(-b / 2 / c, -3, 3) if c else 0, -c
    (fit,) = fit_curves(parabola, (x,), signal, [start])
    plot.add_fit(fit)
    fall, centre = fit.estimate(2), fit.estimate(1)
    if abs(fit.parameters[1]) > 1 and np.ptp(signal.values) > 8 * slope * errors.max():
        side = "above" if signal.values[-1] > signal.values[0] else "below"
        raise FitError(f"The best {key} lies {side} the sweep. Widen --span, or move its centre.")
    # A curvature known to less than half leaves the peak's place far from linear in the noise.
    if (
        (fall.low or 0) <= (fall.value or 0) / 2
        or (fall.low or 0) <= 0
        or abs(centre.value or 0) > 1
    ):
        raise FitError("No peak stands out from the scatter. Widen --span, or add --shots.")
    top = found.estimates["gate_fidelity"] = fit.estimate(0)
    found.estimates["no_error_probability"] = top.mapped(
        lambda value: no_error_of((value - fidelity(0)) / slope, data.qubits)
    )
    return centre.mapped(lambda value: middle + half * value, unit)
