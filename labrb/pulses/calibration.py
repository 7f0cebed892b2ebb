"""Everything needed to turn one qubit's gates into pulses, as data."""

from typing import Annotated

from pydantic import Field, PositiveFloat

from labrb.schema import Model
from labrb.units import format_quantity

Amplitude = Annotated[float, Field(ge=0)]  # A fraction of the AWG's full scale.
PulseTime = Annotated[float, Field(gt=0, le=1e-3)]  # More is a forgotten unit.


class MixerCorrection(Model):
    """Predistortion that undoes an IQ mixer's imbalance and carrier leakage."""

    gain: PositiveFloat = 1.0  # Multiplies Q.
    phase: float = Field(0.0, gt=-1, lt=1)  # Radians by which the mixer's Q axis is past 90°.
    offset_i: float = 0.0
    offset_q: float = 0.0


class ReadoutCalibration(Model):
    frequency: PositiveFloat
    intermediate_frequency: float
    amplitude: Amplitude
    duration: PulseTime
    mixer: MixerCorrection = MixerCorrection()
    # A shot reads 1 where I cos(angle) + Q sin(angle) exceeds the threshold, in volts.
    angle: float | None = None
    threshold: float | None = None
    fidelity: float | None = None


class QubitCalibration(Model):
    """A tone's frequency is its local oscillator's plus the signed intermediate frequency."""

    frequency: PositiveFloat
    intermediate_frequency: float
    anharmonicity: float = Field(lt=0)  # Sets the scale of `drag`.
    pulse_duration: PulseTime
    buffer: float = Field(ge=0, le=1e-3)
    x90_amplitude: Amplitude
    x180_amplitude: Amplitude
    y90_amplitude: Amplitude
    y180_amplitude: Amplitude
    drag: float = 0.0
    mixer: MixerCorrection = MixerCorrection()
    readout: ReadoutCalibration
    reset_delay: float = Field(ge=0, le=10)
    t1: PositiveFloat | None = None
    t2: PositiveFloat | None = None


AMPLITUDE_KEYS = {
    "X": "x180_amplitude",
    "Y": "y180_amplitude",
    "X90": "x90_amplitude",
    "Y90": "y90_amplitude",
    "mX90": "x90_amplitude",
    "mY90": "y90_amplitude",
}


def unit_of(key: str) -> str:
    """The SI unit of a calibration value, by its dotted key."""
    if key.endswith(("frequency", "anharmonicity")):
        return "Hz"
    if key.endswith(("duration", "buffer", "delay", "t1", "t2")):
        return "s"
    if key.endswith(("angle", "phase")):
        return "rad"
    return "V" if key.endswith("threshold") else ""


def value_as_text(key: str, value: float | None) -> str:
    digits = 8 if key.endswith("frequency") else 4
    return "unknown" if value is None else format_quantity(value, unit_of(key), digits)
