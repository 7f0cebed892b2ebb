"""From the names that users give gates to native gates."""

import numpy as np

from labrb.errors import InputError, unknown
from labrb.gates.circuits import Gate, Operation
from labrb.gates.cliffords import DECOMPOSITIONS, PULSES, clifford_index, unitary_of
from labrb.units import parse_duration

VIRTUAL_Z = {"Z": np.pi, "S": np.pi / 2, "T": np.pi / 4}
COMPOSITES = {"H": ("Y90", "X")} | {f"C{k}": pulses for k, pulses in enumerate(DECOMPOSITIONS)}
TWO_QUBIT_GATES = ("CZ", "CNOT", "iSWAP")
MAX_IDLE = 1.0  # Seconds. More is a forgotten unit.


def parse_operation(text: str, qubit: str) -> Operation:
    """One gate, or several in time order, such as `X90`, `X90,Y90`, `C14` or `idle:100ns`."""
    gates = [gate for name in text.split(",") for gate in _native_gates(name.strip(), qubit)]
    return Operation(text, tuple(gates), "gate")


def clifford_of(text: str) -> int | None:
    """Which Clifford these gates make, if any."""
    return clifford_index(unitary_of(parse_operation(text, "").gates))


def name_of_matrix(matrix: np.ndarray) -> str:
    """The name of the Clifford that a 2 by 2 matrix stands for."""
    index = clifford_index(matrix.astype(complex)) if matrix.shape == (2, 2) else None
    if index is None:
        raise InputError("The matrix is not a single-qubit Clifford")
    pulses = DECOMPOSITIONS[index]
    return pulses[0] if len(pulses) == 1 else f"C{index}"


def _native_gates(name: str, qubit: str) -> list[Gate]:
    if name in PULSES:
        return [Gate(name, (qubit,))]
    if name in VIRTUAL_Z:
        return [Gate("RZ", (qubit,), angle=VIRTUAL_Z[name])]
    if name in COMPOSITES:
        return [Gate(pulse, (qubit,)) for pulse in COMPOSITES[name]]
    if name.startswith("idle:"):
        duration = parse_duration(name.removeprefix("idle:"))
        if duration > MAX_IDLE:
            raise InputError(f"'{name}' lasts {duration:g} s. Give a unit, as in idle:100ns.")
        return [Gate("idle", (qubit,), duration=duration)]
    if name in TWO_QUBIT_GATES:
        raise InputError(f"{name} acts on two qubits, and this protocol runs on one ({qubit}).")
    raise unknown("gate", name, [*PULSES, *VIRTUAL_Z, "H", "C0 to C23", "idle:100ns"])
