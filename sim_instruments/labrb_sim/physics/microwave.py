"""The passive parts between the instruments and the qubit."""

import numpy as np
from pydantic import PositiveFloat

from labrb.schema import Model
from labrb_sim.physics.transmon import LEVELS


class Mixer(Model):
    """An IQ mixer. Ideally it gives I cos(ωt) - Q sin(ωt), the envelope I + iQ."""

    gain: PositiveFloat = 1.0  # Of Q, relative to I.
    skew: float = 0.0  # Radians by which Q is past 90°.
    leakage_i: float = 0.0  # The carrier that leaks through, as volts at the inputs.
    leakage_q: float = 0.0

    def envelope(self, i: np.ndarray, q: np.ndarray) -> np.ndarray:
        return i + self.leakage_i + 1j * self.gain * np.exp(1j * self.skew) * (q + self.leakage_q)


class Resonator(Model):
    """A readout resonator beside a feedline, pulled by `shift` for each level of the qubit."""

    frequency: PositiveFloat  # With the qubit in level 0.
    linewidth: PositiveFloat
    shift: float
    gain: float  # Of the whole line, from the mixer to the digitizer.
    phase: float = 0.0
    noise_density: PositiveFloat  # At the digitizer, in V/√Hz on each quadrature.

    def transmit(self, envelope: np.ndarray, sample_rate: float, oscillator: float) -> np.ndarray:
        """What reaches the digitizer, by (level, sample), ring-up included."""
        size = 4 * len(envelope)  # Room to ring down, so that the transform does not wrap round.
        frequencies = oscillator + np.fft.fftfreq(size, 1 / sample_rate)
        detuning = frequencies - (self.frequency + self.shift * np.arange(LEVELS)[:, None])
        response = 1 - 1 / (1 + 2j * detuning / self.linewidth)
        passed = np.fft.ifft(response * np.fft.fft(envelope, size))[:, : len(envelope)]
        return self.gain * np.exp(1j * self.phase) * passed
