"""Station `sim-gates`: its simulation, its one QCoDeS instrument, and its backend."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from qcodes.instrument import Instrument

from labrb.errors import unknown
from labrb.gates.circuits import Circuits
from labrb.lab.backend import Limits
from labrb.pulses.calibration import QubitCalibration
from labrb.schema import Model
from labrb_sim.gates.noise import QubitNoise
from labrb_sim.gates.qubit import GateQubit

# Volts for each reading. Level 2 is beyond level 1, so that two-state readout takes it for 1.
CENTRES = np.array([0, 10e-3, 15e-3 + 9e-3j])
CLOUD = 0.5e-3  # Too small to be misread: the station's `readout` alone sets that.


class GateBench:
    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.noise = {
            name: QubitNoise.parse(values, "Station", f"simulation.{name}.")
            for name, values in settings.items()
        }
        self.rng = np.random.default_rng()
        self._qubits: dict[tuple[str, float], GateQubit] = {}

    def qubit(self, name: str, slot: float) -> GateQubit:
        return self._qubits.setdefault((name, slot), GateQubit(self.noise[name], slot))

    def connect(self, instruments: Mapping[str, str]) -> dict[str, dict[str, Any]]:
        return {
            name: {"bench": self}
            for name, kind in instruments.items()
            if kind.startswith("labrb_sim.")
        }

    def reseed(self, rng: np.random.Generator) -> None:
        self.rng = rng

    def close(self) -> None:
        self._qubits.clear()


class GateProcessor(Instrument):
    def __init__(self, name: str, bench: GateBench, **kwargs: Any) -> None:
        super().__init__(name, **kwargs)
        self.bench = bench

    def get_idn(self) -> dict[str, str | None]:
        return {"vendor": "labrb", "model": "GateProcessor", "serial": None, "firmware": None}

    def execute(self, qubit: GateQubit, circuits: Circuits, shots: int, pause: float) -> np.ndarray:
        """Volts by (circuit, shot)."""
        rng = self.bench.rng
        counts = qubit.outcomes(circuits, shots, pause, rng)
        levels = np.repeat(np.tile([0, 1, 2], len(counts)), counts.ravel()).reshape(-1, shots)
        noise = CLOUD * rng.standard_normal((len(counts), 2 * shots)).view(complex)
        return CENTRES[rng.permuted(levels, axis=1)] + noise


class Wiring(Model):
    processor: str


@dataclass(frozen=True)
class GateProgram:
    qubit: GateQubit
    circuits: Circuits
    pause: float
    duration: float


class GateBackend:
    def __init__(self, settings: Mapping[str, Any], instruments: Mapping[str, Any]) -> None:
        name = Wiring.parse(settings, "Station", "backend.").processor
        processors = {k: v for k, v in instruments.items() if isinstance(v, GateProcessor)}
        if name not in processors:
            raise unknown("gate processor", name, processors)
        self.processor = processors[name]

    @property
    def qubits(self) -> tuple[str, ...]:
        return tuple(self.processor.bench.noise)

    @property
    def limits(self) -> Limits:
        return Limits(sample_rate=1e12, max_records=2**22, plays_pulses=False)

    def prepare(
        self, circuits: Circuits, calibration: Mapping[str, QubitCalibration]
    ) -> GateProgram:
        (name,) = circuits.qubits
        values = calibration[name]
        qubit, pause = (
            self.processor.bench.qubit(name, values.slot),
            values.reset_delay + values.readout.duration,
        )
        for operation in circuits.operations:
            qubit.map_of(operation)
        durations = [sum(map(qubit.duration, operation.gates)) for operation in circuits.operations]
        return GateProgram(
            qubit, circuits, pause, pause * len(circuits) + circuits.uses() @ durations
        )

    def play(self, program: GateProgram, shots: int) -> np.ndarray:
        return self.processor.execute(program.qubit, program.circuits, shots, program.pause)[
            :, None
        ]

    def stop(self) -> None:
        """There are no outputs."""
