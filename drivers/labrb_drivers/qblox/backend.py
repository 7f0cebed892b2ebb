"""The backend of stations `qblox` and `sim-qblox`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from labrb.errors import InputError, RigError, unknown
from labrb.gates.circuits import Circuits, Detector
from labrb.lab.backend import DoesNotFit, Limits
from labrb.pulses.calibration import QubitCalibration
from labrb.pulses.schedule import Schedule, compile_schedule
from labrb_drivers.qblox import compiler, running
from labrb_drivers.qblox.compiler import Compiled
from labrb_drivers.qblox.limits import BINS, SAMPLE_RATE
from labrb_drivers.qblox.ports import SEQUENCERS, Port, module_name, set_up_scope
from labrb_drivers.qblox.wiring import LineWiring, Wiring

IMPEDANCE = 50.0
ANALYZER_READING = 0.02  # Seconds, for forecasts only.


@dataclass(frozen=True)
class QbloxProgram:
    """Circuit `k` is played by `parts[part_of[k]]`."""

    schedule: Schedule
    circuits: Circuits
    parts: tuple[Compiled, ...]
    part_of: np.ndarray
    duration: float


class QbloxBackend:
    def __init__(self, settings: Mapping[str, Any], instruments: Mapping[str, Any]) -> None:
        self.wiring = Wiring.parse(settings, "Station", "backend.")
        self.cluster = _instrument(instruments, self.wiring.cluster, "get_connected_modules")
        self.sources: dict[str, Any] = {}
        self.analyzers: dict[str, Any] = {}
        self.ports: dict[tuple[str, str], Port] = {}
        self.scopes: dict[str, Any] = {}
        # Kept for later, so that `problems` can list them all.
        self._wrong_modules: dict[str, list[str]] = {qubit: [] for qubit in self.qubits}
        self._claimed: str | None = None
        for qubit, own in self.wiring.qubits.items():
            if name := own.spectrum_analyzer:
                self.analyzers[qubit] = _instrument(instruments, name, "frequency", "power")
            for line in SEQUENCERS:
                if (cabled := getattr(own, line)) is not None:
                    self._add_line(qubit, line, cabled, instruments)

    def _add_line(self, qubit: str, line: str, cabled: Any, instruments: Mapping[str, Any]) -> None:
        module, source = self.cluster.modules[cabled.slot - 1], None
        if name := getattr(cabled, "source", None):
            source = self.sources[name] = _instrument(instruments, name, "frequency", "status")
        if (found := module_name(module)) != cabled.module:
            self._wrong_modules[qubit].append(
                f"backend.qubits.{qubit}.{line} needs a {cabled.module} in slot {cabled.slot} of "
                f"{self.cluster.name}, which {f'holds a {found}' if found else 'is empty'}. "
                "Correct the slot or the module."
            )
        elif isinstance(cabled, LineWiring):
            self.ports[qubit, line] = Port(line, cabled, module, source)
        else:
            self.scopes[qubit] = module

    @property
    def qubits(self) -> tuple[str, ...]:
        return tuple(self.wiring.qubits)

    @property
    def limits(self) -> Limits:
        detectors: dict[str, tuple[Detector, ...]] = {}
        for qubit, own in self.wiring.qubits.items():
            lines: tuple[Detector, ...] = ("carrier", "image") if own.spectrum_analyzer else ()
            detectors[qubit] = (*lines, "pickup") if own.pickup else lines
        return Limits(SAMPLE_RATE, BINS, detectors)

    def problems(self) -> list[str]:
        found = [problem for own in self._wrong_modules.values() for problem in own]
        if fault := running.system_fault(self.cluster):
            found.append(fault)
        ours = {port.module.slot_idx for port in self.ports.values()}
        ours |= {module.slot_idx for module in self.scopes.values()}
        return found + [
            f"{sequencer.full_name} has sync_en set, so labrb's sequencers would wait for it. "
            "Clear it, or reset the Cluster."
            for slot, module in self.cluster.get_connected_modules().items()
            if slot not in ours
            for sequencer in module.sequencers
            if sequencer.sync_en()
        ]

    def prepare(
        self, circuits: Circuits, calibration: Mapping[str, QubitCalibration]
    ) -> QbloxProgram:
        qubit, *others = circuits.qubits
        if others:
            raise InputError(f"The Qblox backend plays one qubit at a time, not {circuits.qubits}.")
        if wrong := self._wrong_modules[qubit]:
            raise InputError(f"Station: {' '.join(wrong)}")
        if circuits.detector not in ("readout", *self.limits.detectors[qubit]):
            raise InputError(
                f"The station has nothing to measure the {circuits.detector} of {qubit}."
            )
        schedule = compile_schedule(circuits, calibration[qubit], SAMPLE_RATE)
        own, part_of = self.wiring.qubits[qubit], np.zeros(len(circuits), dtype=int)
        if circuits.detector == "readout":
            parts = [compiler.compile_shots(schedule, own)]
            duration = parts[0].duration
            self.ports[qubit, "readout"].check(qubit, schedule.readout)
        else:
            # Circuits that differ only in when they are sampled share one measurement.
            played = np.split(schedule.steps, schedule.offsets[1:-1])
            keys = [str(steps.tolist()) for steps in played]
            _, examples, part_of = np.unique(keys, return_index=True, return_inverse=True)
            if own.pickup and circuits.detector == "pickup":
                parts = [
                    compiler.compile_trace(schedule, k, own.drive, own.pickup) for k in examples
                ]
                duration = own.pickup.averages * sum(part.duration for part in parts)
            else:
                parts = [compiler.compile_repeats(schedule, k, own.drive) for k in examples]
                duration = len(circuits) * ANALYZER_READING
        self.ports[qubit, "drive"].check(qubit, schedule.drive)
        return QbloxProgram(schedule, circuits, tuple(parts), part_of, duration)

    def play(self, program: QbloxProgram, shots: int) -> np.ndarray:
        count, detector = len(program.circuits) * shots, program.circuits.detector
        if shots < 1:
            raise InputError(f"Cannot play {shots} shots. Ask for one or more.")
        if count > BINS:
            raise DoesNotFit("acquisition bins", count, BINS)
        measure = {"readout": self._read_out, "pickup": self._pick_up}.get(detector, self._spectrum)
        try:
            self._switch_on_drive(program.schedule)
            volts = measure(program, shots)
            if fault := running.system_fault(self.cluster):
                raise RigError(fault)
        except Exception as error:
            what = str(error)
            if not isinstance(error, RigError):
                what = f"The rig of {self.cluster.name} failed: {_described(error)}."
            outputs = self._switch_off() or "The outputs are off."
            raise RigError(f"{what} No shot of this batch is kept. {outputs}") from error
        except BaseException:
            self._switch_off()
            raise
        return volts[:, None, :]

    def stop(self) -> None:
        if failure := self._switch_off():
            raise RigError(failure)

    def _switch_on_drive(self, schedule: Schedule) -> None:
        qubit = schedule.qubit
        if self._claimed != qubit:
            self.stop()
            modules = [port.module for port in self.ports.values()] + list(self.scopes.values())
            for module in {module.slot_idx: module for module in modules}.values():
                for sequencer in module.sequencers:
                    sequencer.sync_en(False)
            for line in ("drive", "readout"):
                self.ports[qubit, line].claim()
            self._claimed = qubit
        self.ports[qubit, "drive"].switch_on(schedule.drive)

    def _run(self, sequencers: Mapping[str, Any], part: Compiled, shots: int, bins: int) -> None:
        running.start(sequencers, part, shots, bins)
        running.finish(sequencers, part, shots * part.duration + self.wiring.timeout)

    def _read_out(self, program: QbloxProgram, shots: int) -> np.ndarray:
        schedule, bins = program.schedule, len(program.circuits) * shots
        drive, readout = (self.ports[schedule.qubit, line] for line in ("drive", "readout"))
        window = compiler.integration_length(schedule)
        readout.switch_on(schedule.readout)
        readout.listen(window)
        sequencers = {"drive": drive.sequencer, "readout": readout.sequencer}
        self._run(sequencers, program.parts[0], shots, bins)
        return running.fetch_shots(readout.sequencer, bins, window).reshape(-1, shots)

    def _spectrum(self, program: QbloxProgram, shots: int) -> np.ndarray:
        qubit, tone = program.schedule.qubit, program.schedule.drive
        analyzer, port = self.analyzers[qubit], self.ports[qubit, "drive"]
        is_image = program.circuits.detector == "image"
        analyzer.frequency(tone.local_oscillator - is_image * tone.intermediate_frequency)
        dbm = []
        for part in program.part_of:
            port.switch_on(tone)
            running.start({"drive": port.sequencer}, program.parts[part], 1, 0)
            dbm.append([float(analyzer.power()) for _ in range(shots)])
            # A tone that has stopped would read as a perfect null.
            if (state := running.checked_status(port.sequencer)[0]) != "RUNNING":
                raise RigError(f"{port.sequencer.full_name} is {state}, and should play a tone.")
            for step in port.steps_to_silence():
                step()
        return np.sqrt(2e-3 * IMPEDANCE) * 10 ** (np.array(dbm) / 20) + 0j

    def _pick_up(self, program: QbloxProgram, shots: int) -> np.ndarray:
        qubit, circuits = program.schedule.qubit, program.circuits
        pickup, scope = self.wiring.qubits[qubit].pickup, set_up_scope(self.scopes[qubit])
        assert pickup is not None
        sequencers = {"drive": self.ports[qubit, "drive"].sequencer, "pickup": scope}
        times = [circuits.gates(k)[-1].duration or 0.0 for k in range(len(circuits))]
        samples = np.array(times) * SAMPLE_RATE
        field = np.empty((len(circuits), shots), dtype=complex)
        for index, part in enumerate(program.parts):
            own = program.part_of == index
            for shot in range(shots):
                self._run(sequencers, part, pickup.averages, 1)
                trace = running.fetch_trace(scope, pickup.averages)
                if samples.max() > len(trace) - 1:
                    raise RigError(
                        f"The pickup is sampled at {samples.max():,.0f} ns, and its record is "
                        f"{len(trace):,} ns long. Shorten the span."
                    )
                field[own, shot] = np.interp(samples[own], np.arange(len(trace)), trace)
        return field

    def _switch_off(self) -> str | None:
        """One instrument that fails must not leave the others on. Says what may still be on."""
        self._claimed = None
        steps: list[Callable[[], object]] = []
        if hasattr(self.cluster, "restore_connection"):
            steps.append(self.cluster.restore_connection)
        for port in self.ports.values():
            steps += port.steps_to_off()
        for module in self.scopes.values():
            sequencer = module.sequencers[SEQUENCERS["pickup"]]
            steps += [sequencer.stop_sequencer, partial(sequencer.sync_en, False)]
        errors = {k: _attempt([partial(own.status, False)]) for k, own in self.sources.items()}
        # A connection that dropped while it was idle shows only in the first attempt.
        errors[self.cluster.name] = _attempt(steps) and _attempt(steps)
        failures = [f"{name} ({error})" for name, error in errors.items() if error]
        if not failures:
            return None
        return (
            f"Cannot switch off {' and '.join(failures)}. Some outputs may still be on there, and "
            "the other instruments are off. Restore the connection, or power it down."
        )


def _attempt(steps: Sequence[Callable[[], object]]) -> str | None:
    """Takes every step that can be taken, and describes the first failure."""
    first = None
    for step in steps:
        try:
            step()
        except Exception as error:
            first = first or _described(error)
            if isinstance(error, OSError):
                break  # Each further command could wait out the socket's timeout.
    return first


def _described(error: Exception) -> str:
    # QCoDeS appends the parameter that it was setting to an error's arguments.
    reason = ", ".join(map(str, error.args)).strip().rstrip(".")
    return f"{type(error).__name__}: {reason}" if reason else type(error).__name__


def _instrument(instruments: Mapping[str, Any], name: str, *needs: str) -> Any:
    if name not in instruments:
        raise unknown("instrument in the station's backend", name, instruments)
    if lacking := [need for need in needs if not hasattr(instruments[name], need)]:
        raise InputError(f"Station: the backend needs '{lacking[0]}', which {name} lacks.")
    return instruments[name]
