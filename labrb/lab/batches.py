"""The order in which an experiment is played, and its batches. Nothing is played here."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from labrb.data.limits import check_run_size
from labrb.data.store import SHOTS_PER_CHUNK
from labrb.errors import InputError
from labrb.lab.backend import Backend, DoesNotFit, Program
from labrb.protocols.base import Experiment
from labrb.pulses.calibration import QubitCalibration

Calibrations = Mapping[str, QubitCalibration]


class TooLong(InputError):
    """One circuit alone is more than the rig holds."""


@dataclass(frozen=True)
class Upload:
    """Circuits that the rig holds at once."""

    circuits: range
    calibration: Calibrations
    duration: float  # Of one shot of each circuit.


def shuffled(experiment: Experiment, rng: np.random.Generator) -> Experiment:
    """In rounds: one sequence of every length and series, in random order, then the next.

    Every point then samples the whole run evenly, so drift adds scatter and not decay. Circuits
    that need one calibration stay together, and the calibrations come in random order.
    """
    count, variants = len(experiment.circuits), experiment.variants()
    rounds = experiment.columns.get("sequence", np.zeros(count))
    order = np.lexsort((rng.random(count), rounds, rng.permutation(variants.max() + 1)[variants]))
    return experiment.take(order)


def plan_batches(
    backend: Backend, experiment: Experiment, calibration: Calibrations, shots: int
) -> list[list[Upload]]:
    """Prepares every upload, so that what cannot be played is refused before anything is.

    A batch is saved in one go: one upload, or several small ones that differ in calibration.
    """
    circuits = experiment.circuits
    check_run_size("This run", len(circuits), len(circuits.qubits), shots, len(circuits.codes))
    for qubit in circuits.qubits:
        if circuits.detector not in ("readout", *backend.limits.detectors.get(qubit, ())):
            names = {"pickup": "pickup", "trace": "digitizer that returns whole records"}
            needed = names.get(circuits.detector, "spectrum analyzer")
            raise InputError(f"This needs a {needed} on {qubit}, and the station has none.")
    if (experiment.swept or experiment.changes) and not backend.limits.plays_pulses:
        raise InputError("A gate-level station has no pulses whose parameters could be swept.")
    largest = max(min(backend.limits.max_records, SHOTS_PER_CHUNK) // shots, 1)
    changes = np.flatnonzero(np.diff(experiment.variants())) + 1
    batches: list[list[Upload]] = []
    for start, stop in pairwise([0, *changes.tolist(), len(circuits)]):
        values = {qubit: experiment.calibration(own, start) for qubit, own in calibration.items()}
        first, *others = _uploads(backend, experiment, values, range(start, stop), largest)
        if batches and first.circuits.stop - batches[-1][0].circuits.start <= largest:
            batches[-1].append(first)
        else:
            batches.append([first])
        batches += [[upload] for upload in others]
    return batches


def _uploads(
    backend: Backend, experiment: Experiment, calibration: Calibrations, rest: range, largest: int
) -> list[Upload]:
    uploads, size = [], largest
    while span := rest[:size]:
        try:
            program: Program = backend.prepare(experiment.circuits.take(span), calibration)
        except DoesNotFit as error:
            if len(span) == 1:
                which = ", ".join(f"{k} {v[span.start]}" for k, v in experiment.columns.items())
                raise TooLong(f"One circuit ({which}) {error}. Shorten it.") from None
            size = len(span) * 2 // 3
            continue
        uploads.append(Upload(span, calibration, program.duration))
        rest, size = rest[len(span) :], min(2 * size, largest)
    return uploads
