"""Qubit spectroscopy: a weak pulse, long enough that its line spans a few steps of the scan."""

import numpy as np

from labrb.data.readings import Readings
from labrb.fitting.peaks import Peak, gaussian
from labrb.protocols.base import Experiment, Findings, FitOptions, Protocol, Target
from labrb.protocols.sweeps import VOLTS, FrequencySettings, SweepPlot

TURN = 0.6  # Of π, so that a drive half as strong again still gives one peak.


def design(settings: FrequencySettings, target: Target, rng: np.random.Generator) -> Experiment:
    values, offsets = target.calibration, settings.offsets(100e6)
    duration = max(0.4 / (offsets[1] - offsets[0]), values.pulse_duration)
    amplitude = TURN * values.x180_amplitude * values.pulse_duration / duration
    offsets = target.playable(offsets)
    circuits = [
        [target.gate("X", duration=duration, amplitude=amplitude, drag=0.0, detuning=offset)]
        for offset in offsets
    ]
    experiment = Experiment.of(target, circuits, frequency=values.frequency + offsets)
    return experiment.played_with(levels=0)


def analyze(readings: Readings, options: FitOptions, found: Findings) -> None:
    frequency, (signal, _) = readings.column("frequency"), readings.signal(by_levels=False)
    plot = SweepPlot(found, "Qubit spectroscopy", frequency, ("Frequency", "Hz"), signal, VOLTS)
    remedy = "Widen the span, or check the sideband and the cables."
    peak = Peak(frequency, signal, gaussian, "line of the qubit", remedy)
    plot.add_fit(peak.fit)
    found.estimates["qubit_frequency"] = peak.centre
    # What is nearer than this line can tell may have come from a Ramsey experiment.
    if (
        readings.calibration
        and abs(peak.position - readings.calibration.frequency) > peak.full_width / 10
    ):
        found.changes["frequency"] = peak.position


PROTOCOL = Protocol("spectroscopy", FrequencySettings, design, analyze, ("qubit_frequency",))
