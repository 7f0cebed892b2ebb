import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from labrb.errors import InputError
from labrb.gates import pairs
from labrb.gates.names import clifford_of, fewest_qubits, name_of_matrix, parse_operation
from reference import MATRICES, X, Y, Z, same_up_to_phase
from reference_register import unitary

QUBITS = ("q3", "q1")
CNOT = np.eye(4)[[0, 1, 3, 2]]
ISWAP = np.array([[1, 0, 0, 0], [0, 0, 1j, 0], [0, 1j, 0, 0], [0, 0, 0, 1]])


@pytest.fixture(scope="module")
def matrices():
    """Of all 11,520, from the gates that they are played as."""
    played = np.array([unitary(o.gates, QUBITS) for o in pairs.pair_operations(QUBITS)])
    first, second = pairs.pair_codes(np.arange(11_520)).T
    return played[second] @ played[first]


def overlaps(first, second):
    return np.abs(np.einsum("...ij,...ij->...", first.conj(), second)) / 4


def test_each_decomposition_is_its_own_element_with_one_and_a_half_czs_on_average(matrices):
    assert [pairs.pair_index(matrix) for matrix in matrices] == list(range(11_520))
    czs = [sum(gate.name == "CZ" for gate in o.gates) for o in pairs.pair_operations(QUBITS)]
    counts = np.take(czs, pairs.pair_codes(np.arange(11_520))).sum(axis=1)
    assert np.bincount(counts).tolist() == [576, 5184, 5184, 576]


def test_every_inverse_and_a_product_of_every_element_match_the_matrices(matrices):
    every, others = np.arange(11_520), np.random.default_rng(0).permutation(11_520)
    assert np.allclose(overlaps(matrices[pairs.pair_inverse(every)] @ matrices, np.eye(4)), 1)
    then = matrices[pairs.pair_then(every, others)]
    assert np.allclose(overlaps(then, matrices[others] @ matrices), 1)


@given(st.lists(st.integers(0, 11_519), max_size=9))
def test_a_row_is_composed_in_time_order(matrices, row):
    (total,) = pairs.pair_compose(np.array([row], dtype=int))
    expected = np.linalg.multi_dot([np.eye(4), np.eye(4), *matrices[row[::-1]]])
    assert same_up_to_phase(matrices[total], expected)


def test_the_960_are_a_group_and_a_two_design_but_no_three_design(matrices):
    members = pairs.small_design()
    assert len(set(members)) == 960
    assert np.isin(pairs.pair_then(members[:, None], members[::7]), members).all()
    flat = matrices[members].reshape(960, 16)
    traces = np.abs(flat @ flat.conj().T)
    assert np.mean(traces**4) == pytest.approx(2)
    assert np.mean(traces**6) > 6.5


@pytest.mark.parametrize(
    ("text", "matrix"),
    [
        ("CZ", np.diag([1, 1, 1, -1])),
        ("CNOT", CNOT),
        ("CNOT:q3:q1", CNOT),
        ("CNOT:q1:q3", np.eye(4)[[0, 3, 2, 1]]),
        ("iSWAP", ISWAP),
        ("SWAP", np.eye(4)[[0, 2, 1, 3]]),
        ("X:q3", np.kron(X, np.eye(2))),
        ("Y", np.kron(Y, Y)),
        ("X90:q1, CNOT, Z:q3", np.kron(Z, np.eye(2)) @ CNOT @ np.kron(np.eye(2), MATRICES["X90"])),
        ("idle:100ns:q1", np.eye(4)),
    ],
)
def test_names_on_two_qubits(matrices, text, matrix):
    assert same_up_to_phase(unitary(parse_operation(text, QUBITS).gates, QUBITS), matrix)
    assert same_up_to_phase(matrices[clifford_of(text, QUBITS)], matrix)
    renamed = name_of_matrix(np.exp(0.3j) * matrix)
    assert same_up_to_phase(unitary(parse_operation(renamed, QUBITS).gates, QUBITS), matrix)


def test_what_is_no_clifford_has_no_index():
    assert clifford_of("T:q1,CZ", QUBITS) is None
    for matrix in (np.diag([1, 1, 1, 1j]), 2 * CNOT, np.eye(3)):
        with pytest.raises(InputError, match="not a"):
            name_of_matrix(matrix)


def test_the_qubits_that_a_name_needs():
    texts = ("X", "idle:1us", "X:q1", "X:q1,Y:q0", "CC7", "CZ:a:b,CZ:b:c")
    assert [fewest_qubits(text) for text in texts] == [1, 1, 1, 2, 2, 3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("X:q0", "names the qubit 'q0', and the run is on q3, q1"),
        ("CZ:q1:q1", "one qubit twice"),
        ("CNOT:q1", "acts on two qubits"),
        ("CC11520", "CC0 to CC11519"),
        ("CX", "gate 'CX'"),
    ],
)
def test_bad_names_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse_operation(text, QUBITS)
