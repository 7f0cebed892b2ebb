"""The backend: prepares circuits, and plays them into each detector."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from labrb.errors import InputError, LabrbError, RigError
from labrb.gates.circuits import Circuits, Detector
from labrb.lab.backend import Limits
from labrb.pulses.calibration import QubitCalibration
from labrb.units import to_samples
from labrb_drivers.common import (
    PICKUP_PERIOD,
    find_instrument,
    sample_times,
    unwanted_line,
    volts_of,
)
from labrb_drivers.tektronix.digitizer import Capture, Digitizer
from labrb_drivers.tektronix.instruments import Generator, Source
from labrb_drivers.tektronix.preparation import Setup, TektronixProgram, prepare
from labrb_drivers.tektronix.records import Shots
from labrb_drivers.tektronix.wiring import Wiring

MAX_RECORDS = 2**20  # A record holds all qubits, and their shots take 16 MB for each.


class TektronixBackend:
    def __init__(self, settings: Mapping[str, Any], instruments: Mapping[str, Any]) -> None:
        self.wiring = wiring = Wiring.parse(settings, "Station", "backend.")
        find = partial(find_instrument, instruments)
        awg = find(wiring.awg, "the AWG", "sendSEQXFile", "ch8")
        self.awg = Generator(awg, wiring.timeout, wiring.flux_lines(self.qubits).values())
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
        records = min(MAX_RECORDS, self._setup.capacity.repeats)
        return Limits(self._setup.sample_rate, records, detectors, prepares_while_playing=True)

    @cached_property
    def _setup(self) -> Setup:
        """Asked once, before the first program exists. `problems` must work even if this fails."""
        return Setup(
            self.awg.sample_rate(),
            self.awg.capacity(),
            self.digitizer.sample_rate(),
            {name: own.instrument.frequency.validate for name, own in self.sources.items()},
            {qubit: scope.averages() for qubit, scope in self.scopes.items()},
            {qubit: getattr(own, "sweep_time", float)() for qubit, own in self.analyzers.items()},
        )

    def problems(self) -> list[str]:
        found = []
        tracks = max((len(self.wiring.tracks([qubit])) for qubit in self.qubits), default=0)
        for link in (self.awg, *self.sources.values()):
            try:
                with link.talking("asking for its model"):
                    identity = link.instrument.ask("*IDN?").strip()
                found += _wrong_model(
                    link.name, identity, "AWG5208" if link is self.awg else "SGS100A"
                )
                if link is self.awg and (capacity := self.awg.capacity()).tracks < tracks:
                    found.append(capacity.too_few_tracks(link.name, tracks))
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
        return prepare(circuits, calibration, self.wiring, self._setup)

    def play(self, program: TektronixProgram, shots: int) -> np.ndarray:
        records, most = len(program.circuits) * shots, self.limits.max_records
        if not 0 < records <= most:
            raise InputError(f"One play takes 1 to {most:,} shots in all, not {records:,}.")
        measure = {"pickup": self._pick_up, "carrier": self._spectrum, "image": self._spectrum}
        self._failure = ""
        try:
            for source, frequency in program.oscillators.items():
                self.sources[source].tune(frequency)
            iq = measure.get(program.circuits.detector, self._read_out)(program, shots)
            for source in program.oscillators:
                self.sources[source].confirm()
        except BaseException as error:
            is_ours = isinstance(error, LabrbError)
            self._failure = f"{error} " if is_ours else f"The rig failed: {error!r}. "
            self.stop()
            if not isinstance(error, Exception):
                raise
            kind = InputError if isinstance(error, InputError) else RigError
            raise kind(f"{self._failure}The outputs are off.") from error
        return iq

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

    def _load(self, file: bytes, program: TektronixProgram) -> None:
        self.awg.load(file, self.wiring.tracks(program.circuits.qubits), program.layout.sample_rate)

    def _read_out(self, program: TektronixProgram, shots: int) -> np.ndarray:
        layout, demodulator = program.layout, program.demodulator
        if (rate := self.digitizer.sample_rate()) != demodulator.rate:
            raise RigError(
                f"{self.digitizer.name} now takes {rate:g} samples a second, and took "
                f"{demodulator.rate:g} when the run started. Set it in the station, and run again."
            )
        collected = Shots(self.digitizer.name, demodulator, program.weights, shots)
        capture = Capture.of(collected.records, demodulator.samples, layout.durations().max())
        self._load(layout.shots_file(shots, capture.spare), program)
        try:
            self.digitizer.stream(capture, self.awg.start, collected.take)
        finally:
            self.awg.confirm()  # If the AWG has failed, that is why triggers are missing.
        return collected.iq

    def _spectrum(self, program: TektronixProgram, shots: int) -> np.ndarray:
        (schedule,) = program.layout.schedules
        analyzer = self.analyzers[schedule.qubit]
        analyzer.frequency(unwanted_line(schedule.drive, program.circuits.detector))
        dbm = np.empty((len(program.circuits), shots))
        for sequence, row in enumerate(dbm):
            self._load(program.layout.loop_file(sequence), program)
            self.awg.start()
            row[:] = [analyzer.power() for _ in row]
            self.awg.confirm()
        return volts_of(dbm[:, None])

    def _pick_up(self, program: TektronixProgram, shots: int) -> np.ndarray:
        layout, times = program.layout, sample_times(program.circuits)
        scope, rate = self.scopes[program.circuits.qubits[0]], layout.sample_rate
        window, period = to_samples(times.max(), rate) + 1, to_samples(PICKUP_PERIOD, rate)
        alike: dict[object, list[int]] = {}
        for sequence, line in enumerate(layout.timelines):
            alike.setdefault(line.content(), []).append(sequence)
        field = np.empty((len(times), shots), dtype=complex)
        for rows in alike.values():
            file = layout.sweeps_file(rows[0], window, period, scope.averages())
            for shot in range(shots):
                self._load(file, program)
                scope.arm()
                self.awg.start()
                field[rows, shot] = np.interp(times[rows], *scope.trace())
                self.awg.confirm()
        return field[:, None]


def _wrong_model(name: str, identity: str, model: str) -> list[str]:
    if model in identity:
        return []
    return [f"{name} says that it is '{identity}', and should be an {model}. Check its address."]
