from collections import Counter

import numpy as np
import pytest
import stim
from scipy.stats import chisquare

from labrb.gates.random_tableaux import TableauCompiler, random_tableaux
from reference import same_up_to_phase
from reference_register import unitary


def is_uniform(kinds, count):
    counts = Counter(kinds)
    return len(counts) == count and chisquare(list(counts.values())).pvalue > 1e-3


def test_every_clifford_on_one_qubit_and_every_symplectic_map_on_two_is_as_likely():
    rng = np.random.default_rng(0)
    assert is_uniform(map(str, random_tableaux(1, 2400, rng)), 24)
    parts = [tableau.to_numpy() for tableau in random_tableaux(2, 14_400, rng)]
    assert is_uniform((np.array(own[:4]).tobytes() for own in parts), 720)
    assert is_uniform((np.array(own[4:]).tobytes() for own in parts), 16)


@pytest.mark.parametrize("pauli", ["XII", "IIZ", "YZX"])
def test_a_pauli_on_three_qubits_is_as_likely_to_go_to_any_other(pauli):
    tableaux = random_tableaux(3, 4000, np.random.default_rng(1))
    assert is_uniform((str(tableau(stim.PauliString(pauli))) for tableau in tableaux), 2 * 63)


@pytest.mark.parametrize("qubits", [("q2", "q0", "q1"), ("a", "b", "c", "d")])
def test_the_gates_of_a_tableau_multiply_to_it(qubits):
    compiler = TableauCompiler(qubits)
    for tableau in random_tableaux(len(qubits), 8, np.random.default_rng(2)):
        gates = [g for code in compiler.codes(tableau) for g in compiler.operations[code].gates]
        assert same_up_to_phase(unitary(gates, qubits), tableau.to_unitary_matrix(endian="big"))
