"""Standard Clifford randomized benchmarking."""

import numpy as np

from labrb.data.readings import Readings
from labrb.errors import InputError
from labrb.gates.circuits import Circuits
from labrb.gates.cliffords import clifford_operations
from labrb.protocols.base import Experiment, Findings, FitOptions, Protocol, Target
from labrb.protocols.benchmarking import Benchmark, RBSettings, random_sequences
from labrb.protocols.budget import add_budget


def design(settings: RBSettings, target: Target, rng: np.random.Generator) -> Experiment:
    operations, sequences = clifford_operations(target.qubit), random_sequences(settings, rng)
    return Experiment(
        Circuits.from_codes([target.qubit], operations, sequences), settings.columns()
    )


def analyze(readings: Readings, options: FitOptions, found: Findings) -> None:
    plain = np.ones(len(readings.column("length")), dtype=bool)
    plain &= readings.columns.get("series", "reference") == "reference"
    plain &= readings.columns.get("repeats", 0) == 0
    if not plain.any():
        raise InputError("Every sequence has an interleaved gate, and rb needs the reference.")
    if not plain.all():
        found.warnings.append("Only the reference sequences are used.")
    series = np.where(plain, 0, -1)
    benchmark = Benchmark(readings, options, found, series, np.ones((1, 1)), ["mean"])
    benchmark.report_reference(benchmark.rate(0))
    if readings.calibration and readings.sample_rate:
        add_budget(benchmark.fit, readings.calibration, readings.sample_rate, found)


PROTOCOL = Protocol("rb", RBSettings, design, analyze, ("error_per_clifford", "decay"))
