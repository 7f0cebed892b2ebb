"""The backend of station `sim`: a sequencing AWG, two IQ mixers and an integrating digitizer."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import PositiveInt

from labrb.errors import InputError, unknown
from labrb.gates.circuits import Circuits
from labrb.lab.backend import DoesNotFit, Limits
from labrb.pulses.calibration import QubitCalibration
from labrb.pulses.samples import READOUT, WaveformTable, render
from labrb.pulses.schedule import Schedule, compile_schedule
from labrb.schema import Model


class MixerWiring(Model):
    source: str
    i: PositiveInt
    q: PositiveInt


class QubitWiring(Model):
    drive: MixerWiring
    readout: MixerWiring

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

    @property
    def duration(self) -> float:
        return float(self.schedule.durations().sum())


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
        for name, qubit in self.wiring.qubits.items():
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
        return Limits(self.awg.sample_rate(), self.digitizer.max_records())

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
        return SequencerProgram(schedule, table)

    def play(self, program: SequencerProgram, shots: int) -> np.ndarray:
        schedule, table = program.schedule, program.table
        wiring = self.wiring.qubits[schedule.qubit]
        rows = [channel - 1 for channel in wiring.channels]
        routing = np.eye(len(self.awg.outputs))[:, rows]
        waveforms = [routing @ waveform for waveform in table.waveforms]
        markers = np.arange(len(waveforms)) == READOUT
        self.awg.upload(waveforms, markers, table.steps, table.repeats, table.offsets)
        for line, tone in ((wiring.drive, schedule.drive), (wiring.readout, schedule.readout)):
            self.sources[line.source].frequency(tone.local_oscillator)
            self.sources[line.source].status(True)
        for row in rows:
            self.awg.outputs[row].state(True)
        self.digitizer.demodulation_frequency(schedule.readout.intermediate_frequency)
        self.digitizer.integration_time(schedule.readout_pulse.length / schedule.sample_rate)

        sequences = len(table.offsets) - 1
        self.digitizer.arm(sequences * shots)
        self.awg.run(shots)
        return self.digitizer.fetch().reshape(sequences, 1, shots)

    def stop(self) -> None:
        with ExitStack() as each:  # One instrument that fails must not leave the others on.
            for source in self.sources.values():
                each.callback(source.status, False)
            for output in self.awg.outputs:
                each.callback(output.state, False)
