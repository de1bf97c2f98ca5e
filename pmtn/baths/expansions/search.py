"""The fewest exponentials that meet a tolerance."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial

import numpy as np

from pmtn.baths.expansions.measures import Dynamical, Fit, Pointwise
from pmtn.baths.expansions.rates import Esprit, aaa_rates
from pmtn.baths.expansions.samples import Samples
from pmtn.support.types import Array
from pmtn.tuning import fits


class Search:
    """A search through fits of rising order, with rates from ESPRIT and then from AAA.

    It remembers its fits, since each pass of a run asks again with a smaller tolerance.
    """

    def __init__(
        self,
        measure: Pointwise | Dynamical,
        most: int = fits.MOST_TERMS,
        power_spectrum: Callable[[Array], Array] | None = None,
    ) -> None:
        self._measure, self._most, self._power_spectrum = measure, most, power_spectrum
        self._finders: dict[int, list[Callable[[int], Array | None]]] = {}
        self._fits: dict[tuple[int, int], Fit | None] = {}

    def fewest_terms(self, tol: float) -> Fit:
        """Return the first fit within `tol`, or else the best one found."""
        best = self._measure.best(np.zeros(0, dtype=complex))
        for family in (partial(self._by_esprit, 48), partial(self._by_esprit, 128), self._by_aaa, self._by_echoes):
            record, order, last_gain = np.inf, 1, 0
            while best.error > tol and (fit := family(order)) is not None:
                best = min(best, fit, key=lambda fit: fit.error)
                if fit.error < fits.PROGRESS_RATIO * record:
                    record, last_gain = fit.error, order
                patience = 5 * fits.PATIENCE if record > fits.NO_FIT_YET else fits.PATIENCE
                if order - last_gain > patience:
                    break
                if order >= 2 * fits.ORDERS_PER_SKIP and record > fits.FAR_FROM_TOL * tol:
                    order += order // fits.ORDERS_PER_SKIP
                order += 1
        return best

    def improved(self, fit: Fit, aim: float, extra: int) -> Fit:
        """Return the first fit within `aim` that has at most `extra` more terms than `fit`, or else `fit`."""
        if fit.error <= aim:
            return fit
        others = (self._by_esprit(48, order) for order in range(len(fit.rates), len(fit.rates) + extra + 1) if order)
        return next((other for other in others if other and other.error <= aim), fit)

    def slowed(self, fit: Fit, tol: float) -> Fit:
        """Return `fit` with its fastest rate dropped or lowered as far as `tol` allows, for a less stiff run."""
        rates = fit.rates[fit.rates.imag >= 0]
        while len(rates) > 1:
            *others, fastest = rates[np.argsort(np.abs(rates))]
            if abs(fastest) < fits.LONELY_RATE * abs(others[-1]):
                break
            tries = (self._measure.best(np.array(each)) for each in (others, [*others, fastest / 2]))
            if (slower := next((each for each in tries if each.error <= tol), None)) is None:
                break
            fit, rates = slower, slower.rates[slower.rates.imag >= 0]
        return fit

    def _best_of(self, candidates: Iterable[Array | None]) -> Fit | None:
        found = [self._measure.best(rates) for rates in candidates if rates is not None]
        return min(found, key=lambda fit: fit.error, default=None)

    def _by_esprit(self, points: int, order: int, longer: bool = False) -> Fit | None:
        if order > min(self._most, points // 3):
            return None
        if points not in self._finders:
            samples = self._measure.samples
            if longer:
                with suppress(ValueError):  # a given C(t) may end with the window
                    samples = Samples.of(samples.correlation, 2.5 * samples.end, samples.time_scale)
            esprit = Esprit([samples], points, even=longer)
            self._finders[points] = [esprit.rates(weighting) for weighting in self._measure.weightings()]
        if (points, order) not in self._fits:
            self._fits[points, order] = self._best_of(find(order) for find in self._finders[points])
        return self._fits[points, order]

    def _by_echoes(self, order: int) -> Fit | None:
        """Fit with rates from a longer window, since an echo near the end shows its rates only in what follows."""
        return self._by_esprit(400, order, longer=True)

    def _by_aaa(self, order: int) -> Fit | None:
        if self._power_spectrum is None or order > len(fits.AAA_TERMS):
            return None
        if (0, order) not in self._fits:
            self._fits[0, order] = self._best_of(
                [aaa_rates(self._power_spectrum, self._measure.samples, fits.AAA_TERMS[order - 1])]
            )
        return self._fits[0, order]
