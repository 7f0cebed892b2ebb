"""Hahn echo: X90, half the delay, X, the other half, X90."""

import numpy as np

from labrb.data.readings import Readings
from labrb.protocols.base import Experiment, Findings, FitOptions, Protocol, Target
from labrb.protocols.sweeps import TYPICAL_LIFETIME, DelaySettings, analyze_relaxation


def design(settings: DelaySettings, target: Target, rng: np.random.Generator) -> Experiment:
    delays = settings.delays(target, 5 * (target.calibration.t2 or TYPICAL_LIFETIME))
    halves = target.on_grid(delays / 2)
    x90, x = target.gate("X90"), target.gate("X")
    waits = (target.gate("idle", duration=half) for half in halves)
    return Experiment.of(target, [[x90, wait, x, wait, x90] for wait in waits], delay=2 * halves)


def analyze(readings: Readings, options: FitOptions, found: Findings) -> None:
    analyze_relaxation(readings, found, "t2", "Hahn echo")


PROTOCOL = Protocol("echo", DelaySettings, design, analyze, ("t2",))
