"""Rabi oscillation against pulse amplitude, for a first π amplitude."""

import numpy as np
from pydantic import Field

from labrb.data.readings import Readings
from labrb.errors import FitError
from labrb.fitting.oscillations import fit_rabi
from labrb.protocols.base import Experiment, Findings, FitOptions, Protocol, Settings, Target
from labrb.protocols.sweeps import SweepPlot

USUAL_LIMIT = 0.85  # Of full scale, leaving room for DRAG and the mixer correction.


class RabiSettings(Settings):
    max_amplitude: float | None = Field(None, gt=0)
    points: int = Field(41, ge=8, le=1000)


def design(settings: RabiSettings, target: Target, rng: np.random.Generator) -> Experiment:
    usual = min(2.2 * target.calibration.x180_amplitude, USUAL_LIMIT) or USUAL_LIMIT
    amplitudes = np.linspace(0, settings.max_amplitude or usual, settings.points)
    circuits = [[target.gate("X", amplitude=amplitude)] for amplitude in amplitudes]
    return Experiment.of(target, circuits, amplitude=amplitudes)


def analyze(readings: Readings, options: FitOptions, found: Findings) -> None:
    amplitude, unit = readings.column("amplitude"), readings.units.get("amplitude", "")
    # The reference shots rely on the very π pulse that is being looked for.
    signal, is_population = readings.signal(by_levels=False)
    plot = SweepPlot(found, "Rabi", amplitude, ("Amplitude", unit), signal, is_population)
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
    found.changes |= {"x180_amplitude": pi, "y180_amplitude": pi}
    found.changes |= {"x90_amplitude": pi / 2, "y90_amplitude": pi / 2}
    found.settled = fit.parameters[0] < 5


PROTOCOL = Protocol("rabi", RabiSettings, design, analyze, ("pi_amplitude",))
