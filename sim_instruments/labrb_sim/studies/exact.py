"""The true error of a calibration on a simulated station, with no sampling and no fit."""

from typing import Any

import numpy as np

from labrb.gates.channels import CLIFFORD_CHANNELS
from labrb.gates.circuits import Circuits, offsets_of
from labrb.gates.cliffords import DECOMPOSITIONS, PULSES_PER_CLIFFORD, clifford_operations
from labrb.lab.rig import open_rig
from labrb.lab.station_file import StationFile
from labrb.pulses.calibration import QubitCalibration
from labrb.units import to_samples
from labrb_sim.physics.transmon import BASIS, to_vector

CLIFFORDS = len(DECOMPOSITIONS)


def exact_error(file: StationFile, values: QubitCalibration, qubit: str = "q0") -> float:
    """The average error per Clifford, leakage included.

    The decay is the leading eigenvalue of the mean of (true map ⊗ ideal map), which does not depend
    on the frame. Each Clifford's map is taken after every other, since pulses can overlap.
    """
    maps = _clifford_maps(file, values, qubit)
    blocks = np.einsum("pcij,ckl->cikpjl", maps, CLIFFORD_CHANNELS[:, 1:, 1:]) / CLIFFORDS
    operator = blocks.reshape(CLIFFORDS * 27, -1)
    vector = np.random.default_rng(0).standard_normal(len(operator))
    for _ in range(60):
        vector = operator @ (vector / np.linalg.norm(vector))
    leakage = maps[:, :, 2, :2].mean()
    return float(1 - np.linalg.norm(vector) + leakage) / 2


def true_coherence_limit(file: StationFile, values: QubitCalibration, qubit: str = "q0") -> float:
    """Per Clifford, from the simulator's own T1 and T2."""
    true = file.contents.model_dump()["simulation"][qubit]
    known = values.changed({"t1": true["t1"], "t2": true["t2"]})
    return known.coherence_limit(PULSES_PER_CLIFFORD * values.slot) or 0.0


def _clifford_maps(file: StationFile, values: QubitCalibration, qubit: str) -> np.ndarray:
    """By (previous Clifford, Clifford), in the frame of the drive."""
    pairs = np.indices((CLIFFORDS, CLIFFORDS)).reshape(2, -1).T
    circuits = Circuits.from_codes([qubit], clifford_operations(qubit), list(pairs))
    with open_rig(file) as rig:
        backend: Any = rig.backend
        bench: Any = rig.simulator
        backend.play(backend.prepare(circuits, {qubit: values}), 1)
        playback = bench.playback(qubit, backend.awg, backend.awg.memory)
        propagators, ids = bench.device(qubit).step_propagators(playback)
    rate = playback.sample_rate
    slot = to_samples(values.pulse_duration, rate) + to_samples(values.buffer, rate)
    starts, maps = offsets_of(playback.lengths()), []

    def into_drive_frame(samples: int) -> np.ndarray:
        turn = np.diag(
            np.exp(2j * np.pi * values.intermediate_frequency * samples / rate * np.arange(3))
        )
        return to_vector(turn @ BASIS @ turn.conj())

    for pair, first, last in zip(pairs, playback.offsets[:-1], playback.offsets[1:], strict=True):
        begin, end = np.cumsum([slot * len(DECOMPOSITIONS[clifford]) for clifford in pair])
        time = starts[first:last] - starts[first] - to_samples(values.reset_delay, rate)
        total = into_drive_frame(-begin)
        for step in ids[first:last][(time >= begin) & (time < end)]:
            total = propagators[step] @ total
        maps.append(into_drive_frame(end) @ total)
    return np.reshape(maps, (CLIFFORDS, CLIFFORDS, 9, 9))
