"""Qblox rigs for tests: station `sim-qblox` with a handle on it, and the vendor's dummy."""

from contextlib import contextmanager
from copy import copy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from qblox_instruments import ClusterType

from labrb.gates.circuits import Circuits
from labrb.gates.cliffords import clifford_operations
from labrb.gates.names import parse_operation
from labrb.lab.rig import open_rig
from labrb.lab.station_file import read_station
from labrb_drivers.qblox.backend import QbloxBackend

VOLTS = 2.5 / 2**0.5  # The largest amplitude that a QCM modulates.


def tuned(volts=VOLTS):
    mixer = {
        "gain": 1 / 1.02,
        "phase": 0.02,
        "offset_i": -3.5e-3 / volts,
        "offset_q": 2.5e-3 / volts,
    }
    return {
        "qubits.q0.frequency": 5.0154e9,
        "qubits.q0.drag": 0.48,
        "qubits.q0.mixer": mixer,
        **{f"qubits.q0.{axis}90_amplitude": 0.2025 for axis in "xy"},
        **{f"qubits.q0.{axis}180_amplitude": 0.4055 for axis in "xy"},
    }


TUNED = tuned()
RF = {
    **tuned(VOLTS / 5),
    "simulation.q0.rabi_rate": 5 * 83e6,
    "instruments.sim_cluster.init.modules": {"module2": "QCM-RF", "module4": "QRM-RF"},
    "backend.qubits.q0.drive": {"module": "QCM-RF", "outputs": [1], "source": None},
    "backend.qubits.q0.readout": {"module": "QRM-RF", "outputs": [0], "source": None},
    "simulation.q0.cables.drive": {"outputs": [1], "source": None},
    "simulation.q0.cables.readout": {"outputs": [0], "source": None},
}

PAIR = Path(__file__).parent / "data" / "qblox-pair.yaml"
STARTING_VALUES = read_station("sim-qblox").contents.qubits["q0"]

# For the vendor's dummy, with no simulator behind it.
RF_MODULES = {2: ClusterType.CLUSTER_QCM_RF, 4: ClusterType.CLUSTER_QRM_RF}
DRIVE = {"slot": 2, "module": "QCM-RF", "outputs": [1]}
READOUT = {"slot": 4, "module": "QRM-RF", "outputs": [0], "time_of_flight": 200e-9}


def backend_on(cluster, **lines):
    settings = {"cluster": "dummy", "qubits": {"q0": {"drive": DRIVE, "readout": READOUT, **lines}}}
    return QbloxBackend(settings, {"dummy": cluster, "meter": SimpleNamespace(frequency=None)})


def circuits(*rows):
    return Circuits.from_gates(
        ["q0"], [parse_operation(row, "q0").gates if isinstance(row, str) else row for row in rows]
    )


def cliffords(*lengths):
    rows = [np.random.default_rng(length).integers(24, size=length) for length in lengths]
    return Circuits.from_codes(["q0"], clifford_operations("q0"), rows)


class Handle:
    def __init__(self, rig, calibration):
        self.backend, self.bench = rig.backend, rig.simulator
        self.calibration, self.values = calibration, calibration["q0"]
        self.cluster, self.program = rig.backend.cluster, None
        self.drive, self.readout = self.cluster.players[2, 0], self.cluster.players[4, 1]

    def changed(self, changes):
        """The same rig, with these changes to every qubit's values."""
        other = copy(self)
        other.calibration = {k: own.changed(changes) for k, own in self.calibration.items()}
        other.values = other.calibration["q0"]
        return other

    def prepare(self, played, **changes):
        """The changes are q0's."""
        changes = {key.replace("__", "."): value for key, value in changes.items()}
        calibration = {**self.calibration, "q0": self.values.changed(changes)}
        self.program = self.backend.prepare(played, calibration)
        return self.program

    def play(self, played, shots=1, **changes):
        return self.backend.play(self.prepare(played, **changes), shots)[:, 0]

    def players(self, program):
        used = {line: program.sequencers[line] for line in program.parts[0].assemblies}
        return {
            k: self.cluster.players[own.parent.slot_idx, own.seq_idx] for k, own in used.items()
        }

    def volts(self, line, start, stop, qubit="q0"):
        """By output, from the sequencers of the program that was prepared last."""
        return self.bench.output(qubit, line, self.players(self.program).values()).between(
            start, stop
        )

    def switched_on(self):
        """Every setting that keeps something on an output."""
        wiring, parameters = self.backend.wiring, [s.status for s in self.backend.sources.values()]
        for cabled in wiring.lines(wiring.qubits).values():
            module = self.cluster.modules[cabled.slot - 1]
            for sequencer in module.sequencers:
                if self.cluster.players[cabled.slot, sequencer.seq_idx].sequence:
                    parameters += [sequencer.marker_ovr_value, sequencer.sync_en]
                    parameters += [sequencer.parameters[f"connect_out{k}"] for k in cabled.outputs]
            own = module.parameters.items()
            parameters += [p for k, p in own if k.startswith("out") and "_offset" in k]
            parameters += [p for k, p in own if k.endswith("lo_en")]
        return [p.full_name for p in parameters if p() and p() != "off"]


@contextmanager
def opened(overrides, station="sim-qblox"):
    file = read_station(station, overrides)
    with open_rig(file) as rig:
        rig.simulator.reseed(np.random.default_rng(0))
        yield Handle(rig, file.contents.qubits)
