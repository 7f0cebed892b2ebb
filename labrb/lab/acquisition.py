"""The acquisition loop: play each batch, and save it before the next."""

import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from labrb.data.store import RunWriter
from labrb.errors import LabrbError, RigError
from labrb.gates.circuits import Circuits
from labrb.lab.backend import Backend
from labrb.lab.batches import Calibrations, Upload, plan_batches, shuffled
from labrb.lab.rig import Rig, switch_off
from labrb.protocols.base import Experiment, prepared_levels
from labrb.seeds import stream

REFERENCE_SHOTS = 2000
Progress = Callable[[str, int, int], None]  # What is running, circuits saved, circuits in all.


def acquire(
    rig: Rig,
    experiment: Experiment,
    calibration: Calibrations,
    shots: int,
    seed: int,
    path: Path,
    attributes: Mapping[str, Any],
    progress: Callable[[int, int], None],
) -> float:
    """Play the experiment into a new run at `path`. Returns the seconds of playing."""
    backend = rig.backend
    experiment = shuffled(experiment, stream(seed, "order"))
    circuits = experiment.circuits
    batches = plan_batches(backend, experiment, calibration, shots)
    levels, reference_batches = prepared_levels(circuits.qubits, experiment.levels or 1), []
    if experiment.levels:
        reference_batches = plan_batches(backend, levels, calibration, REFERENCE_SHOTS)

    def play(source: Circuits, batch: list[Upload], count: int, *purpose: str | int) -> np.ndarray:
        if rig.simulator:
            rig.simulator.reseed(stream(seed, *purpose))
        return np.concatenate([_play(backend, source, upload, count, path) for upload in batch])

    sizes = [sum(len(upload.circuits) for upload in batch) for batch in batches]
    rig_time = sum(
        count * upload.duration
        for count, planned in ((shots, batches), (REFERENCE_SHOTS, reference_batches))
        for batch in planned
        for upload in batch
    )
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
            "sample_rate": backend.limits.sample_rate if backend.limits.plays_pulses else None,
            "calibration": {qubit: calibration[qubit].model_dump() for qubit in circuits.qubits},
            "calibration_changes": experiment.changes,
            "swept_calibration": experiment.swept,
            "snapshot": rig.snapshot(),
        }
        columns = {**experiment.columns, "batch": np.repeat(np.arange(len(batches)), sizes)}
        nothing = np.empty((0, len(circuits.qubits), REFERENCE_SHOTS))
        writer = RunWriter(
            path, circuits, columns, shots, np.concatenate([nothing, *references]), header
        )
        progress(0, len(circuits))
        for index, batch in enumerate(batches):
            writer.write_batch(
                batch[0].circuits.start, play(circuits, batch, shots, "batch", index)
            )
            progress(batch[-1].circuits.stop, len(circuits))
    except OSError as error:
        raise RigError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        switch_off(backend, sys.exception())
    return rig_time


def _play(backend: Backend, source: Circuits, upload: Upload, shots: int, path: Path) -> np.ndarray:
    circuits = source.take(upload.circuits)
    program = backend.prepare(circuits, upload.calibration)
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
