"""A transmon with its mixers and resonator: volts in, single-shot records out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from labrb.overlap import find_contexts
from labrb.schema import Model
from labrb_sim.physics.kernels import level_transfer, measure
from labrb_sim.physics.microwave import DriveLine, Mixer, Resonator
from labrb_sim.physics.transmon import LEVELS, Transmon

MAX_CACHED_PROPAGATORS = 100_000  # About 150 MB.


class Drift(Model):
    """Changes per second of playing, since the station was opened."""

    frequency: float = 0.0
    drive_gain: float = 0.0


class DeviceParameters(Transmon):
    rabi_rate: PositiveFloat  # Hz per volt at the drive mixer.
    drive_gain: NonNegativeFloat = 1.0
    drive_mixer: Mixer = Mixer()
    readout_mixer: Mixer = Mixer()
    line: DriveLine = DriveLine()
    drift: Drift = Drift()
    resonator: Resonator

    def after(self, seconds: float) -> Self:
        if self.drift == Drift():
            return self
        drifted = {key: getattr(self, key) + rate * seconds for key, rate in self.drift}
        return self.model_copy(update=drifted)


@dataclass(frozen=True)
class Line:
    """What one mixer receives: waveforms as (I, Q) rows of volts, and its local oscillator."""

    waveforms: Sequence[np.ndarray]
    oscillator: float
    oscillator_on: bool


@dataclass(frozen=True)
class Playback:
    """Sequence `k` plays `steps[offsets[k]:offsets[k + 1]]`, each `repeats` times over.

    The digitizer is triggered as the last step of each sequence begins.
    """

    sample_rate: float
    drive: Line
    readout: Line
    steps: np.ndarray
    repeats: np.ndarray
    offsets: np.ndarray

    def lengths(self) -> np.ndarray:
        """Of each step, in samples."""
        sizes = np.array([waveform.shape[1] for waveform in self.drive.waveforms])
        return sizes[self.steps] * self.repeats


class Device:
    def __init__(self, parameters: DeviceParameters) -> None:
        self.parameters = parameters
        # In the oscillator's frame the same samples act the same way whenever they are played.
        self._propagators: dict[tuple[bytes, int, float, float], np.ndarray] = {}

    def mixed(self, line: Line, waveform: int) -> np.ndarray:
        """The envelope that leaves the drive mixer, in volts."""
        return self.parameters.drive_mixer.envelope(*line.waveforms[waveform]) * line.oscillator_on

    def delivered(self, mixed: np.ndarray, playback: Playback) -> np.ndarray:
        """That envelope at the end of the drive line, if it was steady before it starts."""
        response = self._response(playback)
        sent = self.parameters.line.amplify(np.pad(mixed, (len(response) - 1, 0), mode="edge"))
        return self.parameters.drive_gain * np.convolve(sent, response, "valid")

    def step_propagators(self, playback: Playback) -> tuple[np.ndarray, np.ndarray]:
        """The distinct propagators, and which one each step has.

        Of the step that triggers the digitizer, only the line's ringing is driven.
        """
        count, response = len(playback.drive.waveforms), self._response(playback)
        memory, device = len(response) - 1, self.parameters
        keys = playback.repeats * count + playback.steps
        keys[playback.offsets[1:] - 1] %= count  # No repeats marks the trigger.
        distinct = np.unique(keys)
        repeats, waveforms = np.divmod(distinct, count)
        sent = [device.line.amplify(self.mixed(playback.drive, index)) for index in waveforms]
        sizes = np.array([len(samples) for samples in sent])
        # A long repeat is driven until the line has settled, and is the same from then on.
        settling = np.minimum(repeats, -(-memory // sizes) + 1)
        heads = [np.tile(s, n) if n else s[:memory] for s, n in zip(sent, settling, strict=True)]
        symbols = np.searchsorted(distinct, keys)
        ids, contexts = find_contexts(symbols, playback.offsets, sizes * repeats, memory)
        gain = 2 * np.pi * device.rabi_rate * device.drive_gain * response
        propagators = np.empty((len(contexts), LEVELS**2, LEVELS**2))
        for index, context in enumerate(contexts):
            own = context[-1]
            size, further = len(heads[own]), repeats[own] - settling[own]
            if size == 0:
                propagators[index] = np.eye(LEVELS**2)
                continue
            history = [np.full(memory, heads[context[0]][0]), *(heads[k] for k in context)]
            field = np.convolve(np.concatenate(history)[-memory - size :], gain, "valid")
            propagators[index] = self._propagator(field, 1, playback)
            if further:
                steady = self._propagator(field[-sizes[own] :], int(further), playback)
                propagators[index] = steady @ propagators[index]
        return propagators, ids

    def transfers(self, playback: Playback) -> np.ndarray:
        """For each sequence, the exact probabilities by (level at the trigger, first level)."""
        propagators, ids = self.step_propagators(playback)
        return np.array(
            [level_transfer(propagators, own) for own in np.split(ids, playback.offsets[1:-1])]
        )

    def records(
        self,
        playback: Playback,
        shots: int,
        demodulation: float,
        window: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Volts, by (sequence, shot), demodulated and averaged over `window` samples."""
        rates = self.parameters.jump_rates() / playback.sample_rate
        level = int(rng.choice(LEVELS, p=self.parameters.equilibrium()))
        triggered = playback.steps[playback.offsets[1:] - 1]
        accumulated = {
            step: self._accumulated(playback, step, demodulation, window) for step in set(triggered)
        }
        records = np.empty((len(triggered), shots), dtype=complex)
        for index, transfer in enumerate(self.transfers(playback)):
            signal = accumulated[triggered[index]]
            records[index], level = measure(transfer, rates, signal, level, shots, rng)
        noise = self.parameters.resonator.noise_density * np.sqrt(playback.sample_rate / window)
        return records + noise * rng.standard_normal((len(records), 2 * shots)).view(complex)

    def _response(self, playback: Playback) -> np.ndarray:
        detuning = self.parameters.frequency - playback.drive.oscillator
        return self.parameters.line.response(playback.sample_rate, detuning)

    def _propagator(self, field: np.ndarray, repeats: int, playback: Playback) -> np.ndarray:
        rate, oscillator = playback.sample_rate, playback.drive.oscillator
        key = (field.tobytes(), repeats, rate, oscillator)
        if key not in self._propagators:
            if len(self._propagators) >= MAX_CACHED_PROPAGATORS:
                self._propagators.clear()
            once = self.parameters.propagator(field, rate, oscillator)
            self._propagators[key] = np.linalg.matrix_power(once, repeats)
        return self._propagators[key]

    def _accumulated(
        self, playback: Playback, step: int, demodulation: float, window: int
    ) -> np.ndarray:
        device, line = self.parameters, playback.readout
        played = device.readout_mixer.envelope(*line.waveforms[step])[:window] * line.oscillator_on
        played = np.pad(played, (0, window - len(played)))
        received = device.resonator.transmit(played, playback.sample_rate, line.oscillator)
        time = (np.arange(window) + 0.5) / playback.sample_rate
        demodulated = received * np.exp(-2j * np.pi * demodulation * time) / window
        return np.pad(np.cumsum(demodulated, axis=1), ((0, 0), (1, 0)))
