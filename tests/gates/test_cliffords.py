import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st

from labrb import InputError
from labrb.gates.channels import channel
from labrb.gates.cliffords import (
    DECOMPOSITIONS,
    INVERSE,
    THEN,
    UNITARIES,
    clifford_operations,
    compose,
)
from labrb.gates.names import parse_operation
from reference import X, Z, product, same_up_to_phase

MATRICES = [product(operation.gates) for operation in clifford_operations("q0")]


def test_the_decompositions_are_stims_24_cliffords():
    ours = {str(stim.Tableau.from_unitary_matrix(m, endian="little")) for m in MATRICES}
    assert ours == {str(tableau) for tableau in stim.Tableau.iter_all(1)}
    assert sum(map(len, DECOMPOSITIONS)) == 24 * 1.875


def test_the_tables_multiply_in_time_order():
    for a in range(24):
        assert same_up_to_phase(UNITARIES[a], MATRICES[a])
        assert same_up_to_phase(MATRICES[INVERSE[a]] @ MATRICES[a], np.eye(2))
        for b in range(24):
            assert same_up_to_phase(MATRICES[THEN[a, b]], MATRICES[b] @ MATRICES[a])


def test_the_first_twelve_are_a_group_and_a_two_design():
    assert THEN[:12, :12].max() == 11
    assert np.mean([abs(np.trace(m)) ** 4 for m in MATRICES[:12]]) == pytest.approx(2)


@given(st.lists(st.integers(0, 23), max_size=40))
def test_compose_equals_the_matrix_product(row):
    total = np.eye(2)
    for clifford in row:
        total = MATRICES[clifford] @ total
    assert same_up_to_phase(MATRICES[compose(np.array([row], dtype=np.uint8))[0]], total)


@pytest.mark.parametrize(
    ("name", "matrix"),
    [("H", (X + Z) / np.sqrt(2)), ("S", np.diag([1, 1j])), ("Z", Z), ("T", np.diag([1, 1j**0.5]))],
)
def test_named_gates(name, matrix):
    assert same_up_to_phase(product(parse_operation(name, "q0").gates), matrix)


@pytest.mark.parametrize(
    ("name", "message"),
    [("x90", "Did you mean 'X90'"), ("idle:100", "Give a unit"), ("idle:soon", "not a duration")],
)
def test_bad_gate_names(name, message):
    with pytest.raises(InputError, match=message):
        parse_operation(name, "q0")


@pytest.mark.parametrize("noise", ["depolarizing", "coherent", "damping"])
def test_channels_have_the_error_asked_for(noise):
    assert (4 - np.trace(channel(noise, 1e-3))) / 6 == pytest.approx(1e-3)


def test_damping_pulls_towards_the_ground_state():
    assert channel("damping", 1e-3)[3, 0] == pytest.approx(-np.expm1(-3.0034e-3), rel=1e-4)
