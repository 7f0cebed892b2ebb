"""Rabi oscillation against pulse amplitude, for a first π amplitude on either transition."""

from typing import Literal

import numpy as np
from pydantic import Field

from labrb.data.readings import Readings
from labrb.errors import FitError
from labrb.fitting.oscillations import fit_rabi
from labrb.protocols.base import Experiment, Findings, FitOptions, Protocol, Settings, Target
from labrb.protocols.sweeps import POPULATION, VOLTS, SweepPlot
from labrb.pulses.schedule import expected_x12_amplitude

USUAL_LIMIT = 0.85  # Of full scale, leaving room for DRAG and the mixer correction.


class RabiSettings(Settings):
    gate: Literal["X", "X12"] = "X"
    max_amplitude: float | None = Field(None, gt=0)
    points: int = Field(41, ge=8, le=1000)


def design(settings: RabiSettings, target: Target, rng: np.random.Generator) -> Experiment:
    values, upper = target.calibration, settings.gate == "X12"
    guess = expected_x12_amplitude(values) if upper else values.x180_amplitude
    usual = min(2.2 * guess, USUAL_LIMIT) or USUAL_LIMIT
    amplitudes = np.linspace(0, settings.max_amplitude or usual, settings.points)
    # The second X takes what stayed in level 1 to level 0, which differs more from level 2.
    around = [target.gate("X")] * upper
    circuits = [[*around, target.gate(settings.gate, amplitude=a), *around] for a in amplitudes]
    return Experiment.of(target, circuits, amplitude=amplitudes)


def analyze(readings: Readings, options: FitOptions, found: Findings) -> None:
    amplitude, unit = readings.column("amplitude"), readings.units.get("amplitude", "")
    # The reference shots rely on the very π pulse that is being looked for.
    signal, is_population = readings.signal(by_levels=False)
    upper, y_axis = readings.settings.get("gate") == "X12", POPULATION if is_population else VOLTS
    plot = SweepPlot(found, "Rabi" + " 1-2" * upper, amplitude, ("Amplitude", unit), signal, y_axis)
    fit = fit_rabi(amplitude, signal)
    plot.add_fit(fit)
    largest, turns = np.abs(amplitude).max(), fit.estimate(0)
    if turns.low is None or turns.low < 0.8:
        raise FitError(
            f"The π amplitude lies beyond the scan, which ends at {largest:.3g}. Raise "
            "max_amplitude or the AWG's output range, or lengthen the pulse."
        )
    found.estimates["pi_amplitude"] = turns.mapped(lambda n: largest / n, unit, decreasing=True)
    pi = float(largest / fit.parameters[0])
    if upper:
        before = (readings.calibration and readings.calibration.x12_amplitude) or pi
        found.changes["x12_amplitude"], found.settled = pi, abs(pi / before - 1) < 0.03
        return
    found.changes |= {"x180_amplitude": pi, "y180_amplitude": pi}
    found.changes |= {"x90_amplitude": pi / 2, "y90_amplitude": pi / 2}
    found.settled = fit.parameters[0] < 5


PROTOCOL = Protocol("rabi", RabiSettings, design, analyze, ("pi_amplitude",))
