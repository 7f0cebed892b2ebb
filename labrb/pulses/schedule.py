"""Circuits to schedules: which pulse plays when, before any instrument's format."""

from dataclasses import dataclass

import numpy as np

from labrb.errors import InputError
from labrb.gates.circuits import Circuits, Gate, offsets_of
from labrb.gates.cliffords import PULSES
from labrb.pulses.calibration import AMPLITUDE_KEYS, MixerCorrection, QubitCalibration
from labrb.pulses.shapes import DragPulse, Element, SquarePulse, VirtualZ, Wait
from labrb.units import to_samples

MIN_PULSE_SAMPLES = 4  # One per standard deviation.


@dataclass(frozen=True)
class Tone:
    """How one line's envelopes reach their frequency."""

    local_oscillator: float
    intermediate_frequency: float
    mixer: MixerCorrection


@dataclass(frozen=True, eq=False)
class Schedule:
    """One shot of sequence `k`: `reset`, its steps, then `readout_pulse`.

    Its steps are `steps[offsets[k]:offsets[k + 1]]`, as indices into `elements`.
    """

    qubit: str
    sample_rate: float
    drive: Tone
    readout: Tone
    reset: Wait
    elements: tuple[Element, ...]
    steps: np.ndarray
    offsets: np.ndarray
    readout_pulse: SquarePulse

    def durations(self) -> np.ndarray:
        """Seconds for one shot of each sequence."""
        lengths = np.array([element.length for element in self.elements], dtype=np.int64)
        driven = np.diff(offsets_of(lengths[self.steps])[self.offsets])
        return (self.reset.length + driven + self.readout_pulse.length) / self.sample_rate


def compile_schedule(
    circuits: Circuits, calibration: QubitCalibration, sample_rate: float
) -> Schedule:
    """Replace each gate by its pulse. Gates are never merged or cancelled."""
    (qubit,) = circuits.qubits
    _check_against_sample_rate(qubit, calibration, sample_rate)
    index_of: dict[Element, int] = {}
    sizes = np.zeros(len(circuits.operations), dtype=np.intp)
    widest = max((len(operation.gates) for operation in circuits.operations), default=0)
    table = np.full((len(sizes), widest), -1, dtype=np.int32)
    for code in np.flatnonzero(np.bincount(circuits.codes)):
        gates = circuits.operations[code].gates
        elements = [_element(gate, calibration, sample_rate) for gate in gates]
        sizes[code] = len(elements)
        table[code, : len(elements)] = [index_of.setdefault(e, len(index_of)) for e in elements]
    padded = table.take(circuits.codes, axis=0).ravel()
    readout = calibration.readout
    return Schedule(
        qubit=qubit,
        sample_rate=sample_rate,
        drive=_tone(calibration.frequency, calibration.intermediate_frequency, calibration.mixer),
        readout=_tone(readout.frequency, readout.intermediate_frequency, readout.mixer),
        reset=Wait(to_samples(calibration.reset_delay, sample_rate)),
        elements=tuple(index_of),
        steps=padded[padded >= 0],
        offsets=offsets_of(sizes.take(circuits.codes))[circuits.offsets],
        readout_pulse=SquarePulse(to_samples(readout.duration, sample_rate), readout.amplitude),
    )


def _tone(frequency: float, intermediate_frequency: float, mixer: MixerCorrection) -> Tone:
    return Tone(frequency - intermediate_frequency, intermediate_frequency, mixer)


def _element(gate: Gate, calibration: QubitCalibration, sample_rate: float) -> Element:
    if gate.name == "RZ":
        return VirtualZ(gate.angle or 0.0)
    if gate.name == "idle":
        return Wait(to_samples(gate.duration or 0.0, sample_rate))
    width = to_samples(calibration.pulse_duration, sample_rate)
    buffer = to_samples(calibration.buffer, sample_rate)
    if gate.name == "I":
        return Wait(width + buffer)
    axis, angle = PULSES[gate.name]
    calibrated = getattr(calibration, AMPLITUDE_KEYS[gate.name])
    amplitude = calibrated if gate.amplitude is None else gate.amplitude
    drag = calibration.drag if gate.drag is None else gate.drag
    weight = -drag * sample_rate / (2 * np.pi * calibration.anharmonicity)
    return DragPulse(width, buffer, float(np.sign(angle)) * amplitude, axis, weight)


def _check_against_sample_rate(qubit: str, values: QubitCalibration, sample_rate: float) -> None:
    flat = values.flat()
    for key in ("pulse_duration", "readout.duration"):
        if to_samples(flat[key], sample_rate) < MIN_PULSE_SAMPLES:
            raise InputError(
                f"{qubit}.{key} is {flat[key]:g} s, under {MIN_PULSE_SAMPLES} samples at "
                f"{sample_rate:g} samples a second. Lengthen the pulse."
            )
    for key in ("intermediate_frequency", "readout.intermediate_frequency"):
        if abs(flat[key]) >= sample_rate / 2:
            raise InputError(
                f"{qubit}.{key} is {flat[key]:g} Hz, and the AWG can play less than "
                f"{sample_rate / 2:g} Hz. Choose a smaller one."
            )
