from itertools import product
from math import comb

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import beta

from labrb.fitting.estimate import Estimate
from labrb.fitting.polarization import corrected, fidelity_of, no_error_of
from labrb.fitting.twirl import Twirl, allocate, paulis_needed, weight_shares
from reference import width


def test_the_papers_fidelity_and_probability_of_no_error():
    polarization = (0.973 - 1 / 8) / (7 / 8)
    assert fidelity_of(polarization, 3) == pytest.approx(0.973)
    assert no_error_of(polarization, 3) == pytest.approx(0.9696, abs=5e-5)


@given(st.integers(1, 4), st.integers(0, 2**32))
def test_error_weights_of_any_pauli_channel(qubits, seed):
    words = np.array(list(product(range(4), repeat=qubits)))
    chances = np.random.default_rng(seed).dirichlet(np.full(len(words), 0.3))
    clashes = ((words[:, None] != words) & (words[:, None] * words > 0)).sum(axis=2)
    weights, kept = np.count_nonzero(words, axis=1), (-1.0) ** clashes @ chances
    means = np.repeat([kept[weights == w].mean() for w in range(1, qubits + 1)], 5)
    twirl = Twirl.of(qubits, np.repeat(np.arange(1, qubits + 1), 5), means, None)
    found = [twirl.error_weight(v).value for v in range(qubits + 1)]
    assert found == pytest.approx(np.bincount(weights, chances), abs=1e-9)


@given(st.integers(1, 256), st.sampled_from([0.01, 0.02]))
def test_single_shots_reach_the_accuracy_on_any_number_of_qubits(qubits, accuracy):
    counts = allocate(paulis_needed(accuracy, 1), qubits)
    assert counts.sum() == paulis_needed(accuracy, 1)
    assert 1.96 * np.sqrt(np.sum(weight_shares(qubits) ** 2 / counts)) <= accuracy


def test_single_shots_of_one_weight_give_jeffreys_interval():
    values = np.repeat([1.0, -1.0], [970, 30])
    twirl = Twirl.of(1, np.ones(1000, dtype=int), values, np.ones(1000))
    found = twirl.polarization()
    assert [found.low, found.high] == pytest.approx(
        2 * beta(970.5, 30.5).ppf([0.025, 0.975]) - 1, abs=1e-4
    )
    x, density = twirl.posterior().density()
    assert density == pytest.approx(beta(970.5, 30.5).pdf((x + 1) / 2) / 2, rel=0.05)


def test_no_failure_leaves_an_interval():
    twirl = Twirl.of(2, np.repeat([1, 2], 50), np.ones(100), np.full(100, 10))
    assert 0.99 < twirl.polarization().low < twirl.polarization().high == 1
    assert twirl.error_weight(1).high > 1e-3


def test_more_shots_do_not_hide_the_spread_between_paulis():
    values = np.tile([0.7, 0.9], 50)
    found = Twirl.of(1, np.ones(100, dtype=int), values, np.full(100, 10**6)).polarization()
    assert width(found) == pytest.approx(2 * 1.98 * 0.01, rel=0.03)


def test_unsampled_weights_give_bounds_and_no_number():
    twirl = Twirl.of(6, np.repeat([4, 5, 6], 20), np.full(60, 0.9), None)
    missing = sum(3**w * comb(6, w) for w in (1, 2, 3)) / 4095
    found = twirl.polarization()
    assert found.value is None and "17%" in found.reason
    assert (found.low, found.high) == pytest.approx(
        (0.9 - missing * (0.9 + 1 / 3), 0.9 + missing / 10)
    )
    assert twirl.at_weight(2).value is None and twirl.at_weight(4).value == pytest.approx(0.9)


def test_the_ratio_is_fiellers():
    a, b = Estimate.symmetric(0.2, 0.03, ""), Estimate.symmetric(0.3, 0.06, "")
    found = corrected(a, b)
    for end in (found.low, found.high):
        assert (0.2 - end * 0.3) ** 2 == pytest.approx(0.03**2 + (end * 0.06) ** 2)
    assert found.low < found.value < found.high
    assert "too little" in corrected(a, Estimate.symmetric(0.01, 0.008, "")).reason
