"""Ramsey fringes, read along both X and Y so that the detuning has a sign."""

import numpy as np
from pydantic import Field

from labrb.data.limits import MAX_SHOTS
from labrb.data.readings import Readings
from labrb.fitting.oscillations import fit_fringes, has_sign
from labrb.fitting.relaxation import lifetime
from labrb.protocols.base import Experiment, Findings, FitOptions, Protocol, Target
from labrb.protocols.sweeps import POPULATION, TYPICAL_LIFETIME, VOLTS, DelaySettings, SweepPlot

LAST_PULSES = {"X90": 0.0, "Y90": np.pi / 2}
SETTLED_DETUNING = 20e3  # Hz. An error of 1e-6 in a 20 ns gate.


class RamseySettings(DelaySettings):
    points: int = Field(71, ge=8, le=1000)
    shots: int = Field(500, ge=1, le=MAX_SHOTS)


def design(settings: RamseySettings, target: Target, rng: np.random.Generator) -> Experiment:
    delays = settings.delays(target, TYPICAL_LIFETIME)
    circuits = [
        [target.gate("X90"), target.gate("idle", duration=delay), target.gate(last)]
        for last in LAST_PULSES
        for delay in delays
    ]
    phase = np.repeat(list(LAST_PULSES.values()), len(delays))
    return Experiment.of(target, circuits, delay=np.tile(delays, 2), phase=phase)


def analyze(readings: Readings, options: FitOptions, found: Findings) -> None:
    delay = readings.column("delay")
    phase = readings.columns.get("phase", np.zeros(len(delay)))
    signal, is_population = readings.signal()
    y_axis = POPULATION if is_population else VOLTS
    series = {f"last pulse at {np.degrees(p):.0f}°": phase == p for p in np.unique(phase)}
    plot = SweepPlot(found, "Ramsey", delay, ("Delay", "s"), signal, y_axis, series)
    fit = fit_fringes(delay, phase, signal)
    plot.add_fit(fit, phase, points=int(np.clip(20 * abs(fit.parameters[0]), 300, 5000)))

    detuning = fit.estimate(0).mapped(lambda cycles: cycles / delay.max(), "Hz")
    assert detuning.value is not None
    found.estimates["frequency"] = detuning.magnitude()
    found.estimates["t2"] = lifetime(fit.estimate(1), delay.max())
    if has_sign(phase):
        found.estimates["detuning"] = detuning
        if readings.calibration:
            drive = readings.calibration.frequency
            found.estimates["qubit_frequency"] = detuning.mapped(lambda shift: drive + shift, "Hz")
            found.changes["frequency"] = drive + detuning.value
            found.settled = abs(detuning.value) < SETTLED_DETUNING


PROTOCOL = Protocol("ramsey", RamseySettings, design, analyze, ("frequency", "t2"))
