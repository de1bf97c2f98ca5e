import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pmtn

TIMES = np.linspace(0, 6, 25)
A, NU1, NU2 = 0.3 - 0.7j, 0.5 + 1.1j, 1.3 - 0.4j


def assert_equivalent(modes, exponents, atol=1e-12):
    """By the formulas for C_adv and C_ret, not by the class's own methods."""
    for sign, wanted in ((1, exponents.correlation(TIMES)), (-1, exponents.correlation(TIMES).conj())):
        total = sum(
            m.lam2
            * ((m.n + 1) * np.exp(-sign * 1j * m.omega * TIMES) + m.n * np.exp(sign * 1j * m.omega * TIMES))
            * np.exp(-m.gamma * TIMES / 2)
            for m in modes
        )
        np.testing.assert_allclose(total, wanted, atol=atol)
        np.testing.assert_allclose(
            (modes.correlation if sign > 0 else modes.retarded_correlation)(TIMES), total, atol=1e-12
        )


@pytest.mark.parametrize(
    ("amplitudes", "rates", "count"),
    [
        ([0.4], [NU1], 1),
        ([A, A.conjugate()], [NU1, NU2], 2),
        ([A, -A], [NU1, NU2], 3),
        ([0.9 + 0.2j, 0.3 - 0.2j], [NU1, NU1.conjugate()], 2),
        ([0.3 - 0.2j, 0.9 + 0.2j], [NU1, NU1.conjugate()], 2),
        ([0.3 - 0.2j, -0.3 + 0.2j], [NU1, NU1.conjugate()], 3),
    ],
)
def test_each_row_of_the_dictionary(amplitudes, rates, count):
    exponents = pmtn.Exponents(amplitudes, rates)
    assert len(exponents.pseudomodes()) == count
    assert_equivalent(exponents.pseudomodes(), exponents)


def test_regularization_adds_one_fast_term():
    modes = pmtn.Exponents([A], [NU1]).pseudomodes(4, regularization=7.0)
    assert modes.cutoffs == (4, 4)
    assert_equivalent(modes, pmtn.Exponents([A, A.conjugate()], [NU1, 7.0]))


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.integers(1, 7))
def test_any_sum_with_real_start_needs_no_regularization(seed, count):
    random = np.random.default_rng(seed)
    amplitudes = random.normal(size=count) + 1j * random.normal(size=count) * (random.random(count) < 0.7)
    amplitudes[-1] -= 1j * amplitudes.sum().imag
    exponents = pmtn.Exponents(amplitudes, random.uniform(0.1, 2, count) + 1j * random.normal(size=count))
    assert_equivalent(exponents.pseudomodes(), exponents)


@pytest.mark.parametrize("k", [0, 3])
def test_the_papers_mode_counts_and_order(k):
    underdamped = pmtn.Underdamped(0.2, 0.025, 1.0, beta=1.0).matsubara(k)
    modes = underdamped.pseudomodes()
    assert len(modes) == len(pmtn.DrudeLorentz(0.1, 1, beta=1.0).matsubara(k).pseudomodes()) == k + 2
    assert modes[0].n.real == pytest.approx(1 / np.expm1(1), rel=1e-2)
    assert [mode.gamma for mode in modes[2:]] == pytest.approx(4 * np.pi * np.arange(1, k + 1))
    assert_equivalent(modes, underdamped)


def test_dissipatons_have_one_ladder_per_rate_of_c_or_its_conjugate():
    ladders = pmtn.Exponents([A, 1, 2], [NU1, 3, 3]).dissipatons([2, 5, 5][:2] + [4])
    np.testing.assert_array_equal(ladders.rates, [NU1, NU1.conjugate(), 3])
    np.testing.assert_array_equal(ladders.amplitudes, [A, 0, 3])
    np.testing.assert_array_equal(ladders.conjugate_amplitudes, [0, A.conjugate(), 3])
    assert pmtn.Exponents([A, 1], [NU1, 3]).dissipatons([2, 5]).cutoffs == (2, 2, 5)


def test_hopping_gives_the_normal_modes():
    mode = pmtn.Pseudomode(1.0, 0.2, 0.0, 0.09)
    pair = pmtn.Pseudomodes([mode, pmtn.Pseudomode(1.0, 0.2, 0.0, 0.0)], hopping=[[0, 0.3], [0.3, 0]])
    assert_equivalent(pmtn.Exponents([0.045, 0.045], [0.1 + 1.3j, 0.1 + 0.7j]).pseudomodes(), pair)
