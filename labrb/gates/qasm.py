"""Circuits as OpenQASM 3 programs."""

from labrb.errors import NotExportable
from labrb.gates.circuits import Circuits, Gate

SPELLING = {
    "I": "id",
    "X": "x",
    "Y": "y",
    "X90": "rx(pi/2)",
    "Y90": "ry(pi/2)",
    "mX90": "rx(-pi/2)",
    "mY90": "ry(-pi/2)",
    "X45": "rx(pi/4)",
}


class QasmWriter:
    """A barrier follows each operation, or a compiler would reduce an RB sequence to nothing."""

    def __init__(self, circuits: Circuits) -> None:
        self.circuits = circuits
        self.lines = [
            " ".join([*map(self._statement, operation.gates), "barrier q;"])
            for operation in circuits.operations
        ]

    def program(self, index: int, comment: str) -> str:
        qubits = self.circuits.qubits
        about = f"{', '.join(f'q[{k}] is {name}' for k, name in enumerate(qubits))}; {comment}"
        lines = ["OPENQASM 3.0;", 'include "stdgates.inc";', f"// {' '.join(about.split())}"]
        lines += [f"qubit[{len(qubits)}] q;", f"bit[{len(qubits)}] c;"]
        lines += [self.lines[code] for code in self.circuits[index].tolist()]
        return "\n".join([*lines, "c = measure q;", ""])

    def _statement(self, gate: Gate) -> str:
        targets = ", ".join(f"q[{self.circuits.qubits.index(name)}]" for name in gate.qubits)
        if gate.name == "RZ":
            return f"rz({float(gate.angle or 0)!r}) {targets};"
        if gate.name == "idle":
            return f"delay[{(gate.duration or 0) * 1e9:.12g}ns] {targets};"
        if gate.name not in SPELLING or gate != Gate(gate.name, gate.qubits):
            raise NotExportable("This run sweeps a pulse's parameters, which OpenQASM gates lack.")
        return f"{SPELLING[gate.name]} {targets};"
