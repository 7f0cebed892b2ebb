"""The elements of a schedule. Their lengths are in samples."""

from dataclasses import dataclass

import numpy as np

SIGMAS_PER_PULSE = 4


@dataclass(frozen=True)
class DragPulse:
    """A Gaussian, truncated and lifted to start at zero, with its derivative in quadrature."""

    width: int
    buffer: int
    amplitude: float
    axis: float  # Radians from X towards Y.
    derivative_weight: float  # Multiplies the slope per sample.

    @property
    def length(self) -> int:
        return self.width + self.buffer

    def envelope(self) -> np.ndarray:
        """The X drive plus i times the Y drive, at the middle of each sample."""
        sigma = self.width / SIGMAS_PER_PULSE
        from_peak = (np.arange(self.width) + 0.5 - self.width / 2) / sigma
        gaussian = np.exp(-(from_peak**2) / 2)
        edge = np.exp(-((SIGMAS_PER_PULSE / 2) ** 2) / 2)
        slope = -from_peak / sigma * gaussian
        shape = (gaussian - edge + 1j * self.derivative_weight * slope) / (1 - edge)
        return np.pad(self.amplitude * np.exp(1j * self.axis) * shape, (0, self.buffer))


@dataclass(frozen=True)
class SquarePulse:
    length: int
    amplitude: float

    def envelope(self) -> np.ndarray:
        return np.full(self.length, self.amplitude, dtype=complex)


@dataclass(frozen=True)
class Wait:
    length: int


@dataclass(frozen=True)
class VirtualZ:
    """A rotation about Z, made by turning the axes of all later pulses of the sequence."""

    angle: float
    length: int = 0


Element = DragPulse | Wait | VirtualZ
