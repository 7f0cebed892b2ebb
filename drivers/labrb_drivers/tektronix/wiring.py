"""The `backend` section of a station file."""

from typing import Self

from pydantic import Field, model_validator

from labrb.schema import Model
from labrb_drivers.sequencer import QubitWiring

CHANNELS = range(1, 9)
LARGEST_TRANSFER = 999_000_000  # Bytes. One SCPI block is under 1e9, with its command.


class Wiring(Model):
    awg: str
    digitizer: str
    # The AWG channel that is cabled to the digitizer's channel B. Its marker 1 is the trigger,
    # and its marker 2 the readout gate.
    reference: int
    qubits: dict[str, QubitWiring]
    readout_delay: float = Field(0.0, ge=0, le=10e-6)  # From the trigger to the tone's return.
    timeout: float = Field(10.0, gt=0, le=3600)  # Seconds past the time that a wait should take.
    max_upload: int = Field(100_000_000, gt=0, le=LARGEST_TRANSFER)  # Bytes, built in memory.

    def tracks(self, qubit: str) -> list[int]:
        """The AWG channel that plays each track of a sequence."""
        return [*self.qubits[qubit].channels, self.reference]

    @model_validator(mode="after")
    def _check_channels(self) -> Self:
        for name, qubit in self.qubits.items():
            used = self.tracks(name)
            if len(set(used).intersection(CHANNELS)) < len(used):
                raise ValueError(
                    f"{name} and the reference use the channels {used}, and need five different "
                    f"ones from 1 to {CHANNELS[-1]}"
                )
            if qubit.drive.source == qubit.readout.source:
                raise ValueError(
                    f"{name} has {qubit.drive.source} for both its drive and its readout, and "
                    "needs a source for each"
                )
        return self
