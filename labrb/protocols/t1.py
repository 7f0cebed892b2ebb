"""Energy relaxation: X, then a delay."""

import numpy as np

from labrb.data.readings import Readings
from labrb.protocols.base import Experiment, Findings, FitOptions, Protocol, Target
from labrb.protocols.sweeps import TYPICAL_LIFETIME, DelaySettings, analyze_relaxation

SHORTEST_RESET = 5  # Times T1.


def design(settings: DelaySettings, target: Target, rng: np.random.Generator) -> Experiment:
    delays = settings.delays(target, 5 * (target.calibration.t1 or TYPICAL_LIFETIME))
    circuits = [[target.gate("X"), target.gate("idle", duration=delay)] for delay in delays]
    return Experiment.of(target, circuits, delay=delays)


def analyze(readings: Readings, options: FitOptions, found: Findings) -> None:
    analyze_relaxation(readings, found, "t1", "Energy relaxation")
    t1 = found.changes["t1"]
    # What one shot leaves excited spoils the next, and bends every decay.
    if readings.calibration and readings.calibration.reset_delay < SHORTEST_RESET * t1:
        found.changes["reset_delay"] = float(f"{(SHORTEST_RESET + 1) * t1:.2g}")
        found.settled = False


PROTOCOL = Protocol("t1", DelaySettings, design, analyze, ("t1",))
