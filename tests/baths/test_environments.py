import math

import dense
import numpy as np
import pytest
from scipy.special import gamma

import pmtn
from pmtn.units import Units

TIMES = [0.05, 0.7, 3.0, 40.0]


def drude(w):
    return 2 * 0.3 * 1.5 * w / (1.5**2 + w**2)


def brownian(half_width):
    return lambda w: 2 * 0.4**2 * half_width * w / ((w**2 - 1.2**2) ** 2 + 4 * half_width**2 * w**2)


def gapped(w):
    return math.sqrt(w - 1) / w if 1 <= w <= 10 else 0.0


def peaks(w):
    return 0.1 * w * np.exp(-w) + 20 * np.exp(-(((w - 2.3456) / 1e-3) ** 2))


@pytest.mark.parametrize("beta", [0.3, 7.0, math.inf])
@pytest.mark.parametrize(
    ("make", "j", "limits"),
    [
        (lambda **t: pmtn.DrudeLorentz(0.3, 1.5, **t), drude, {}),
        (lambda **t: pmtn.Underdamped(0.4, 0.05, 1.2, **t), brownian(0.05), {"points": [1.2]}),
        (lambda **t: pmtn.Ohmic(0.2, 2.0, 0.25, **t), lambda w: 0.2 * w**0.25 * 2**0.75 * np.exp(-w / 2), {}),
        (lambda **t: pmtn.Ohmic(0.2, 2.0, 3, **t), lambda w: 0.05 * w**3 * np.exp(-w / 2), {}),
        (lambda **t: pmtn.SpectralDensity(gapped, **t), gapped, {"low": 1, "high": 10}),
        (lambda **t: pmtn.SpectralDensity(peaks, **t), peaks, {"points": [2.335, 2.355]}),
    ],
)
def test_correlation_against_quadpack(make, j, limits, beta):
    environment = make(beta=beta)
    exact = [dense.correlation(j, beta, t, **limits) for t in TIMES]
    np.testing.assert_allclose(environment.correlation(TIMES), exact, atol=1e-8 * np.abs(exact).max())
    assert environment.spectral_density(1.7) == pytest.approx(j(1.7))
    assert environment.correlation(-0.7) == pytest.approx(exact[1].conjugate())


@pytest.mark.parametrize("s", [0.25, 1, 3])
def test_long_times_keep_their_relative_accuracy(s):
    times = np.append(0, np.geomspace(1e-3, 1e4, 30))
    exact = 0.7 * 25 * gamma(s + 1) / np.pi / (1 + 5j * times) ** (s + 1)
    np.testing.assert_allclose(pmtn.Ohmic(0.7, 5, s, temperature=0).correlation(times), exact, rtol=1e-6, atol=1e-13)


def test_table_and_sum():
    omega = np.linspace(0, 60, 3001)
    smooth = pmtn.Ohmic(0.2, 2.0, beta=1.0)
    table = pmtn.SpectralDensity.from_table(omega[:0:-1], smooth.spectral_density(omega[:0:-1]), beta=1.0)
    np.testing.assert_allclose(table.correlation(TIMES), smooth.correlation(TIMES), atol=1e-7)
    total = sum([table, pmtn.Exponents([0.5], [2.0]), smooth])
    np.testing.assert_allclose(total.correlation(0.7), 2 * smooth.correlation(0.7) + 0.5 * np.exp(-1.4), atol=1e-7)


@pytest.mark.parametrize(
    "environment",
    [
        pmtn.DrudeLorentz(0.3, 1.5, beta=2.0),
        pmtn.DrudeLorentz(0.3, 1.5, beta=2 * np.pi / 1.5),
        pmtn.DrudeLorentz(0.3, 1.5, beta=4 * np.pi / 1.5 * (1 + 3e-6)),
        pmtn.Underdamped(0.4, 0.3, 1.2, beta=5.0),
        pmtn.Underdamped(0.4, 1.2, 1.2, beta=3.0),
        pmtn.Underdamped(0.4, 1.2, 1.2, beta=2 * np.pi / 1.2),
        pmtn.Underdamped(0.4, 1.25, 1.0, beta=np.pi),
        pmtn.DrudeLorentz(0.3, 1.5, beta=2.0) + pmtn.Underdamped(0.4, 0.3, 1.2, beta=2.0),
    ],
    ids=repr,
)
@pytest.mark.parametrize(("series", "k"), [("matsubara", 300), ("pade", 25)])
def test_series_converge_to_the_integral_at_coinciding_poles_too(environment, series, k):
    expansion = getattr(environment, series)(k, terminator=True)
    np.testing.assert_allclose(expansion.correlation(TIMES[1:]), environment.correlation(TIMES[1:]), atol=3e-7)
    assert expansion.error < 1e-5
    assert expansion.beta == environment.beta


def test_terminator_is_the_sum_over_the_dropped_terms():
    environment = pmtn.DrudeLorentz(0.3, 1.5, beta=2.0)
    long = environment.matsubara(200_000)
    assert environment.matsubara(3, terminator=True).terminator == pytest.approx(
        np.sum((long.amplitudes / long.rates)[4:]), rel=1e-4
    )
    assert environment.matsubara(3).terminator == 0


def test_poor_series_warns_and_reports():
    with pytest.warns(pmtn.AccuracyWarning, match="raise k"):
        expansion = pmtn.DrudeLorentz(35, 106, temperature=6.95).matsubara(1)
    assert len(expansion) == 2
    assert expansion.error > 0.1


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: pmtn.DrudeLorentz(1, 1), "beta"),
        (lambda: pmtn.DrudeLorentz(1, 1, beta=1, temperature=1), "temperature"),
        (lambda: pmtn.DrudeLorentz(1, 1, temperature=-1), "temperature"),
        (lambda: pmtn.DrudeLorentz(math.nan, 1, beta=1), "lam"),
        (lambda: pmtn.Underdamped(1, 0, 1, beta=1), "gamma"),
        (lambda: pmtn.Ohmic(1, 1, "one", beta=1), "s"),
        (lambda: pmtn.DrudeLorentz(1, 1, temperature=0).matsubara(3), r"\.fit"),
        (lambda: pmtn.Ohmic(1, 1, beta=1).pade(3), r"\.fit"),
        (lambda: pmtn.DrudeLorentz(1, 1, beta=1).matsubara(-1), "k"),
        (lambda: pmtn.DrudeLorentz(1, 1, beta=2 * np.pi).matsubara(0), "k"),
        (lambda: pmtn.Exponents([1], [-1j]), "rates"),
        (lambda: pmtn.Exponents([1, 2], [1]), "amplitudes"),
        (lambda: pmtn.Exponents([1], [1]).pseudomodes([2, 3]), "cutoff"),
        (lambda: pmtn.Exponents([1], [1]).pseudomodes(1e6), "GB of memory"),
        (lambda: pmtn.Exponents([1], [1]).dissipatons(10**6), "GB of memory"),
        (lambda: pmtn.Exponents([1], [1]).dissipatons(2.5), "cutoff"),
        (lambda: pmtn.Pseudomode(1, 1, -0.5, 1, 3), "n must"),
        (lambda: pmtn.Pseudomode(1, -1, 0, 1, 3), "gamma"),
        (lambda: pmtn.SpectralDensity(lambda w: np.sqrt(w - 1) * np.exp(-w), beta=1), "support"),
        (lambda: pmtn.SpectralDensity(lambda w: w, beta=1), "fall off"),
        (lambda: pmtn.SpectralDensity(lambda w: np.exp(-w), beta=1).correlation(1.0), "diverges"),
        (lambda: pmtn.SpectralDensity.from_table([0, 1, 1], [0, 1, 2], beta=1), "omega"),
    ],
)
def test_bad_arguments_are_named(call, name):
    with pytest.raises((ValueError, TypeError), match=name):
        call()


def test_units_match_scipy_constants():
    from scipy import constants

    units = Units("1/cm")
    assert units.kelvin == pytest.approx(constants.value("Boltzmann constant in inverse meter per kelvin") / 100)
    assert units.ps == pytest.approx(2 * np.pi * constants.c * 1e-10)
    assert 1 / Units("meV").fs == pytest.approx(constants.hbar / constants.e * 1e18)
    assert Units("eV").wavenumber * units.eV == pytest.approx(1)
