"""Single shots of the prepared levels, for the discriminator and the assignment fidelity."""

import numpy as np
from pydantic import Field

from labrb.data.readings import Readings
from labrb.errors import InputError
from labrb.fitting.discrimination import Discriminator
from labrb.fitting.estimate import Estimate, quantile
from labrb.protocols.base import Experiment, Findings, FitOptions, Protocol, Settings, Target


class ReadoutSettings(Settings):
    shots: int = Field(5000, ge=10, le=10**7)


def design(settings: ReadoutSettings, target: Target, rng: np.random.Generator) -> Experiment:
    return Experiment.of(target, [[target.gate("I")], [target.gate("X")]], prepared=np.arange(2))


def analyze(readings: Readings, options: FitOptions, found: Findings) -> None:
    if len(readings.clouds) < 2:
        raise InputError("The readout protocol needs single shots of at least two prepared states.")
    discriminator = Discriminator.train(readings.clouds)
    shots = np.array([len(cloud) for cloud in readings.clouds])
    right = np.array(
        [np.sum(discriminator.classify(c) == k) for k, c in enumerate(readings.clouds)]
    )
    fidelity = float(np.mean(right / shots))
    # Two more hits and misses in all keep the interval honest near a perfect score.
    smoothed = (right + 2 / len(shots)) / (shots + 4 / len(shots))
    half_width = quantile(np.inf) * np.sqrt(np.sum(smoothed * (1 - smoothed) / shots)) / len(shots)
    low, high = smoothed.mean() - half_width, min(smoothed.mean() + half_width, 1)
    found.estimates["assignment_fidelity"] = Estimate(
        fidelity, low, high, "linear discriminant, Agresti-Coull interval"
    )
    angle, threshold = discriminator.boundary()
    found.changes |= {
        "readout.angle": angle,
        "readout.threshold": threshold,
        "readout.fidelity": fidelity,
    }


PROTOCOL = Protocol("readout", ReadoutSettings, design, analyze, ("assignment_fidelity",))
