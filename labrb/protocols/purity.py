"""Purity RB (Wallman et al. 2015): how fast random sequences shorten the Bloch vector.

Each sequence ends with its inverse, so one run also gives the whole error, and with it the split.
"""

from dataclasses import replace

import numpy as np
from pydantic import Field

from labrb.data.readings import Readings
from labrb.errors import FitError, InputError
from labrb.fitting.estimate import propagate
from labrb.gates.circuits import Circuits, Operation
from labrb.gates.cliffords import clifford_operations
from labrb.protocols.base import MAX_SHOTS, Experiment, Findings, FitOptions, Protocol, Target
from labrb.protocols.benchmarking import (
    CLIFFORDS,
    Benchmark,
    RBSettings,
    decay_of,
    random_sequences,
)
from labrb.protocols.budget import add_budget

# The pulse that turns each direction to level 0. Both signs cancel any bias of the readout.
BASES = {"z": "I", "-z": "X", "x": "mY90", "-x": "Y90", "y": "X90", "-y": "mX90"}
ONE = np.ones((1, 1))


class PuritySettings(RBSettings):
    shots: int = Field(300, ge=2, le=MAX_SHOTS)  # In each of six bases.


def design(settings: PuritySettings, target: Target, rng: np.random.Generator) -> Experiment:
    last = [Operation(name, (target.gate(name),)) for name in BASES.values()]
    blocks = random_sequences(settings, rng)
    rows = [
        np.pad(b, ((0, 0), (0, 1)), constant_values=CLIFFORDS + k)
        for k in range(len(last))
        for b in blocks
    ]
    columns = {name: np.tile(values, len(last)) for name, values in settings.columns().items()}
    columns["basis"] = np.repeat(list(BASES), len(blocks) * settings.sequences)
    operations = [*clifford_operations(target.qubit), *last]
    return Experiment(Circuits.from_codes([target.qubit], operations, rows), columns)


def _bloch_vectors(readings: Readings) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
    """For each sequence measured along all three axes: its columns, its vector and its noise."""
    basis, ground, shots = readings.column("basis"), readings.ground_fraction(), readings.shots
    if strange := set(basis.tolist()) - set(BASES):
        raise InputError(f"The basis is '{min(strange)}', and must be one of {', '.join(BASES)}.")
    if shots is None or shots.min() < 2:
        raise InputError("Purity needs counts of at least two shots, since noise adds to a square.")
    label = np.unique(readings.column("sequence"), return_inverse=True)[1]
    keys = readings.column("length") * (label.max() + 1) + label
    _, first, sequence = np.unique(keys, True, True)
    axis = np.array(["xyz".index(name[-1]) for name in basis])
    sums = np.zeros((3, len(first), 3))
    signed = np.where(np.char.startswith(basis, "-"), -1, 1) * (2 * ground - 1)
    for total, term in zip(sums, (1, signed, 4 * ground * (1 - ground) / (shots - 1)), strict=True):
        np.add.at(total, (sequence, axis), term)
    whole = [k for k in np.argsort(first) if sums[0, k].all()]
    if not whole:
        raise FitError("No sequence was measured along x, y and z.")
    count, component, variance = sums[:, whole]
    columns = {name: readings.columns[name][first[whole]] for name in ("length", "sequence")}
    return columns, component / count, np.sum(variance / count**2, axis=1)


def analyze(readings: Readings, options: FitOptions, found: Findings) -> None:
    if (readings.num_qubits or options.num_qubits or 1) != 1:
        raise InputError("Purity RB is for one qubit.")
    columns, vectors, noise = _bloch_vectors(readings)
    series = np.zeros(len(noise), dtype=int)
    # On the scale of a survival, it decays to 1/2 whatever the readout does.
    purity = Readings(columns, (1 + np.sum(vectors**2, axis=1) - noise) / 2)
    fixed = options.model_copy(
        update={"asymptote": 0.5 if options.asymptote is None else options.asymptote}
    )
    own = Findings(plots=found.plots, tables=found.tables)
    shrinking = Benchmark(purity, fixed, own, series, ONE, ["mean"], quantity="Purity").rate(0)
    found.warnings += [f"Purity: {text}" for text in own.warnings if "lengths are" not in text]
    found.estimates["unitarity"] = decay_of(shrinking)
    incoherent = shrinking.mapped(lambda rate: -np.expm1(-rate / 2) / 2)
    found.estimates["incoherent_error"] = incoherent

    assert readings.shots is not None
    shots = np.full(
        len(noise), np.median(readings.shots) * len(set(readings.column("basis")) & {"z", "-z"})
    )
    survival = Readings(
        columns,
        (1 + vectors[:, 2]) / 2,
        shots,
        calibration=readings.calibration,
        sample_rate=readings.sample_rate,
    )
    benchmark = Benchmark(survival, options, found, series, ONE, ["mean"])
    benchmark.report_reference(benchmark.rate(0))
    total, known = (
        found.estimates["error_per_clifford"],
        replace(incoherent, value=incoherent.value or 0.0),
    )
    coherent = propagate(np.subtract, "the error, less the incoherent part", total, known)
    found.estimates["coherent_error"] = coherent
    add_budget(benchmark, found, incoherent=known)


PROTOCOL = Protocol(
    "purity", PuritySettings, design, analyze, ("unitarity", "incoherent_error", "coherent_error")
)
