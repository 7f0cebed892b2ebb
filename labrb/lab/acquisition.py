"""The acquisition loop: shuffle, split into batches that fit, play and save each in turn."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from labrb.data.store import SHOTS_PER_CHUNK, RunWriter
from labrb.errors import InputError, LabrbError, RigError
from labrb.gates.circuits import Circuits, Gate
from labrb.lab.backend import Backend, DoesNotFit, Program
from labrb.lab.rig import Rig
from labrb.protocols.base import Experiment
from labrb.pulses.calibration import QubitCalibration
from labrb.seeds import stream

REFERENCE_SHOTS = 2000
Calibrations = Mapping[str, QubitCalibration]
Progress = Callable[[str, int, int], None]  # What is running, circuits saved, circuits in all.


class TooLong(InputError):
    """One circuit alone is more than the rig holds."""


@dataclass(frozen=True)
class Batch:
    circuits: range
    duration: float  # Of one shot of each circuit.


def shuffled(experiment: Experiment, rng: np.random.Generator) -> Experiment:
    """In rounds: one sequence of every length and series, in random order, then the next.

    Every point then samples the whole run evenly, so drift adds scatter and not decay.
    """
    count = len(experiment.circuits)
    rounds = experiment.columns.get("sequence", np.zeros(count))
    order = np.lexsort((rng.random(count), rounds))
    columns = {name: values[order] for name, values in experiment.columns.items()}
    return Experiment(experiment.circuits.take(order), columns)


def plan_batches(
    backend: Backend, experiment: Experiment, calibration: Calibrations, shots: int
) -> list[Batch]:
    """Prepares every batch, so that what cannot be played is refused before anything is."""
    circuits = experiment.circuits
    largest = max(min(backend.limits.max_records, SHOTS_PER_CHUNK) // shots, 1)
    batches: list[Batch] = []
    start, size = 0, largest
    while start < len(circuits):
        span = range(start, min(start + size, len(circuits)))
        try:
            program: Program = backend.prepare(circuits.take(span), calibration)
        except DoesNotFit as error:
            if len(span) == 1:
                which = ", ".join(f"{k} {v[start]}" for k, v in experiment.columns.items())
                raise TooLong(f"One circuit ({which}) {error}. Shorten it.") from None
            size = len(span) * 2 // 3
            continue
        batches.append(Batch(span, program.duration))
        start, size = span.stop, min(2 * size, largest)
    return batches


def acquire(
    rig: Rig,
    experiment: Experiment,
    calibration: Calibrations,
    shots: int,
    seed: int,
    path: Path,
    attributes: Mapping[str, Any],
    progress: Callable[[int, int], None],
) -> None:
    """Play the experiment into a new run at `path`. Each batch is on disk before the next plays."""
    backend = rig.backend
    experiment = shuffled(experiment, stream(seed, "order"))
    circuits = experiment.circuits
    batches = plan_batches(backend, experiment, calibration, shots)
    prepare = [[Gate(name, (qubit,)) for qubit in circuits.qubits] for name in ("I", "X")]
    levels = Experiment(Circuits.from_gates(circuits.qubits, prepare), {"prepared": np.arange(2)})
    reference_batches = plan_batches(backend, levels, calibration, REFERENCE_SHOTS)

    def play(source: Circuits, batch: Batch, count: int, *purpose: str | int) -> np.ndarray:
        if rig.simulator:
            rig.simulator.reseed(stream(seed, *purpose))
        return _play(backend, source.take(batch.circuits), calibration, count, path)

    number = np.repeat(np.arange(len(batches)), [len(batch.circuits) for batch in batches])
    rig_time = shots * sum(batch.duration for batch in batches)
    rig_time += REFERENCE_SHOTS * sum(batch.duration for batch in reference_batches)
    try:
        # The references come first, so that the snapshot shows the instruments as they are used.
        references = [
            play(levels.circuits, batch, REFERENCE_SHOTS, "references", index)
            for index, batch in enumerate(reference_batches)
        ]
        header = {
            **attributes,
            "seed": seed,
            "station": rig.name,
            "rig_time": rig_time,
            "calibration": {qubit: calibration[qubit].model_dump() for qubit in circuits.qubits},
            "snapshot": rig.snapshot(),
        }
        columns = {**experiment.columns, "batch": number}
        writer = RunWriter(path, circuits, columns, shots, REFERENCE_SHOTS, header)
        writer.write_references(np.concatenate(references))
        progress(0, len(circuits))
        for index, batch in enumerate(batches):
            writer.write_batch(batch.circuits.start, play(circuits, batch, shots, "batch", index))
            progress(batch.circuits.stop, len(circuits))
    except OSError as error:
        raise RigError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        backend.stop()


def _play(
    backend: Backend, circuits: Circuits, calibration: Calibrations, shots: int, path: Path
) -> np.ndarray:
    program = backend.prepare(circuits, calibration)
    most = backend.limits.max_records // len(circuits)
    saved = f" The batches before it are in {path}." if path.exists() else ""
    parts = []
    for count in np.diff([*range(0, shots, most), shots]).tolist():
        try:
            iq = backend.play(program, count)
        except LabrbError:
            raise
        except Exception as error:
            raise RigError(f"The rig failed during a batch: {error}.{saved}") from error
        expected = (len(circuits), len(circuits.qubits), count)
        if iq.shape != expected:
            raise RigError(f"The rig returned shots of shape {iq.shape}, not {expected}.{saved}")
        if not np.isfinite(iq).all():
            raise RigError(f"The rig returned shots that are not numbers.{saved}")
        parts.append(iq)
    return np.concatenate(parts, axis=-1)
