"""The cables between the simulated instruments and the simulated devices."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import PositiveInt

from labrb.errors import InputError, unknown
from labrb.schema import Model
from labrb.units import to_samples
from labrb_sim.instruments.awg import Memory, SimAWG
from labrb_sim.physics.device import Device, DeviceParameters, Line, Playback


class MixerCables(Model):
    source: str
    i: PositiveInt
    q: PositiveInt


class Cables(Model):
    drive: MixerCables
    readout: MixerCables
    digitizer: str
    spectrum_analyzer: str | None = None
    pickup: str | None = None


class CabledDevice(DeviceParameters):
    cables: Cables


class Bench:
    """The `simulation` section of a station file: uncoupled qubits, as they are really cabled.

    The backend has its own idea of the cabling, so a mistake there shows as a bad qubit.
    """

    def __init__(self, settings: Mapping[str, Any]) -> None:
        if not settings:
            raise InputError("Station: 'simulation' has no qubit.")
        self.qubits = {
            name: CabledDevice.parse(values, "Station", f"simulation.{name}.")
            for name, values in settings.items()
        }
        self.instruments: dict[str, Any] = {}
        self.rng = np.random.default_rng()
        self.clock = 0.0  # Seconds of playing. Drift is applied as each upload starts to play.
        self._devices: dict[str, Device] = {}

    def connect(self, instruments: Mapping[str, str]) -> dict[str, dict[str, Any]]:
        ours = [name for name, kind in instruments.items() if kind.startswith("labrb_sim.")]
        for cables in (qubit.cables for qubit in self.qubits.values()):
            lines = cables.drive.source, cables.readout.source, cables.digitizer
            for name in filter(None, (*lines, cables.spectrum_analyzer, cables.pickup)):
                if name not in ours:
                    raise unknown("simulated instrument", name, ours)
        return {name: {"bench": self} for name in ours}

    def reseed(self, rng: np.random.Generator) -> None:
        self.rng = rng

    def close(self) -> None:
        self.instruments.clear()

    def device(self, qubit: str) -> Device:
        """As it is now."""
        parameters = self.qubits[qubit].after(self.clock)
        if qubit not in self._devices or self._devices[qubit].parameters is not parameters:
            earlier = self._devices.get(qubit)
            self._devices[qubit] = Device(parameters, earlier.telegraphs if earlier else None)
        return self._devices[qubit]

    def playback(self, qubit: str, awg: SimAWG, memory: Memory) -> Playback:
        """What reaches a qubit when the AWG plays its memory."""
        own = self.qubits[qubit].cables
        drive, readout = (
            Line(
                awg.volts(memory.waveforms, (cables.i, cables.q)),
                self.instruments[cables.source].frequency(),
                self.instruments[cables.source].status(),
            )
            for cables in (own.drive, own.readout)
        )
        return Playback(
            awg.sample_rate(), drive, readout, memory.steps, memory.repeats, memory.offsets
        )

    def play(self, awg: SimAWG, memory: Memory, loops: int) -> None:
        triggers = np.flatnonzero(memory.markers[memory.steps])
        if len(triggers) == 0:
            return
        if not np.array_equal(triggers, memory.offsets[1:] - 1):
            raise RuntimeError("the simulator takes one trigger, on each sequence's last step")
        qubit = self._played(awg)
        cables, device = self.qubits[qubit].cables, self.device(qubit)
        playback, rate = self.playback(qubit, awg, memory), awg.sample_rate()
        lengths, digitizer = playback.lengths(), self.instruments[cables.digitizer]
        if digitizer.is_armed:
            window = to_samples(digitizer.integration_time(), rate)
            demodulation = digitizer.demodulation_frequency()
            digitizer.receive(
                device.records(playback, loops, demodulation, window, self.rng).ravel()
            )
        elif cables.pickup:
            steps = zip(memory.steps[: triggers[0] + 1], memory.repeats, strict=False)
            mixed = np.concatenate([np.tile(device.mixed(playback.drive, k), n) for k, n in steps])
            field, start = device.delivered(mixed, playback), lengths[: triggers[0]].sum()
            self.instruments[cables.pickup].receive(field, start, rate, loops)
        self.clock += loops * lengths.sum() / rate

    def spectral_line(self, analyzer: str, frequency: float) -> complex:
        """The volts at this frequency that leave the drive mixer, while an AWG loops."""
        for awg in self.instruments.values():
            if isinstance(awg, SimAWG) and awg.looping and awg.memory:
                qubit = self._played(awg)
                if self.qubits[qubit].cables.spectrum_analyzer == analyzer:
                    drive = self.playback(qubit, awg, awg.memory).drive
                    mixed = self.device(qubit).mixed(drive, 0)
                    turns = (
                        (frequency - drive.oscillator) / awg.sample_rate() * np.arange(len(mixed))
                    )
                    return complex(np.mean(mixed * np.exp(-2j * np.pi * turns)))
        return 0j

    def _played(self, awg: SimAWG) -> str:
        """The first qubit whose readout is switched on."""
        on = [k + 1 for k, output in enumerate(awg.outputs) if output.state()]
        heard = (name for name, qubit in self.qubits.items() if qubit.cables.readout.i in on)
        return next(heard, next(iter(self.qubits)))
