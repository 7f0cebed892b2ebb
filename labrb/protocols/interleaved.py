"""Interleaved RB: the error of one Clifford or an idle, from a joint fit with the reference."""

import numpy as np

from labrb.data.readings import Readings
from labrb.errors import FitError, InputError
from labrb.fitting.estimate import Estimate
from labrb.gates.circuits import Circuits
from labrb.gates.groups import find_group
from labrb.gates.names import parse_operation
from labrb.protocols.base import Experiment, Findings, FitOptions, Protocol, Target
from labrb.protocols.benchmarking import (
    Benchmark,
    GateSettings,
    clifford_to_interleave,
    decay_of,
    note_gate_on_each,
    random_sequences,
)

SERIES = ("reference", "interleaved")
UNRELIABLE = 0.2  # Epstein et al. see estimates diverge near 0.1.
DESIGN = np.array([[1, 0], [1, 1]])


def design(settings: GateSettings, target: Target, rng: np.random.Generator) -> Experiment:
    qubits, group = target.qubits, find_group(len(target.qubits))
    operations = [*group.operations(qubits), parse_operation(settings.gate, qubits)]
    gate = clifford_to_interleave(settings.gate, qubits)
    reference = random_sequences(settings, rng, group=group)
    interleaved = random_sequences(settings, rng, gate, len(operations) - 1, group=group)
    columns = {name: np.tile(values, 2) for name, values in settings.columns().items()}
    columns["series"] = np.repeat(SERIES, len(reference) * settings.sequences)
    circuits = Circuits.from_codes(qubits, operations, reference + interleaved)
    return Experiment(circuits, columns)


def analyze(readings: Readings, options: FitOptions, found: Findings) -> None:
    if len(set(readings.columns.get("gate", ())) - {""}) > 1:
        raise InputError("The rows are of several gates. Give --protocol iterative.")
    names = (
        readings.column("series")
        if "repeats" not in readings.columns
        else np.take(SERIES, readings.columns["repeats"] > 0)
    )
    series = np.select([names == name for name in SERIES], [0, 1], -1)
    if np.any(repeated := readings.columns.get("repeats", np.zeros(1)) > 1):
        series = np.where(repeated, -1, series)
        found.warnings.append("Only the sequences with the gate at most once are used.")
        if 1 not in series:
            raise InputError("The gate is repeated in every series. Give --protocol iterative.")
    if not np.isin([0, 1], series).all():
        raise InputError("Interleaved RB needs both series, 'reference' and 'interleaved'.")
    labels = ["reference", f"interleaved {readings.settings.get('gate', '')}".strip()]
    note_gate_on_each(readings, found)
    benchmark = Benchmark(readings, options, found, series, DESIGN, labels)
    reference, gate = benchmark.rate(0), benchmark.rate(1)
    if reference.high is None:  # There is then no ratio of decays.
        benchmark.report_reference(reference)
        raise FitError(reference.reason)
    error = found.estimates["gate_error"] = benchmark.error(gate)
    found.estimates["gate_fidelity"] = error.mapped(lambda value: 1 - value, decreasing=True)
    decay, ratio = decay_of(reference).value, decay_of(gate).value
    if error.value is not None and decay is not None and ratio is not None:
        bound = systematic_bound(decay, ratio, benchmark.dimension)
        found.estimates["gate_error_bounds"] = Estimate(
            error.value,
            max(error.value - bound, 0),
            max(error.value + bound, 0),
            "systematic bounds of Magesan et al. (2012), without statistical error",
            level=None,
        )
    if error.value is not None and error.value < 0:
        found.warnings.append(
            "The gate error is negative: the interleaved sequences decay more slowly than the "
            "reference. That is chance, or its coherent error cancels part of the Cliffords'."
        )
    average = benchmark.error(reference).value
    if error.value is not None and average is not None and error.value < UNRELIABLE * average:
        found.warnings.append(
            f"The gate's error is under {UNRELIABLE:.0%} of the Cliffords'. Their coherent "
            "errors can then move the estimate by more than its size, so it is unreliable."
        )
    benchmark.report_reference(reference)


def systematic_bound(decay: float, ratio: float, dimension: int) -> float:
    """How far the true gate error can be from the estimate when errors are not depolarizing."""
    d, loss = dimension, 1 - decay
    return min(
        (d - 1) * (abs(decay - ratio) + loss) / d,
        2 * (d**2 - 1) * loss / (decay * d**2) + 4 * np.sqrt(loss * (d**2 - 1)) / decay,
    )


PROTOCOL = Protocol(
    "interleaved",
    GateSettings,
    design,
    analyze,
    ("gate_error", "gate_fidelity", "error_per_clifford", "decay"),
    most_qubits=2,
)
