"""A transmon with its mixers and resonator: volts in, single-shot records out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from labrb_sim.physics.kernels import level_transfer, measure
from labrb_sim.physics.microwave import Mixer, Resonator
from labrb_sim.physics.transmon import LEVELS, Transmon

MAX_CACHED_PROPAGATORS = 100_000  # About 150 MB.


class DeviceParameters(Transmon):
    rabi_rate: PositiveFloat  # Hz per volt at the drive mixer.
    drive_gain: NonNegativeFloat = 1.0
    drive_mixer: Mixer = Mixer()
    readout_mixer: Mixer = Mixer()
    resonator: Resonator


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


class Device:
    def __init__(self, parameters: DeviceParameters) -> None:
        self.parameters = parameters
        # In the oscillator's frame the same samples act the same way whenever they are played.
        self._propagators: dict[tuple[bytes, int, float, float], np.ndarray] = {}

    def transfers(self, playback: Playback) -> np.ndarray:
        """For each sequence, the exact probabilities by (level at the trigger, first level)."""
        count = len(playback.drive.waveforms)
        keys = playback.repeats * count + playback.steps
        last_steps = playback.offsets[1:] - 1
        distinct = np.unique(np.delete(keys, last_steps))
        propagators = np.array(
            [self._propagator(playback, int(key % count), int(key // count)) for key in distinct]
        ).reshape(-1, LEVELS**2, LEVELS**2)
        steps = np.searchsorted(distinct, keys)
        spans = zip(playback.offsets[:-1], last_steps, strict=True)
        return np.array([level_transfer(propagators, steps[start:end]) for start, end in spans])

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

    def _propagator(self, playback: Playback, step: int, repeats: int) -> np.ndarray:
        device, line = self.parameters, playback.drive
        volts = device.drive_mixer.envelope(*line.waveforms[step]) * line.oscillator_on
        key = (volts.tobytes(), repeats, playback.sample_rate, line.oscillator)
        if key not in self._propagators:
            if len(self._propagators) >= MAX_CACHED_PROPAGATORS:
                self._propagators.clear()
            field = 2 * np.pi * device.rabi_rate * device.drive_gain * volts
            once = device.propagator(field, playback.sample_rate, line.oscillator)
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
