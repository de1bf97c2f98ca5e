"""From any sum of exponentials to pseudomodes, by the dictionary of Menczel et al., arXiv:2401.11830."""

import numpy as np

from pmtn.support import round_off
from pmtn.support.types import Array
from pmtn.tuning import fits

Parameters = tuple[complex, complex, complex, complex]  # Omega, Gamma, N, lambda²

_LOWEST_OCCUPATION = -0.45  # the initial state stops decaying with the level at -1/2


def needs_regularization(amplitudes: Array) -> bool:
    """Whether C(0) is not real."""
    return bool(
        abs(amplitudes.imag.sum())
        > round_off.ACCUMULATED * np.abs(amplitudes.imag).sum() + 1e-15 * np.abs(amplitudes).sum()
    )


def with_faint_phases_apart(amplitudes: Array, rates: Array) -> tuple[Array, Array]:
    """Return the same sum, with the imaginary part of each nearly real amplitude as a further term.

    A complex amplitude becomes modes whose ket and bra have the rates of two different terms. Those are far from
    physical, so they should carry as little as possible. Of two terms with conjugate rates only the larger is split,
    since two real ones would become a mode with an unphysical filling.
    """
    apart = np.zeros(len(rates))
    for k, rate in enumerate(rates):
        together = np.abs(rates - rate.conjugate()) <= round_off.ARITHMETIC * abs(rate)
        together[k] = True
        is_largest = np.abs(amplitudes * together).argmax() == k
        if is_largest and needs_regularization(amplitudes[together]):
            apart[k] = amplitudes[k].imag
    is_faint = (apart != 0) & (np.abs(apart) < fits.FAINT_PHASE * np.abs(amplitudes.real))
    return np.append(amplitudes - 1j * apart * is_faint, 1j * apart[is_faint]), np.append(rates, rates[is_faint])


def _empty_mode(amplitude: complex, advanced: complex, retarded: complex) -> Parameters:
    """The mode with C_adv = amplitude exp(-advanced t) and C_ret = amplitude exp(-retarded t)."""
    return (advanced - retarded) / 2j, advanced + retarded, 0, amplitude


def _filled_pair(a1: complex, a2: complex, rate: complex) -> list[Parameters] | None:
    """Return two modes for a1 exp(-rate t) + a2 exp(-rate* t), or None unless a1 + a2 is real and N is allowed."""
    if abs(a1.real) < abs(a2.real):
        a1, a2, rate = a2, a1, rate.conjugate()
    lam2 = a1.real - a2.real
    if (
        needs_regularization(np.array([a1, a2]))
        or not abs(lam2) > 1e-6 * abs(a1)
        or a2.real / lam2 <= _LOWEST_OCCUPATION
    ):
        return None
    return [(rate.imag, 2 * rate.real, a2 / lam2, lam2), (0, 2 * rate, 0, a1 - a1.conjugate())]


def pseudomode_parameters(amplitudes: Array, rates: Array, regularization: float) -> list[Parameters]:
    """Return the parameters of the modes, in the order of the terms. `regularization` serves if C(0) is not real."""
    modes: dict[int, list[Parameters]] = {}
    unpaired = []
    for k, (amplitude, rate) in enumerate(zip(amplitudes, rates, strict=True)):
        if k in modes:
            continue
        mirrors = (
            np.flatnonzero(np.abs(rates - rate.conjugate()) <= round_off.ARITHMETIC * abs(rate)) if rate.imag else ()
        )
        partner = next((int(j) for j in mirrors if j > k and j not in modes), None)
        if partner is not None and (pair := _filled_pair(amplitude, amplitudes[partner], rate)):
            modes[k], modes[partner] = pair, []
        elif needs_regularization(amplitudes[k : k + 1]):
            unpaired.append(k)
        else:
            modes[k] = [_empty_mode(amplitude.real, rate, rate.conjugate())]
    # A complex amplitude a needs a partner a*. That is added at the next such term's rate, and subtracted from its
    # amplitude again.
    unpaired.sort(key=lambda k: abs(amplitudes[k]))  # so that nothing large is subtracted from a small term
    later_rates = [*rates[unpaired[1:]], complex(regularization)]
    owed = 0j
    for k, later in zip(unpaired, later_rates, strict=False):
        amplitude, rate, owed = amplitudes[k] + owed, rates[k], 0j
        if needs_regularization(amplitudes[unpaired[: unpaired.index(k) + 1]]) and (
            k != unpaired[-1] or needs_regularization(amplitudes)
        ):
            owed = -amplitude.conjugate()
            modes[k] = [
                _empty_mode(amplitude, rate, later.conjugate()),
                _empty_mode(-owed, later, rate.conjugate()),
            ]
        elif abs(amplitude.real) > round_off.ACCUMULATED * abs(amplitudes[k]):
            modes[k] = [_empty_mode(amplitude.real, rate, rate.conjugate())]
    return [mode for k in sorted(modes) for mode in modes[k]]
