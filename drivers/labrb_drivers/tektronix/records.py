"""Turns the digitizer's raw records into shots, and checks whose shots they are.

Channel A has the readout at its intermediate frequency. Channel B has a tone straight from the
AWG, which gives each record its phase wherever the trigger fell between two samples. That tone
changes sign half way in every other circuit, so a record that is out of place shows. Counting
triggers would not be enough, because one lost and one extra cancel.
"""

import numpy as np

from labrb.errors import InputError, RigError
from labrb.pulses.calibration import READOUT_PARTS, ReadoutCalibration
from labrb.units import to_samples

SHORTEST_RECORD, RECORD_MULTIPLE = 256, 128  # Samples.
INPUT_RANGE = 0.4  # Volts, the ATS9360's only range.
TOP_CODE, UNUSED_BITS = 4095, 4  # Twelve bits in the top of a word.
VOLTS_PER_WORD = 2 * INPUT_RANGE / TOP_CODE / 2**UNUSED_BITS
HIGHEST_FREQUENCY = 0.4  # Of the sample rate.
REFERENCE_VPP, REFERENCE_LEVEL = 0.5, 0.8  # The channel's range, and the tone's part of it.
REFERENCE_VOLTS = REFERENCE_LEVEL * REFERENCE_VPP / 2
WEAKEST_REFERENCE = 0.25 * REFERENCE_VOLTS
MISMATCH = 0.2  # Between the reference's halves. The other circuit's differ by 2.


def reference_tone(length: int, turns_per_sample: float, odd: bool) -> np.ndarray:
    time = np.arange(length) + 0.5
    sign = np.where(odd & (time > length / 2), -1, 1)
    return REFERENCE_LEVEL * sign * np.cos(2 * np.pi * turns_per_sample * time)


class Demodulator:
    def __init__(self, qubit: str, readout: ReadoutCalibration, rate: float, delay: float) -> None:
        frequency, duration = readout.intermediate_frequency, readout.duration
        lowest, highest = READOUT_PARTS / duration, HIGHEST_FREQUENCY * rate
        if not lowest <= abs(frequency) <= highest:
            raise InputError(
                f"{qubit}.readout.intermediate_frequency is {frequency:g} Hz, and the digitizer "
                f"needs from {lowest:g} Hz ({READOUT_PARTS} periods in the readout) to "
                f"{highest:g} Hz ({HIGHEST_FREQUENCY} of its sample rate). Choose another, or "
                "lengthen the readout."
            )
        needed = max(to_samples(delay + duration, rate), SHORTEST_RECORD)
        self.samples = -(-needed // RECORD_MULTIPLE) * RECORD_MULTIPLE
        self.rate, self._frequency, self._duration, self._delay = rate, frequency, duration, delay

    def kernels(self) -> tuple[np.ndarray, np.ndarray]:
        """From words to volts: of each part of the readout, and of each half of the reference."""
        edges = self._duration * np.linspace(0, 1, READOUT_PARTS + 1)
        parts = np.column_stack([edges[:-1], edges[1:]]) + self._delay
        # The margins allow for a skew between the trigger and the tone.
        halves = self._duration * np.array([[0.1, 0.4], [0.6, 0.9]])
        return self._kernel(parts), self._kernel(halves)

    def _kernel(self, windows: np.ndarray) -> np.ndarray:
        """Least squares, so that neither an offset nor a fraction of a period leaks in."""
        kernel = np.zeros((self.samples, len(windows), 2), dtype=np.float32)
        for index, window in enumerate(windows):
            inside = np.arange(*(to_samples(time, self.rate) for time in window))
            angle = 2 * np.pi * self._frequency / self.rate * inside
            terms = np.column_stack([np.cos(angle), -np.sin(angle), np.ones(len(inside))])
            kernel[inside, index] = VOLTS_PER_WORD * np.linalg.pinv(terms)[:2].T
        return kernel.reshape(self.samples, -1)


class Shots:
    """Takes records in the order of their triggers, and keeps one number of each."""

    def __init__(self, name: str, demodulator: Demodulator, weights: np.ndarray, shots: int):
        """`weights` are by (circuit, part of the readout)."""
        self.name, self.weights, self.shots = name, weights, shots
        self.kernels = demodulator.kernels()
        self.iq = np.full(len(weights) * shots, np.nan, dtype=complex)
        self.taken = 0

    def take(self, records: np.ndarray) -> None:
        """Words by (record, sample, channel). Those after the last shot only fill the buffer."""
        records = records[: len(self.iq) - self.taken]
        if len(records) == 0:
            return
        if records.min() >> UNUSED_BITS == 0 or records.max() >> UNUSED_BITS == TOP_CODE:
            raise RigError(
                f"An input of {self.name} reached its limit of {INPUT_RANGE} V, and was clipped. "
                "Lower the readout's amplitude or add attenuation."
            )
        parts, halves = (
            (np.subtract(records[:, :, channel], 2**15, dtype=np.float32) @ kernel).view(
                np.complex64
            )
            for channel, kernel in enumerate(self.kernels)
        )
        span = slice(self.taken, self.taken + len(records))
        circuits = np.arange(span.start, span.stop) // self.shots
        first, second = halves[:, 0], halves[:, 1] * (1 - 2 * (circuits % 2))
        self._check_reference(first, second)
        phase = (first + second) / np.abs(first + second)
        self.iq[span] = np.sum(parts * self.weights[circuits], axis=1) / phase
        self.taken = span.stop

    def _check_reference(self, first: np.ndarray, second: np.ndarray) -> None:
        absent = np.abs(first) < WEAKEST_REFERENCE
        wrong = absent | (np.abs(second - first) > MISMATCH * np.abs(first))
        if not wrong.any():
            return
        at = int(wrong.argmax())
        found = (
            f"a reference of {abs(first[at]):.3f} V on channel B, under the least of "
            f"{WEAKEST_REFERENCE:g} V"
            if absent[at]
            else "a reference on channel B that is not its circuit's"
        )
        raise RigError(
            f"Record {self.taken + at + 1:,} of {len(self.iq):,} on {self.name} has {found}. A "
            "trigger was lost or an extra one came, so the batch is discarded. Check the cables "
            "of the trigger and the reference."
        )
