"""Standard Clifford randomized benchmarking."""

from typing import Literal

import numpy as np
from pydantic import field_validator

from labrb.data.readings import Readings
from labrb.gates.circuits import Circuits
from labrb.gates.cliffords import clifford_operations, mean_pulses
from labrb.protocols.base import Experiment, Findings, FitOptions, Protocol, Target
from labrb.protocols.benchmarking import (
    CLIFFORDS,
    Benchmark,
    RBSettings,
    random_sequences,
    reference_series,
)
from labrb.protocols.budget import add_budget


class StandardSettings(RBSettings):
    group: Literal[12, 24] = 24  # The first twelve Cliffords are the smallest 2-design.

    @field_validator("group", mode="before")
    @classmethod
    def _from_text(cls, group: object) -> object:
        return int(group) if isinstance(group, str) and group.isdecimal() else group


def design(settings: StandardSettings, target: Target, rng: np.random.Generator) -> Experiment:
    sequences = random_sequences(settings, rng, group=settings.group)
    circuits = Circuits.from_codes([target.qubit], clifford_operations(target.qubit), sequences)
    return Experiment(circuits, settings.columns())


def analyze(readings: Readings, options: FitOptions, found: Findings) -> None:
    pulses = mean_pulses(clifford_operations("")[: readings.settings.get("group", CLIFFORDS)])
    series = reference_series(readings, found)
    benchmark = Benchmark(readings, options, found, series, np.ones((1, 1)), ["mean"], pulses)
    benchmark.report_reference(benchmark.rate(0))
    add_budget(benchmark, found)


PROTOCOL = Protocol("rb", StandardSettings, design, analyze, ("error_per_clifford", "decay"))
