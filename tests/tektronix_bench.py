"""Station `sim-tektronix`, open and tuned, with its simulated instruments to hand."""

from contextlib import contextmanager

import numpy as np

from labrb.gates.circuits import Circuits
from labrb.gates.names import parse_operation
from labrb.lab.rig import open_rig
from labrb.lab.station_file import read_station
from reference import TUNED


class OpenBench:
    def __init__(self, rig, values):
        self.backend, self.sim, self.values = rig.backend, rig.simulator, values
        self.awg, self.card = self.sim.awg, self.sim.cards["tek_digitizer"]

    def prepare(self, circuits, **changes):
        """`circuits` are Circuits, or a list of gates or of their names for each."""
        if not isinstance(circuits, Circuits):
            gates = [parse_operation(c, "q0").gates if isinstance(c, str) else c for c in circuits]
            circuits = Circuits.from_gates(["q0"], gates)
        return self.backend.prepare(circuits, {"q0": self.values.changed(changes)})

    def play(self, circuits, shots=1, seed=0, **changes):
        self.sim.reseed(np.random.default_rng(seed))
        return self.backend.play(self.prepare(circuits, **changes), shots)[:, 0]

    def outputs_on(self):
        channels = [n for n in range(1, 9) if self.awg.value("on", n) == "1"]
        return channels + [name for name, source in self.sim.sources.items() if source.is_on()]


@contextmanager
def open_bench(overrides=None):
    file = read_station("sim-tektronix", TUNED | (overrides or {}))
    with open_rig(file) as rig:
        yield OpenBench(rig, file.contents.qubits["q0"])
