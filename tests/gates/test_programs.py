"""Circuit files against stim's own tableaux and matrices written here."""

from functools import reduce

import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st

from labrb.errors import InputError
from labrb.gates import paulis
from labrb.gates.qasm_reader import is_qasm, read_qasm
from labrb.gates.stim_reader import read_stim
from reference import MATRICES, X, Y, Z, product, same_up_to_phase, turn

ONE, H = np.eye(2), (X + Z) / 2**0.5
CNOT = np.eye(4)[[0, 1, 3, 2]]
HEAD = 'OPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[2] q;\n'
UNITARY = [g for g in stim.gate_data().values() if g.is_unitary and not g.takes_pauli_targets]


def matrix(program):
    total = np.eye(2**program.qubits)
    for gate in program.gates:
        own = np.diag([0, 1]) if gate.name == "CZ" else product([gate])
        step = reduce(
            np.kron, [own if str(k) in gate.qubits else ONE for k in range(program.qubits)]
        )
        total = (np.eye(len(step)) - 2 * step if gate.name == "CZ" else step) @ total
    return total


@given(st.lists(st.tuples(st.sampled_from(UNITARY), st.permutations(range(3))), max_size=8))
def test_any_stim_circuit_keeps_its_tableau(steps):
    lines = [f"{g.name} {order[0]} {order[1] if g.is_two_qubit_gate else ''}" for g, order in steps]
    text = "\n".join(["I 2", *lines])
    assert read_stim(text, "").tableau() == stim.Circuit(text).to_tableau()


@pytest.mark.parametrize(
    "text",
    [
        *(f"{gate.name} 1 0" for gate in UNITARY),
        "SPP X0*!Y2*Z1\nSPP_DAG Z0",
        "REPEAT 3 {\n  S 0 # note\n  TICK\n  repeat 2 {\n cnot 0 1\nH 1\n}\n}\nQUBIT_COORDS(1,2) 0",
    ],
)
def test_native_gates_multiply_to_the_stim_circuit(text):
    wanted = stim.Circuit(text).to_tableau().to_unitary_matrix(endian="big")
    assert same_up_to_phase(matrix(read_stim(text, "")), wanted)


def test_gates_are_played_as_written():
    names = [gate.name for gate in read_stim("X 0; X 0; CZ 0 1 0 1; I 1; S 0", "").gates]
    assert names == ["X", "X", "CZ", "CZ", "I", "RZ"]
    assert [gate.name for gate in read_stim("CX 0 1", "").gates] == ["mY90", "CZ", "Y90"]
    held = read_qasm("qubit[3] q; delay[40ns] q[1];", "").on(["a", "b", "c"])
    assert {gate.qubits[0]: gate.duration for gate in held} == {"a": 0, "b": 4e-8, "c": 0}


@pytest.mark.parametrize(
    ("body", "wanted"),
    [
        ("h q[0]; cx q[0], q[1];", CNOT @ np.kron(H, ONE)),
        ("CX q[1],q[0]; sdg q[-1];", np.diag([1, -1j, 1, -1j]) @ np.eye(4)[[0, 3, 2, 1]]),
        ("sx q;", np.kron(turn(X, np.pi / 2), turn(X, np.pi / 2))),
        ("ry(-π/2) q[1]; rz(1.5708) q[0];", np.kron(turn(Z, np.pi / 2), turn(Y, -np.pi / 2))),
        ("U(pi/2, 0, pi) q[0]; u2(0, pi) q[1];", np.kron(H, H)),
        ("u3(pi/2, pi/2, 0) q[0];", np.kron(turn(Z, np.pi / 2) @ turn(Y, np.pi / 2), ONE)),
        ("cp(pi) q[0], q[1]; barrier q; gphase(0.3);", np.diag([1, 1, 1, -1])),
        ("crz(pi) q[0], q[1];", np.diag([1, 1, -1j, 1j])),
        ("rzx(pi/2) q[0], q[1];", turn(np.kron(Z, X), np.pi / 2)),
        ("ecr q[0], q[1];", np.kron(X, ONE) @ turn(np.kron(Z, X), np.pi / 2)),
        ("iswap q[0], q[1];", turn(np.kron(X, X) + np.kron(Y, Y), -np.pi / 2)),
        ("ctrl @ y q[0], q[1];", np.block([[ONE, 0 * ONE], [0 * ONE, Y]])),
        ("pow(3) @ inv @ s q[1];", np.diag([1, 1j, 1, 1j])),
        (
            "gate g(lambda) a, b { /* x; */ rx(2^2*lambda) b;\n cx b, a; }"
            "\ninv @ g(pi/8) q[1], q[0];",
            np.kron(turn(X, -np.pi / 2), ONE) @ CNOT,
        ),
    ],
)
def test_openqasm_against_matrices(body, wanted):
    assert same_up_to_phase(matrix(read_qasm(HEAD + body, "")), wanted)


def test_openqasm_2_registers_follow_one_another():
    text = (
        '// Note\nOPENQASM 2.0;\ninclude "qelib1.inc";\nqreg a[1];qreg b[2];creg c[3];\ncx a[0],b;'
    )
    assert is_qasm(text) and not is_qasm("# qubit\nH 0")
    assert read_qasm(text, "").tableau() == stim.Circuit("CX 0 1 0 2").to_tableau()
    assert read_qasm("OPENQASM 3; x $2;", "").tableau() == stim.Circuit("X 2").to_tableau()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("H 0\nT 0", "line 2: T is not a Clifford.*t-gate"),
        ("H 0\n\nM 0", "line 3: M is not a Clifford"),
        ("DEPOLARIZE1(0.1) 0", "DEPOLARIZE1 is not a Clifford"),
        ("CX rec[-1] 0", "classical bit"),
        ("H 0\nCX 0", "line 2: cannot read 'CX 0'"),
        ("FOO 1", "FOO"),
        ("H[tag", "wasn't closed"),
        ("H 256", "257 qubits, and the limit is 256"),
        ("REPEAT 99999 {\nREPEAT 99999 {\nH 0\n}\n}", "line 4: .*over 100,000"),
        ("H 0\nREPEAT 2 {\nH 0", "line 2: .*never closed"),
        ("# nothing", "no qubits"),
        (HEAD + "h q[0];\n  t q[1];", "line 5: t is not a Clifford"),
        (HEAD + "rz(1.56) q[0];", r"line 4: rz\(1.56\) is not a Clifford"),
        (HEAD + "cp(pi/2) q[0], q[1];", r"cp\(1.5708\) is not a Clifford"),
        (HEAD + "qubit r; ccx q[0], q[1], r;", "ccx is not a Clifford"),
        (HEAD + "gate g a {\n tdg a; }\ng q[0];", r"line 6: in g \(line 5\), tdg is not"),
        (HEAD + "bit[2] c;\nc = measure q;", "line 5: measure is not"),
        (HEAD + "h q[0]\nh q[1];", "line 4: .*';' missing"),
        (HEAD + "h q[2];", "outside the 2 qubit"),
        (HEAD + "cx q[0], q[0];", "same qubit twice"),
        (HEAD + "cx q[0];", "acts on 2"),
        (HEAD + "rx(1/0) q[0];", "cannot work out"),
        (HEAD + "rx(print(1)) q[0];", "cannot work out"),
        (HEAD + "for int k in [0:1] { h q[k]; }", "'for' is not supported"),
        (HEAD + 'include "mine.inc";', "no other file"),
        (HEAD + "gate g a { g a; } g q[0];", "uses itself"),
        (HEAD + "gate g a { } pow(1e8) @ g q[0];", "100,000"),
        ("qubit[999999999] q;", "limit is 256"),
    ],
)
def test_refusals_name_the_line_and_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        (read_qasm if is_qasm(text) else read_stim)(text, "file")


WORDS = (
    "h cx rx( pi ) , ; q [ 0 ] { } gate g a inv ctrl pow( @ $1 delay[ 1ns REPEAT 2 SPP X0 * \n é"
)


@given(st.lists(st.sampled_from(WORDS.split(" ")), max_size=14))
def test_any_text_is_read_or_refused(words):
    for read, start in ((read_qasm, HEAD), (read_stim, "H 1\n")):
        try:
            assert len(read(start + " ".join(words), "file").tableau()) >= 2
        except InputError as error:
            assert str(error).startswith("file, line ")


def test_prepared_states_average_to_the_pauli_alone():
    rng, letters = np.random.default_rng(1), np.tile([2, 0, 1], (3000, 1))
    codes, negative = paulis.draw_eigenstates(letters, rng)
    columns = [MATRICES[o.label][:, 0] for o in paulis.local_operations("abc")]
    states = np.array([reduce(np.kron, [columns[code] for code in row]) for row in codes])
    signs, pauli = 1 - 2 * negative, reduce(np.kron, [Y, ONE, X])
    assert np.allclose(states @ pauli.T, signs[:, None] * states)
    assert np.abs((signs * states.T) @ states.conj() / 3000 - pauli / 8).max() < 0.012


def test_cu_keeps_its_control_phase():
    program = read_qasm("qreg q[2]; u0(1) q[0]; cu(pi,0,pi,pi/2) q[0],q[1];", "text")
    assert program.tableau() == stim.Tableau.from_circuit(stim.Circuit("CX 0 1\nS 0"))
