"""The backend of station `sim`: a sequencing AWG, two IQ mixers and an integrating digitizer."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import PositiveInt

from labrb.errors import InputError, unknown
from labrb.gates.circuits import Circuits, Detector
from labrb.lab.backend import DoesNotFit, Limits
from labrb.pulses.calibration import QubitCalibration
from labrb.pulses.samples import IDLE, READOUT, WaveformTable, render
from labrb.pulses.schedule import Schedule, compile_schedule
from labrb.schema import Model
from labrb.units import to_samples

IMPEDANCE = 50.0
PICKUP_PERIOD = 10e-6  # The scope takes a trigger this often.


class MixerWiring(Model):
    source: str
    i: PositiveInt
    q: PositiveInt


class QubitWiring(Model):
    drive: MixerWiring
    readout: MixerWiring
    spectrum_analyzer: str | None = None  # On a coupler after the drive mixer.
    pickup: str | None = None  # A scope on a probe of the field near the qubit.

    @property
    def channels(self) -> list[int]:
        """The AWG channel of each row of a rendered waveform."""
        return [self.drive.i, self.drive.q, self.readout.i, self.readout.q]


class Wiring(Model):
    awg: str
    digitizer: str
    qubits: dict[str, QubitWiring]


@dataclass(frozen=True)
class SequencerProgram:
    schedule: Schedule
    table: WaveformTable
    circuits: Circuits
    duration: float


class SequencerBackend:
    def __init__(self, settings: Mapping[str, Any], instruments: Mapping[str, Any]) -> None:
        self.wiring = Wiring.parse(settings, "Station", "backend.")

        def instrument(name: str, needs: str) -> Any:
            if name not in instruments:
                raise unknown("instrument in the station's backend", name, instruments)
            if not hasattr(instruments[name], needs):
                raise InputError(f"Station: the backend needs '{needs}', which {name} lacks.")
            return instruments[name]

        self.awg = instrument(self.wiring.awg, "upload")
        self.digitizer = instrument(self.wiring.digitizer, "arm")
        self.sources = {
            line.source: instrument(line.source, "frequency")
            for qubit in self.wiring.qubits.values()
            for line in (qubit.drive, qubit.readout)
        }
        self.analyzers, self.scopes = {}, {}
        for name, qubit in self.wiring.qubits.items():
            if qubit.spectrum_analyzer:
                self.analyzers[name] = instrument(qubit.spectrum_analyzer, "power")
            if qubit.pickup:
                self.scopes[name] = instrument(qubit.pickup, "trace")
            if len(set(qubit.channels)) < 4 or max(qubit.channels) > len(self.awg.outputs):
                raise InputError(
                    f"Station: backend.qubits.{name} uses the channels {qubit.channels}, and "
                    f"needs four different ones from 1 to {len(self.awg.outputs)}."
                )

    @property
    def qubits(self) -> tuple[str, ...]:
        return tuple(self.wiring.qubits)

    @property
    def limits(self) -> Limits:
        detectors: dict[str, tuple[Detector, ...]] = dict.fromkeys(
            self.analyzers, ("carrier", "image")
        )
        detectors |= {name: (*detectors.get(name, ()), "pickup") for name in self.scopes}
        return Limits(self.awg.sample_rate(), self.digitizer.max_records(), detectors)

    def prepare(
        self, circuits: Circuits, calibration: Mapping[str, QubitCalibration]
    ) -> SequencerProgram:
        (qubit,) = circuits.qubits
        schedule = compile_schedule(circuits, calibration[qubit], self.awg.sample_rate())
        wiring = self.wiring.qubits[qubit]
        for line, tone in ((wiring.drive, schedule.drive), (wiring.readout, schedule.readout)):
            try:
                self.sources[line.source].frequency.validate(tone.local_oscillator)
            except ValueError as error:
                raise InputError(f"{line.source} cannot play {qubit}: {error}") from None
        table = render(schedule)
        if len(table.steps) > self.awg.max_steps():
            raise DoesNotFit("AWG steps", len(table.steps), self.awg.max_steps())
        samples = sum(waveform.shape[1] for waveform in table.waveforms)
        if samples > self.awg.max_samples():
            raise DoesNotFit("samples of waveform memory", samples, self.awg.max_samples())
        duration = float(schedule.durations().sum())
        if circuits.detector == "pickup":
            duration = len(_distinct(table)[0]) * self.scopes[qubit].averages() * PICKUP_PERIOD
        elif circuits.detector != "readout":
            duration = len(circuits) * self.analyzers[qubit].sweep_time()
        return SequencerProgram(schedule, table, circuits, duration)

    def play(self, program: SequencerProgram, shots: int) -> np.ndarray:
        schedule, detector = program.schedule, program.circuits.detector
        wiring = self.wiring.qubits[schedule.qubit]
        for line, tone in ((wiring.drive, schedule.drive), (wiring.readout, schedule.readout)):
            self.sources[line.source].frequency(tone.local_oscillator)
            self.sources[line.source].status(True)
        for channel in wiring.channels:
            self.awg.outputs[channel - 1].state(True)
        measure = {"readout": self._read_out, "pickup": self._pick_up}.get(detector, self._spectrum)
        return measure(program, shots)[:, None, :]

    def _routed(self, qubit: str, waveforms: Sequence[np.ndarray]) -> list[np.ndarray]:
        rows = [channel - 1 for channel in self.wiring.qubits[qubit].channels]
        routing = np.eye(len(self.awg.outputs))[:, rows]
        return [routing @ waveform for waveform in waveforms]

    def _read_out(self, program: SequencerProgram, shots: int) -> np.ndarray:
        schedule, table = program.schedule, program.table
        waveforms = self._routed(schedule.qubit, table.waveforms)
        markers = np.arange(len(waveforms)) == READOUT
        self.awg.upload(waveforms, markers, table.steps, table.repeats, table.offsets)
        self.digitizer.demodulation_frequency(schedule.readout.intermediate_frequency)
        self.digitizer.integration_time(schedule.readout_pulse.length / schedule.sample_rate)
        self.digitizer.arm(len(program.circuits) * shots)
        self.awg.run(shots)
        return self.digitizer.fetch().reshape(-1, shots)

    def _upload_drive(self, program: SequencerProgram, sequence: int, padding: int = 0) -> None:
        """One sequence as a single waveform, with `padding` idle samples on either side."""
        idle = np.tile(program.table.waveforms[IDLE], padding)
        samples = program.table.samples(sequence)[:, : -program.schedule.readout_pulse.length]
        samples = samples[:, program.schedule.reset.length :]
        waveforms = self._routed(program.schedule.qubit, [idle, np.hstack([samples, idle])])
        steps = np.arange(2 if padding else 1)
        waveforms = waveforms[-len(steps) :]
        self.awg.upload(
            waveforms, steps == 1, steps, np.ones_like(steps), np.array([0, len(steps)])
        )

    def _spectrum(self, program: SequencerProgram, shots: int) -> np.ndarray:
        analyzer, tone = self.analyzers[program.schedule.qubit], program.schedule.drive
        is_image = program.circuits.detector == "image"
        analyzer.frequency(tone.local_oscillator - is_image * tone.intermediate_frequency)
        dbm = []
        for sequence in range(len(program.circuits)):
            self._upload_drive(program, sequence)
            self.awg.loop()
            dbm.append([analyzer.power() for _ in range(shots)])
        return np.sqrt(2 * IMPEDANCE * 1e-3 * 10 ** (np.array(dbm) / 10)) + 0j

    def _pick_up(self, program: SequencerProgram, shots: int) -> np.ndarray:
        scope, rate = self.scopes[program.schedule.qubit], program.schedule.sample_rate
        circuits = program.circuits
        times = np.array([circuits.gates(k)[-1].duration for k in range(len(circuits))])
        field = np.empty((len(circuits), shots), dtype=complex)
        examples, groups = _distinct(program.table)
        for group, sequence in enumerate(examples):
            self._upload_drive(program, sequence, to_samples(times.max(), rate) + 1)
            for shot in range(shots):
                scope.arm()
                self.awg.run(scope.averages())
                field[groups == group, shot] = np.interp(times[groups == group], *scope.trace())
        return field

    def stop(self) -> None:
        with ExitStack() as each:  # One instrument that fails must not leave the others on.
            for source in self.sources.values():
                each.callback(source.status, False)
            for output in self.awg.outputs:
                each.callback(output.state, False)


def _distinct(table: WaveformTable) -> tuple[np.ndarray, np.ndarray]:
    """One of each kind of sequence, and the kind of every sequence."""
    parts = np.split(np.column_stack([table.steps, table.repeats]), table.offsets[1:-1])
    _, examples, kinds = np.unique([str(p.tolist()) for p in parts], True, True)
    return examples, kinds
