"""Dissipatons whose smooth part is held as one small site."""

import math
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from pmtn.baths.modes.dissipatons import Dissipatons
from pmtn.baths.reduction.balancing import MOST_STATES, Projection, balanced, expected_states, first_singular_values
from pmtn.baths.reduction.influence import coherence_error
from pmtn.baths.reduction.paths import Scope, Terms
from pmtn.baths.reduction.stability import stabilized
from pmtn.support import round_off
from pmtn.support.types import Array
from pmtn.tuning import reductions

Numbers = tuple[tuple[complex, ...], ...]  # the rows of `Terms`, as a key

_CACHED_REDUCTIONS = 8  # so that the runs of a sweep need not repeat them


class Reduction(Dissipatons):
    """Dissipatons of which the ladders numbered `terms` are replaced by the few states of `projection`.

    The reduction holds to `precision` for the runs in `scope`.

    `fit_error` is the estimated effect on the state of replacing the bath by these terms.
    """

    def __init__(
        self,
        amplitudes: ArrayLike,
        rates: ArrayLike,
        *,
        terminator: complex,
        beta: float | None,
        terms: Array,
        projection: Projection,
        scope: Scope,
        precision: float,
        fit_error: float,
    ) -> None:
        super().__init__(amplitudes, rates, terminator=terminator, beta=beta)
        self.terms, self.projection = terms, projection
        self.scope, self.precision, self.fit_error = scope, precision, fit_error

    @property
    def states(self) -> int:
        return len(self.projection.free)

    @property
    def is_largest(self) -> bool:
        """Whether the limit on the number of states kept the reduction from reaching its precision."""
        return self.states > MOST_STATES

    @cached_property
    def coherence_error(self) -> float:
        """The error of the reduction against the closed-form influence functional of its own terms."""
        return coherence_error(self.projection, _terms(_numbers(self, self.terms), self.terminator.real), self.scope)

    def __repr__(self) -> str:
        return self._summary(f"{len(self)} ladders", f"{len(self.terms)} of them in {self.states} states")


def smooth_terms(modes: Dissipatons) -> Array:
    """Return the indices of the ladders that are not narrow lines."""
    return np.flatnonzero(np.abs(modes.rates.imag) <= reductions.NARROW_LINE_QUALITY * modes.rates.real)


def distinct_eigenvalues(coupling: Array) -> tuple[float, ...]:
    values = np.linalg.eigvalsh(coupling)
    return tuple(map(float, values[np.diff(values, prepend=-np.inf) > round_off.ACCUMULATED * np.abs(values).max()]))


def _numbers(modes: Dissipatons, terms: Array) -> Numbers:
    left, right = modes.amplitudes, modes.conjugate_amplitudes
    return tuple(map(tuple, np.array([modes.rates, (left + right) / 2, (left - right) / 2j])[:, terms]))


def _terms(numbers: Numbers, dephasing: float) -> Terms:
    rates, re, im = np.array(numbers)
    return Terms(rates, re, im, dephasing)


@lru_cache(maxsize=_CACHED_REDUCTIONS)
def _first_values(numbers: Numbers, dephasing: float, scope: Scope) -> Array:
    return first_singular_values(_terms(numbers, dephasing), scope)


def _threshold(scope: Scope, precision: float) -> float:
    amplification = (
        reductions.ERROR_AMPLIFICATION + reductions.ERROR_AMPLIFICATION_PER_RADIAN * scope.frequency * scope.horizon
    )
    return (
        precision / amplification * (precision / reductions.TYPICAL_PRECISION) ** reductions.ERROR_AMPLIFICATION_POWER
    )


def fits_one_site(modes: Dissipatons, terms: Array, scope: Scope, precision: float) -> bool:
    """Whether `terms` can be reduced to one site. Each ringing line multiplies the states, and so does an echo."""
    values = _first_values(_numbers(modes, terms), modes.terminator.real, scope)
    # The estimate can be too low by a factor of two.
    return expected_states(values, _threshold(scope, precision)) < MOST_STATES / 2


def reduced(
    modes: Dissipatons, terms: Array, scope: Scope, precision: float, fit_error: float, coarser: Reduction | None
) -> Reduction:
    """Return `modes` with `terms` reduced, to enough more states than `coarser` that a comparison shows its error."""
    fewest = 0
    if coarser is not None:
        decades = min(math.log10(coarser.precision / precision) + round_off.ACCUMULATED, 1)
        fewest = math.ceil(reductions.GROWTH_PER_PASS**decades * coarser.states)
    return Reduction(
        modes.amplitudes,
        modes.rates,
        terminator=modes.terminator,
        beta=modes.beta,
        terms=terms,
        projection=remembered_projection(_numbers(modes, terms), modes.terminator.real, scope, precision, fewest),
        scope=scope,
        precision=precision,
        fit_error=fit_error,
    )


@lru_cache(maxsize=_CACHED_REDUCTIONS)
def remembered_projection(
    numbers: Numbers, dephasing: float, scope: Scope, precision: float, fewest: int
) -> Projection:
    # Runs repeat, but passes must not share their paths, or they would share their errors.
    rng = np.random.default_rng(round(1000 * abs(math.log10(precision))))
    terms = _terms(numbers, dephasing)
    return stabilized(balanced(terms, scope, _threshold(scope, precision), fewest, rng), terms, scope)


def excesses(made_for: Scope, needed: Scope) -> dict[str, float]:
    """Return, in words, how `needed` goes beyond `made_for`, each with the factor by which the error may grow."""
    found = {}
    if needed.horizon > made_for.horizon * (1 + round_off.ACCUMULATED):
        found[f"lasts {needed.horizon:.4g}, not {made_for.horizon:.4g}"] = needed.horizon / made_for.horizon
    frequency = made_for.resolved_frequency
    if needed.frequency > frequency * (1 + round_off.ACCUMULATED):
        ratio = needed.frequency / frequency
        found[f"moves at the frequency {needed.frequency:.4g}, not {made_for.frequency:.4g}"] = ratio**2
    gaps = np.abs(np.subtract.outer(needed.eigenvalues, made_for.eigenvalues)).min(axis=1)
    if gaps.max() > round_off.ACCUMULATED * np.abs(made_for.eigenvalues).max():
        found["has a coupling with other eigenvalues"] = math.inf
    return found
