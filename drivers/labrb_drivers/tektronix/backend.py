"""The backend: prepares circuits, and plays them into each detector."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from labrb.errors import InputError, LabrbError, RigError, unknown
from labrb.gates.circuits import Circuits, Detector
from labrb.lab.backend import Limits
from labrb.pulses.calibration import READOUT_PARTS, QubitCalibration, ReadoutCalibration
from labrb.pulses.schedule import Schedule, Tone, compile_schedule
from labrb.units import to_samples
from labrb_drivers.sequencer import IMPEDANCE, PICKUP_PERIOD
from labrb_drivers.tektronix.digitizer import Capture, Digitizer
from labrb_drivers.tektronix.instruments import Generator, Source
from labrb_drivers.tektronix.program import Layout
from labrb_drivers.tektronix.records import Demodulator, Shots
from labrb_drivers.tektronix.seqx import TRACKS
from labrb_drivers.tektronix.wiring import Wiring

MAX_RECORDS = 2**20  # Their shots take 16 MB.


@dataclass(frozen=True, eq=False)
class TektronixProgram:
    circuits: Circuits
    layout: Layout
    weights: np.ndarray
    demodulator: Demodulator
    duration: float


class TektronixBackend:
    def __init__(self, settings: Mapping[str, Any], instruments: Mapping[str, Any]) -> None:
        self.wiring = wiring = Wiring.parse(settings, "Station", "backend.")

        def find(name: str, role: str, *needs: str) -> Any:
            if name not in instruments:
                raise unknown("instrument in the station's backend", name, instruments)
            if lacking := [need for need in needs if not hasattr(instruments[name], need)]:
                raise InputError(
                    f"Station: {name} cannot be {role}, because it lacks '{lacking[0]}'. "
                    "Check its type."
                )
            return instruments[name]

        self.awg = Generator(find(wiring.awg, "the AWG", "sendSEQXFile", "ch8"), wiring.timeout)
        self.digitizer = Digitizer(find(wiring.digitizer, "the digitizer", "api"), wiring.timeout)
        self.sources: dict[str, Source] = {}
        self.analyzers, self.scopes = {}, {}
        for name, qubit in wiring.qubits.items():
            for source in (qubit.drive.source, qubit.readout.source):
                found = find(source, "a source", "frequency", "status", "visa_handle")
                self.sources[source] = Source(found, wiring.timeout)
            if analyzer := qubit.spectrum_analyzer:
                self.analyzers[name] = find(analyzer, "an analyzer", "frequency", "power")
            if qubit.pickup:
                self.scopes[name] = find(qubit.pickup, "a pickup", "averages", "arm", "trace")
        self._failure = ""

    @property
    def qubits(self) -> tuple[str, ...]:
        return tuple(self.wiring.qubits)

    @property
    def limits(self) -> Limits:
        detectors: dict[str, tuple[Detector, ...]] = dict.fromkeys(self.qubits, ("trace",))
        for name in self.analyzers:
            detectors[name] += ("carrier", "image")
        for name in self.scopes:
            detectors[name] += ("pickup",)
        records = min(MAX_RECORDS, self.awg.capacity.repeats)
        return Limits(self.awg.sample_rate(), records, detectors)

    def problems(self) -> list[str]:
        found = []
        for link in (self.awg, *self.sources.values()):
            try:
                with link.talking("asking for its model"):
                    identity = link.instrument.ask("*IDN?").strip()
                found += _wrong_model(
                    link.name, identity, "AWG5208" if link is self.awg else "SGS100A"
                )
                if link is self.awg and (tracks := self.awg.capacity.tracks) < TRACKS:
                    found.append(
                        f"{link.name} sequences {tracks} tracks, and {TRACKS} are needed. "
                        "Check that it has the sequencing option."
                    )
                link.require_no_error()
            except RigError as error:
                found.append(str(error))
        try:
            model = self.digitizer.card.get_idn()["model"]
            found += _wrong_model(self.digitizer.name, model, "ATS9360")
            self.digitizer.sample_rate()
        except (InputError, RuntimeError) as error:
            found.append(str(error))
        return found

    def prepare(
        self, circuits: Circuits, calibration: Mapping[str, QubitCalibration]
    ) -> TektronixProgram:
        (qubit,) = circuits.qubits
        values, rate = calibration[qubit], self.digitizer.sample_rate()
        schedule = compile_schedule(circuits, values, self.awg.sample_rate())
        for source, tone in self._oscillators(schedule):
            try:
                source.instrument.frequency.validate(tone.local_oscillator)
            except ValueError as error:
                raise InputError(f"{source.name} cannot play {qubit}: {error}") from None
        demodulator = Demodulator(qubit, values.readout, rate, self.wiring.readout_delay)
        layout = Layout(schedule, self.awg.capacity, demodulator.samples / rate)
        layout.require_room(self.wiring.max_upload)
        if circuits.detector == "pickup":
            kinds = len({line.content() for line in layout.timelines})
            duration = kinds * self.scopes[qubit].averages() * PICKUP_PERIOD
        elif circuits.detector in ("carrier", "image"):
            duration = len(circuits) * getattr(self.analyzers[qubit], "sweep_time", float)()
        else:
            duration = float(layout.durations().sum())
        weights = _weights(circuits, values.readout)
        return TektronixProgram(circuits, layout, weights, demodulator, duration)

    def play(self, program: TektronixProgram, shots: int) -> np.ndarray:
        records, most = len(program.circuits) * shots, self.limits.max_records
        if not 0 < records <= most:
            raise InputError(f"One play takes 1 to {most:,} shots in all, not {records:,}.")
        measure = {"pickup": self._pick_up, "carrier": self._spectrum, "image": self._spectrum}
        oscillators = self._oscillators(program.layout.schedule)
        self._failure = ""
        try:
            for source, tone in oscillators:
                source.tune(tone.local_oscillator)
            iq = measure.get(program.circuits.detector, self._read_out)(program, shots)
            for source, _ in oscillators:
                source.confirm()
        except BaseException as error:
            is_ours = isinstance(error, LabrbError)
            self._failure = f"{error} " if is_ours else f"The rig failed: {error!r}. "
            self.stop()
            if not isinstance(error, Exception):
                raise
            raise RigError(f"{self._failure}The outputs are off.") from error
        return iq[:, None, :]

    def stop(self) -> None:
        problems = []
        links: list[Source | Generator] = [*self.sources.values(), self.awg]
        for link in links:
            try:
                link.insist(link.switch_off, "switching it off")
            except Exception as error:  # One that fails must not leave the others on.
                problems.append(f"{error} {link.name} may still be on: switch it off by hand.")
        if problems:
            # This error replaces the one that stopped the run, so it repeats that one.
            raise RigError(self._failure + " ".join(problems))

    def _oscillators(self, schedule: Schedule) -> list[tuple[Source, Tone]]:
        own = self.wiring.qubits[schedule.qubit]
        return [
            (self.sources[own.drive.source], schedule.drive),
            (self.sources[own.readout.source], schedule.readout),
        ]

    def _load(self, file: bytes, schedule: Schedule) -> None:
        self.awg.load(file, self.wiring.tracks(schedule.qubit), schedule.sample_rate)

    def _read_out(self, program: TektronixProgram, shots: int) -> np.ndarray:
        layout, demodulator = program.layout, program.demodulator
        if (rate := self.digitizer.sample_rate()) != demodulator.rate:
            raise RigError(
                f"{self.digitizer.name} now takes {rate:g} samples a second, and these circuits "
                f"were prepared for {demodulator.rate:g}. Prepare them again."
            )
        collected = Shots(self.digitizer.name, demodulator, program.weights, shots)
        capture = Capture.of(len(collected.iq), demodulator.samples, layout.durations().max())
        self._load(layout.shots_file(shots, capture.spare), layout.schedule)
        try:
            self.digitizer.stream(capture, self.awg.start, collected.take)
        finally:
            self.awg.confirm()  # If the AWG has failed, that is why triggers are missing.
        return collected.iq.reshape(-1, shots)

    def _spectrum(self, program: TektronixProgram, shots: int) -> np.ndarray:
        schedule = program.layout.schedule
        analyzer, line = self.analyzers[schedule.qubit], schedule.drive.local_oscillator
        if program.circuits.detector == "image":
            line -= schedule.drive.intermediate_frequency
        analyzer.frequency(line)
        milliwatts = np.empty((len(program.circuits), shots))
        for sequence, row in enumerate(milliwatts):
            self._load(program.layout.loop_file(sequence), schedule)
            self.awg.start()
            row[:] = [10 ** (analyzer.power() / 10) for _ in row]
            self.awg.confirm()
        return np.sqrt(2e-3 * IMPEDANCE * milliwatts).astype(complex)

    def _pick_up(self, program: TektronixProgram, shots: int) -> np.ndarray:
        layout, times = program.layout, _sample_times(program.circuits)
        scope, rate = self.scopes[layout.schedule.qubit], layout.schedule.sample_rate
        window, period = to_samples(times.max(), rate) + 1, to_samples(PICKUP_PERIOD, rate)
        alike: dict[object, list[int]] = {}
        for sequence, line in enumerate(layout.timelines):
            alike.setdefault(line.content(), []).append(sequence)
        field = np.empty((len(times), shots), dtype=complex)
        for rows in alike.values():
            file = layout.sweeps_file(rows[0], window, period, scope.averages())
            for shot in range(shots):
                self._load(file, layout.schedule)
                scope.arm()
                self.awg.start()
                field[rows, shot] = np.interp(times[rows], *scope.trace())
                self.awg.confirm()
        return field


def _sample_times(circuits: Circuits) -> np.ndarray:
    return np.array([circuits.gates(index)[-1].duration for index in range(len(circuits))])


def _weights(circuits: Circuits, readout: ReadoutCalibration) -> np.ndarray:
    """By (circuit, part of the readout). Each row sums to 1, so that a steady tone is in volts."""
    if circuits.detector == "trace":
        times = _sample_times(circuits)
        if times.max() >= readout.duration:
            raise InputError(
                f"A sample at {times.max():g} s is past the readout, which lasts "
                f"{readout.duration:g} s. Take it earlier."
            )
        return np.eye(READOUT_PARTS)[(times / readout.duration * READOUT_PARTS).astype(int)]
    weights = np.array(readout.weights or [1.0] * READOUT_PARTS)
    return np.tile(weights / weights.sum(), (len(circuits), 1))


def _wrong_model(name: str, identity: str, model: str) -> list[str]:
    if model in identity:
        return []
    return [f"{name} says that it is '{identity}', and should be an {model}. Check its address."]
