"""The cables between the simulated instruments and the simulated device."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field

from labrb.errors import InputError, unknown
from labrb.schema import Model
from labrb.units import to_samples
from labrb_sim.instruments.awg import CHANNEL_COUNT, Memory, SimAWG
from labrb_sim.physics.device import Device, DeviceParameters, Line, Playback


class MixerCables(Model):
    source: str
    i: int = Field(ge=1, le=CHANNEL_COUNT)
    q: int = Field(ge=1, le=CHANNEL_COUNT)


class Cables(Model):
    drive: MixerCables
    readout: MixerCables
    digitizer: str


class CabledDevice(DeviceParameters):
    cables: Cables


class Bench:
    """The `simulation` section of a station file: one device, as it is really cabled.

    The backend has its own idea of the cabling, so a mistake there shows as a bad qubit.
    """

    def __init__(self, settings: Mapping[str, Any]) -> None:
        if len(settings) != 1:
            raise InputError(
                f"'simulation' takes 'type' and one qubit, and has: {', '.join(settings)}."
            )
        ((qubit, values),) = settings.items()
        parameters = CabledDevice.parse(values, "Station", f"simulation.{qubit}.")
        self.device = Device(parameters)
        self.cables = parameters.cables
        self.instruments: dict[str, Any] = {}
        self.rng = np.random.default_rng()

    def connect(self, instruments: Mapping[str, str]) -> dict[str, dict[str, Any]]:
        ours = [name for name, kind in instruments.items() if kind.startswith("labrb_sim.")]
        for name in (self.cables.drive.source, self.cables.readout.source, self.cables.digitizer):
            if name not in ours:
                raise unknown("simulated instrument", name, ours)
        return {name: {"bench": self} for name in ours}

    def reseed(self, rng: np.random.Generator) -> None:
        self.rng = rng

    def close(self) -> None:
        self.instruments.clear()

    def playback(self, awg: SimAWG, memory: Memory) -> Playback:
        """What reaches the device when the AWG plays its memory."""
        drive, readout = (
            Line(
                awg.volts(memory.waveforms, (cables.i, cables.q)),
                self.instruments[cables.source].frequency(),
                self.instruments[cables.source].status(),
            )
            for cables in (self.cables.drive, self.cables.readout)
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
        digitizer = self.instruments[self.cables.digitizer]
        records = self.device.records(
            self.playback(awg, memory),
            loops,
            digitizer.demodulation_frequency(),
            to_samples(digitizer.integration_time(), awg.sample_rate()),
            self.rng,
        )
        digitizer.receive(records.ravel())
