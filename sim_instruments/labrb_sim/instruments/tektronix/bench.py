"""The cables between the simulated AWG5208, sources, card and devices."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from pydantic import Field, PositiveInt

from labrb.errors import InputError, unknown
from labrb.schema import Model
from labrb_sim.instruments.bench import Bench, Cables, MixerCables
from labrb_sim.instruments.tektronix.awg import RUNNING, Awg, AwgLimits
from labrb_sim.instruments.tektronix.card import Burst, Card
from labrb_sim.instruments.tektronix.pieces import Pieces
from labrb_sim.instruments.tektronix.records import digitize
from labrb_sim.instruments.tektronix.scpi import ScpiError, ScpiInstrument
from labrb_sim.instruments.tektronix.seqx import Step
from labrb_sim.instruments.tektronix.server import Server
from labrb_sim.instruments.tektronix.source import Source
from labrb_sim.physics.device import Device, Line, Playback
from labrb_sim.physics.transmon import LEVELS

TRIGGER, GATE = 1, 2  # The markers of the reference channel.
LOGIC_HIGH = 0.8  # Volts that open the readout's switch, or trigger the scope.
BURST_SAMPLES = 2**19
Repeated = tuple[Sequence[Step], int, float]  # One shot's steps, its repeats and its period.


class Rack(Model):
    """`simulation.rack`: what the qubits share."""

    reference: int = Field(5, ge=1, le=8)  # To channel B, with the trigger and the gate.
    readout_delay: float = Field(0.0, ge=0)  # Through the cryostat and back.
    awg_limits: AwgLimits = AwgLimits()
    piece: PositiveInt = 40  # Samples. The simulation is fastest if this is one gate's.


class TektronixBench(Bench):
    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__({name: values for name, values in settings.items() if name != "rack"})
        self.rack = Rack.parse(settings.get("rack", {}), "Station", "simulation.rack.")
        self.awg = Awg(self.rack.awg_limits, self._play)
        self.sources: dict[str, Source] = {}
        self.cards: dict[str, Card] = {}
        self.servers: dict[str, Server] = {}

    def connect(self, instruments: Mapping[str, str]) -> dict[str, dict[str, Any]]:
        arguments: dict[str, dict[str, Any]] = {}
        for name, kind in instruments.items():
            if kind.endswith("AWG5208"):
                arguments[name] = self._serve(name, self.awg)
            elif kind.endswith("SGS100A"):
                arguments[name] = self._serve(name, self.sources.setdefault(name, Source()))
            elif kind.endswith("ATS9360"):
                arguments[name] = {"api": self.cards.setdefault(name, Card.new())}
            elif kind.startswith("labrb_sim."):
                arguments[name] = {"bench": self}
            else:  # It would be opened at its real address.
                raise InputError(
                    f"Station: {name} is a {kind}, which is not simulated. Remove it, or remove "
                    "the 'simulation' section."
                )
        for cables in (qubit.cables for qubit in self.qubits.values()):
            for cabled, known in (
                (cables.drive.source, self.sources),
                (cables.readout.source, self.sources),
                (cables.digitizer, self.cards),
                (cables.spectrum_analyzer, arguments),
                (cables.pickup, arguments),
            ):
                if cabled is not None and cabled not in known:
                    raise unknown("simulated instrument", cabled, known)
        return arguments

    def close(self) -> None:
        for server in self.servers.values():
            server.close()
        super().close()

    def spectral_line(self, analyzer: str, frequency: float) -> complex:
        qubit = self._heard()
        cables = self.qubits[qubit].cables
        if self.awg.state != RUNNING or cables.spectrum_analyzer != analyzer:
            return 0j
        drive = self._line(cables.drive, self.awg.unrolled(self.awg.main_steps()[-1]))
        mixed = self.device(qubit).mixed(drive, 0)
        time = np.arange(len(mixed)) / self.awg.sample_rate()
        return complex(mixed @ np.exp(2j * np.pi * (drive.oscillator - frequency) * time)) / len(
            time
        )

    def _serve(self, name: str, instrument: ScpiInstrument) -> dict[str, Any]:
        self.servers[name] = Server(instrument)
        # A new connection has nothing to clear, and pyvisa-py would wait 0.1 s to learn that.
        return {"address": self.servers[name].address, "visalib": "@py", "device_clear": False}

    def _heard(self) -> str:
        """The first qubit whose drive is switched on."""
        on = (name for name, own in self.qubits.items() if self.awg.is_on(own.cables.drive.i))
        return next(on, next(iter(self.qubits)))

    def _volts(self, mixer: MixerCables, step: Step) -> np.ndarray:
        return np.array([self.awg.volts(step, channel) for channel in (mixer.i, mixer.q)])

    def _line(self, mixer: MixerCables, steps: Sequence[Step]) -> Line:
        """These steps as one waveform."""
        volts = np.hstack([np.tile(self._volts(mixer, s), s.repeats or 1) for s in steps])
        source = self.sources[mixer.source]
        return Line([volts.astype(float)], source.frequency(), source.is_on())

    def _play(self, steps: Sequence[Step]) -> None:
        qubit = self._heard()
        cables, device = self.qubits[qubit].cables, self.device(qubit)
        card = self.cards[cables.digitizer]
        pieces = Pieces(lambda step: self._volts(cables.drive, step), self.rack.piece)
        threshold = card.threshold() if card.is_armed else LOGIC_HIGH
        shots, others = [], list[Step]()
        for step in steps:
            if step.repeats is None:
                break
            inner = self.awg.unrolled(step)
            samples = sum(self.awg.length(s) * (s.repeats or 1) for s in inner)
            period = samples / self.awg.sample_rate()
            self.clock += step.repeats * period
            if self._triggers(inner, threshold):
                shots.append((inner, step.repeats, period))
            else:
                others += inner
        if not shots:
            return
        if not all(map(pieces.is_steady, others)):
            raise ScpiError(-200, "Execution error; a drive between shots is not simulated")
        if card.is_armed:
            card.receive(self._bursts(device, cables, pieces, shots))
        elif cables.pickup:
            inner, sweeps, _ = shots[0]
            playback = self._playback(cables, pieces, [inner])
            field = device.delivered(device.mixed(self._line(cables.drive, inner), 0), playback)
            trigger = len(field) - self.awg.length(inner[-1])
            self.instruments[cables.pickup].receive(field, trigger, playback.sample_rate, sweeps)

    def _triggers(self, steps: Sequence[Step], threshold: float) -> bool:
        """Whether these steps make one shot."""
        high = [self.awg.marker(s, self.rack.reference, TRIGGER) > threshold for s in steps]
        if not any(own.any() for own in high):
            return False
        edges = np.flatnonzero(np.diff(high[-1], prepend=False))
        alone = not any(own.any() for own in high[:-1]) and steps[-1].repeats == 1
        if not (alone and len(edges) == 2 and edges[0] == 0):
            raise ScpiError(-200, "Execution error; simulated is one trigger, on a last step")
        return True

    def _playback(self, cables: Cables, pieces: Pieces, shots: list[Sequence[Step]]) -> Playback:
        steps, repeats = zip(*map(pieces.of_shot, shots), strict=True)
        source = self.sources[cables.drive.source]
        return Playback(
            self.awg.sample_rate(),
            Line(pieces.waveforms(), source.frequency(), source.is_on()),
            self._line(cables.readout, shots[0][-1:]),
            np.concatenate(steps),
            np.concatenate(repeats),
            np.cumsum([0, *map(len, steps)]),
        )

    def _bursts(
        self,
        device: Device,
        cables: Cables,
        pieces: Pieces,
        shots: list[Repeated],
    ) -> Iterator[Burst]:
        """Runs in the thread that reads the card, so random numbers come in one order."""
        card, truth, rng = self.cards[cables.digitizer], device.parameters, self.rng
        rate, most = card.sample_rate(), max(BURST_SAMPLES // card.samples, 1)
        # Mixed down to one real signal, the noise of both quadratures fills half the sample rate.
        noise = truth.resonator.noise_density * np.sqrt(rate / 2)
        jumps, level = truth.jump_rates() / rate, int(rng.choice(LEVELS, p=truth.equilibrium()))
        signals: dict[tuple[str, ...], tuple[np.ndarray, np.ndarray]] = {}
        for (steps, _, period), count, transfer in self._histories(device, cables, pieces, shots):
            last = steps[-1]
            if last.assets not in signals:
                reference = self.awg.volts(last, self.rack.reference)
                signals[last.assets] = self._returned(device, cables, last), reference
            returned, reference = signals[last.assets]
            played = (np.arange(len(reference)) + 0.5) / self.awg.sample_rate()
            # The trigger falls anywhere between two of the card's samples.
            time = card.delay() + (np.arange(card.samples) + rng.random()) / rate
            late = time - self.rack.readout_delay
            traces = np.array([np.interp(late, played, own, 0, 0) for own in returned])
            channel_b = np.interp(time, played, reference, 0, 0)
            for done in range(0, count, most):
                size = min(most, count - done)
                words, level = digitize(transfer, jumps, traces, channel_b, noise, level, size, rng)
                yield Burst(words, period)

    def _histories(
        self, device: Device, cables: Cables, pieces: Pieces, shots: list[Repeated]
    ) -> Iterator[tuple[Repeated, int, np.ndarray]]:
        """A shot, how many of its repeats share one history of noise, and their transfer."""
        for repeats, alike in groupby(shots, key=lambda shot: shot[1]):
            group = list(alike)
            playback = self._playback(cables, pieces, [steps for steps, _, _ in group])
            for index, count, transfer in device.histories(playback, repeats, self.rng):
                yield group[index], count, transfer

    def _returned(self, device: Device, cables: Cables, step: Step) -> np.ndarray:
        """By (level, sample): the readout, mixed down by its own oscillator to one signal."""
        line, truth = self._line(cables.readout, [step]), device.parameters
        gate = self.awg.marker(step, self.rack.reference, GATE) > LOGIC_HIGH
        sent = truth.readout_mixer.envelope(*line.waveforms[0]) * gate * line.oscillator_on
        return truth.resonator.transmit(sent, self.awg.sample_rate(), line.oscillator).real
