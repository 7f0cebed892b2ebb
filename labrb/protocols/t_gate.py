"""Harper and Flammia's RB of the T gate, or of any A whose A² and every APA† are Cliffords.

The reference repeats a Pauli then a Clifford, and the interleaved series A, Pauli, A, Clifford.
APA is a Clifford, so tables give the inverse. A length counts Cliffords and Paulis.
"""

from collections.abc import Sequence
from itertools import product
from typing import Any, Literal, Self

import numpy as np
from pydantic import field_validator, model_validator

from labrb.data.readings import Readings
from labrb.errors import InputError
from labrb.fitting.estimate import Estimate
from labrb.fitting.intervals import linear_interval
from labrb.gates.circuits import Circuits, Operation
from labrb.gates.cliffords import (
    INVERSE,
    PULSES_PER_CLIFFORD,
    THEN,
    UNITARIES,
    clifford_index,
    clifford_operations,
    compose,
    unitary_of,
)
from labrb.gates.names import parse_operation
from labrb.protocols.base import Experiment, Findings, FitOptions, Protocol, Target
from labrb.protocols.benchmarking import (
    CLIFFORDS,
    Benchmark,
    RBSettings,
    decay_of,
    random_sequences,
)

PAULIS = {"I": 0, "X": 3, "Y": 6, "Z": 9}  # As Cliffords.
PULSES_PER_STEP = (PULSES_PER_CLIFFORD + 5 / 4) / 2  # Z is two pulses.
T_AS_PULSES = "Y90,X45,mY90"
SERIES = ("reference", "interleaved", "standard")
DESIGN = np.array([[1, 0, 0], [1, 1, 0], [1, 0, 1]])


class TGateSettings(RBSettings):
    gate: str = "T"
    played_as: Literal["virtual", "pulses"] = "virtual"  # How each T is made.
    standard: bool = True  # Standard RB too, to compare the reference with.

    @field_validator("gate", mode="before")
    @classmethod
    def _check_gate(cls, gate: Any) -> str:
        if not isinstance(gate, str):
            _sandwiches(np.asarray(gate, dtype=complex), "The matrix")
            gate = _name_of(np.asarray(gate))
        _sandwiches(_matrix(gate), gate)
        return gate

    @model_validator(mode="after")
    def _check_even(self) -> Self:
        if odd := [length for length in self.lengths if length % 2]:
            raise ValueError(f"A length counts Paulis and Cliffords in pairs, and {odd[0]} is odd")
        return self

    def with_lengths(self, lengths: Sequence[int]) -> Self:
        return super().with_lengths(sorted({length + length % 2 for length in lengths}))

    def operation(self, qubit: str) -> Operation:
        names = [name.strip() for name in self.gate.split(",")]
        played = [
            T_AS_PULSES if name == "T" and self.played_as == "pulses" else name for name in names
        ]
        return Operation(self.gate, parse_operation(",".join(played), qubit).gates, "gate")


def _matrix(gate: str) -> np.ndarray:
    return unitary_of(parse_operation(gate, "").gates)


def _sandwiches(gate: np.ndarray, name: str) -> np.ndarray:
    """The Clifford A P A for each Pauli."""
    if gate.shape != (2, 2) or clifford_index(gate @ gate) is None:
        raise InputError(
            f"{name} squared is not a single-qubit Clifford, which this protocol needs"
        )
    for pauli, index in PAULIS.items():
        if clifford_index(gate @ UNITARIES[index] @ gate.conj().T) is None:
            raise InputError(f"{name} turns {pauli} into no Clifford, which this protocol needs")
    return np.array(
        [clifford_index(gate @ UNITARIES[k] @ gate) for k in PAULIS.values()], dtype=np.uint8
    )


def _name_of(gate: np.ndarray) -> str:
    """Each such gate is a Clifford, or T between two."""
    if (index := clifford_index(gate.astype(complex))) is not None:
        return f"C{index}"
    names = (
        f"C{a},T,C{b}".replace("C0,", "").removesuffix(",C0")
        for a, b in product(range(CLIFFORDS), repeat=2)
    )
    return next(name for name in names if clifford_index(gate @ _matrix(name).conj().T) == 0)


def _sequences(
    settings: TGateSettings, rng: np.random.Generator, interleaved: bool
) -> list[np.ndarray]:
    paulis = np.array(list(PAULIS.values()), dtype=np.uint8)
    first = _sandwiches(_matrix(settings.gate), settings.gate) if interleaved else paulis
    settings.check_size(2)
    blocks = []
    for length in settings.lengths:
        size = (settings.sequences, length // 2)
        pauli, clifford = (
            rng.integers(count, size=size, dtype=np.uint8) for count in (4, CLIFFORDS)
        )
        gate = np.full(size, CLIFFORDS, dtype=np.uint8)
        steps = (gate, paulis[pauli], gate, clifford) if interleaved else (paulis[pauli], clifford)
        inverse = INVERSE[compose(THEN[first[pauli], clifford])]
        blocks.append(np.column_stack([np.stack(steps, axis=-1).reshape(size[0], -1), inverse]))
    return blocks


def design(settings: TGateSettings, target: Target, rng: np.random.Generator) -> Experiment:
    series = SERIES[: 3 if settings.standard else 2]
    blocks = _sequences(settings, rng, False) + _sequences(settings, rng, True)
    blocks += random_sequences(settings, rng) if settings.standard else []
    columns = {name: np.tile(values, len(series)) for name, values in settings.columns().items()}
    columns["series"] = np.repeat(series, len(settings.lengths) * settings.sequences)
    operations = [*clifford_operations(target.qubit), settings.operation(target.qubit)]
    return Experiment(Circuits.from_codes([target.qubit], operations, blocks), columns)


def process_fidelity(decay: float, dimension: int) -> float:
    return ((dimension**2 - 1) * decay + 1) / dimension**2


def gate_fidelity(reference: float, interleaved: float, dimension: int) -> float:
    """Eq. 6, from the two decays."""
    ratio = process_fidelity(interleaved, dimension) / process_fidelity(reference, dimension)
    return (dimension * ratio + 1) / (dimension + 1)


def fidelity_bound(reference: float, fidelity: float, dimension: int) -> float:
    """Eq. 27, as a bound on the fidelity."""
    a, b = np.clip(
        [process_fidelity(reference, dimension), fidelity + (fidelity - 1) / dimension], 0, 1
    )
    return float(
        dimension / (dimension + 1) * (2 * np.sqrt((1 - a) * a * (1 - b) * b) + (1 - a) * (1 - b))
    )


def analyze(readings: Readings, options: FitOptions, found: Findings) -> None:
    series = np.select([readings.column("series") == name for name in SERIES], range(3))
    if not np.isin([0, 1], series).all():
        raise InputError("The T-gate protocol needs the series 'reference' and 'interleaved'.")
    count, settings = series.max() + 1, readings.settings
    labels = ["Pauli and Clifford", f"with {settings.get('gate', 'T')}", "standard RB"][:count]
    benchmark = Benchmark(
        readings, options, found, series, DESIGN[:count, :count], labels, PULSES_PER_STEP
    )
    if "T" in settings.get("gate", "").replace(" ", "").split(","):
        how = f"the pulses {T_AS_PULSES}" if settings["played_as"] == "pulses" else "a virtual Z"
        found.notes.append(f"T was played as {how}.")
    rate, d = benchmark.rate(0), benchmark.dimension
    # The reference's own uncertainty enters Eq. 6 only in second order.
    reference = decay_of(rate).value or 1.0
    fidelity = decay_of(benchmark.rate(1)).mapped(
        lambda ratio: gate_fidelity(reference, reference * ratio, d)
    )
    found.estimates["gate_fidelity"] = fidelity
    found.estimates["gate_error"] = fidelity.mapped(lambda value: 1 - value, decreasing=True)
    if fidelity.value is not None:
        bound, method = (
            fidelity_bound(reference, fidelity.value, d),
            "Eq. 27 of Harper and Flammia, without statistical error",
        )
        ends = min(fidelity.value - bound, 1), min(fidelity.value + bound, 1)
        found.estimates["gate_fidelity_bounds"] = Estimate(
            fidelity.value, *ends, method, level=None
        )
    benchmark.report_reference(rate)
    if count == 3:
        found.estimates["standard_error_per_clifford"] = benchmark.error(
            linear_interval(benchmark.fit, DESIGN[2])
        )
        found.estimates["anisotropy"] = benchmark.rate(2).mapped(
            lambda x: -(reference**2) * np.expm1(-2 * x)
        )
        found.notes.append(
            "The anisotropy, the variance of the noise's three decay factors, assumes that Paulis "
            "and Cliffords have the same noise. Where Paulis take fewer pulses, it is too high."
        )


PROTOCOL = Protocol(
    "t-gate", TGateSettings, design, analyze, ("gate_fidelity", "gate_error", "decay")
)
