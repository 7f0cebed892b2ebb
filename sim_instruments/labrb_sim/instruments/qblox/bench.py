"""The cables between a simulated Cluster and the simulated devices."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import NonNegativeFloat

from labrb.errors import InputError, unknown
from labrb.schema import Model
from labrb.units import to_samples
from labrb_sim.instruments.qblox.cluster import Player, SimCluster
from labrb_sim.instruments.qblox.execution import Acquisition
from labrb_sim.instruments.qblox.outputs import Output, OutputCables
from labrb_sim.instruments.scope import CABLE, COUPLING, NOISE
from labrb_sim.physics.device import Device, DeviceParameters, Playback

SAMPLE_RATE = 1e9
SCOPE_SAMPLES = 16384
SILENCE = np.zeros((2, 1), dtype=np.int16)


class Cables(Model):
    cluster: str
    drive: OutputCables
    readout: OutputCables  # It returns to the inputs of the same module.
    time_of_flight: NonNegativeFloat  # From any output to any input.
    spectrum_analyzer: str | None = None
    pickup: int | None = None  # The slot of a baseband QRM.


class CabledDevice(DeviceParameters):
    cables: Cables


class QbloxBench:
    """The `simulation` section of station `sim-qblox`. A device sees only rendered samples."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.devices: dict[str, Device] = {}
        self.qubits: dict[str, CabledDevice] = {}
        for name, values in settings.items():
            self.qubits[name] = CabledDevice.parse(values, "Station", f"simulation.{name}.")
            self.devices[name] = Device(self.qubits[name])
        if not self.qubits:
            raise InputError("Station: 'simulation' has no qubit.")
        self.instruments: dict[str, Any] = {}
        self.clock, self.rng = 0.0, np.random.default_rng()

    def connect(self, instruments: Mapping[str, str]) -> dict[str, dict[str, Any]]:
        ours = {
            k: {"bench": self} for k, kind in instruments.items() if kind.startswith("labrb_sim.")
        }
        for qubit in self.qubits.values():
            own = qubit.cables
            for name in (own.cluster, own.drive.source, own.readout.source, own.spectrum_analyzer):
                if name and name not in ours:
                    raise unknown("simulated instrument", name, ours)
        return ours

    def reseed(self, rng: np.random.Generator) -> None:
        self.rng = rng

    def close(self) -> None:
        self.instruments.clear()

    def output(self, qubit: str, line: str, players: Sequence[Player]) -> Output:
        cables = self.qubits[qubit].cables
        cluster = self.instruments[cables.cluster]
        return Output(getattr(cables, line), cluster, players, self.instruments)

    def play(self, cluster: SimCluster, players: Sequence[Player]) -> None:
        """These sequencers have just been executed, in step."""
        recordings = [player.recording for player in players if player.recording]
        if any(recording.flags for recording in recordings):
            return
        loops = recordings[0].loops
        if any(recording.loops != loops for recording in recordings):
            raise RuntimeError("the sequencers' loops differ, so one shot cannot stand for all")
        drives = {
            name: self.output(name, "drive", players)
            for name, own in self.qubits.items()
            if own.cables.cluster == cluster.name
        }
        qubit = max(drives, key=lambda name: drives[name].is_driven)
        cables = self.qubits[qubit].cables
        if (now := self.qubits[qubit].after(self.clock)) is not self.devices[qubit].parameters:
            self.devices[qubit] = Device(now, self.devices[qubit].telegraphs)
        for player in players:
            slot = player.sequencer.parent.slot_idx
            if player.recording and (acquisitions := player.recording.acquisitions):
                if slot == cables.readout.slot:
                    readout = self.output(qubit, "readout", players)
                    self._read_out(qubit, drives[qubit], readout, player, acquisitions)
                elif slot == cables.pickup:
                    self._pick_up(qubit, drives[qubit], player, acquisitions)
        further = sum((loop.stop - loop.start) * ((loop.passes or 1) - 1) for loop in loops)
        self.clock += (recordings[0].end + further) / SAMPLE_RATE

    def spectral_line(self, analyzer: str, frequency: float) -> complex:
        """The volts at this frequency that leave the drive mixer."""
        for name, qubit in self.qubits.items():
            if qubit.cables.spectrum_analyzer == analyzer:
                players = self.instruments[qubit.cables.cluster].players.values()
                drive = self.output(name, "drive", [p for p in players if p.state == "RUNNING"])
                if drive.is_driven:
                    loop = drive.recording.loops[-1]
                    line = drive.line([drive.recording.samples(loop.start, loop.stop)])
                    mixed = self.devices[name].mixed(line, 0)
                    turns = np.arange(len(mixed)) * (frequency - drive.oscillator) / SAMPLE_RATE
                    return complex(np.vdot(np.exp(2j * np.pi * turns), mixed) / len(mixed))
        return 0j

    def _flight(self, qubit: str) -> int:
        return to_samples(self.qubits[qubit].cables.time_of_flight, SAMPLE_RATE)

    def _read_out(
        self,
        qubit: str,
        drive: Output,
        readout: Output,
        player: Player,
        acquisitions: Sequence[Acquisition],
    ) -> None:
        sequencer, flight = player.sequencer, self._flight(qubit)
        window, demodulates = sequencer.integration_length_acq(), sequencer.demod_en_acq()
        playback = _playback(drive, readout, [own.time - flight for own in acquisitions], window)
        frequency, shots = sequencer.nco_freq() * demodulates, max(a.passes for a in acquisitions)
        records = self.devices[qubit].records(playback, shots, frequency, window, self.rng)
        # The device demodulates from the middle of the first sample, and the QRM with its NCO.
        turns = np.array([own.phase for own in acquisitions]) - frequency / SAMPLE_RATE / 2
        records *= np.exp(-2j * np.pi * turns * demodulates)[:, None] * _is_listening(sequencer)
        bins = [own.first_bin + own.stride * np.arange(own.passes) for own in acquisitions]
        volts = [row[: len(own)] for row, own in zip(records, bins, strict=True)]
        player.receive(np.concatenate(bins), np.concatenate(volts))

    def _pick_up(
        self, qubit: str, drive: Output, player: Player, acquisitions: Sequence[Acquisition]
    ) -> None:
        module, device = player.sequencer.parent, self.devices[qubit]
        if module.scope_acq_sequencer_select() != player.sequencer.seq_idx:
            return
        if not (module.scope_acq_avg_mode_en_path0() and module.scope_acq_avg_mode_en_path1()):
            acquisitions = [Acquisition(acquisitions[-1].time, 0, 0)]
        sweeps, field = sum(own.passes for own in acquisitions), 0j
        for own in acquisitions:
            start = own.time - self._flight(qubit) - CABLE
            line = drive.line([drive.recording.samples(start, start + SCOPE_SAMPLES)])
            playback = Playback(SAMPLE_RATE, line, line, *np.zeros((3, 0), dtype=int))
            field = field + device.delivered(device.mixed(line, 0), playback) * own.passes / sweeps
        noise = NOISE / np.sqrt(sweeps) * self.rng.standard_normal(2 * SCOPE_SAMPLES).view(complex)
        player.trace = COUPLING * field + noise, sweeps


def _is_listening(sequencer: Any) -> bool:
    if sequencer.parent.is_rf_type:
        return sequencer.connect_acq() == "in0"
    return (sequencer.connect_acq_I(), sequencer.connect_acq_Q()) == ("in0", "in1")


def _playback(drive: Output, readout: Output, triggers: Sequence[int], window: int) -> Playback:
    """A sequence for each trigger, from the end of the window before. Equal samples are shared."""
    index_of: dict[tuple[bytes, bytes], int] = {}
    driven: list[np.ndarray] = []
    read, steps, repeats, offsets, start = [], [], [], [0], 0

    def add(own: np.ndarray, tone: np.ndarray, count: int) -> None:
        index = index_of.setdefault((own.tobytes(), tone.tobytes()), len(index_of))
        if index == len(driven):
            driven.append(own)
            read.append(tone)
        steps.append(index)
        repeats.append(count)

    for trigger in triggers:
        for piece in drive.recording.pieces(start, trigger):
            if isinstance(piece, int):
                add(SILENCE, SILENCE, piece)
            else:
                add(piece, SILENCE, 1)
        start = trigger + window
        add(drive.recording.samples(trigger, start), readout.recording.samples(trigger, start), 1)
        offsets.append(len(steps))
    tables = np.array(steps), np.array(repeats), np.array(offsets)
    return Playback(SAMPLE_RATE, drive.line(driven), readout.line(read), *tables)
