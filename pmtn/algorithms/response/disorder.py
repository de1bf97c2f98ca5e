"""Means of spectra over Gaussian static disorder of the site energies."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from pmtn.accuracy.refinement import Attempt, refined
from pmtn.algorithms.response.fourier import Spectra
from pmtn.algorithms.response.optical import Sample
from pmtn.support.progress import Progress, Task
from pmtn.support.types import Array
from pmtn.support.workers import Workers
from pmtn.tuning import response as tuning

_TASK = Task("disorder", "give a small count, loosen tol, or add workers")

SpectraAt = Callable[[Array], list[Spectra]]  # for each row of independent normal variables


@dataclass(frozen=True, eq=False)
class Disorder:
    """The standard deviation of each site energy, and how it is sampled. A `count` of None is left to the solver."""

    widths: Array
    count: int | None
    seed: int | None
    workers: Workers

    def mean(self, sample: Sample, spectra_of: Callable[[Sample], Spectra]) -> Spectra:
        """Return the mean spectra. The shift that all sites share is independent of the rest, and has a closed form."""
        common = float(np.sum(self.widths**-2.0) ** -0.5) if self.widths.all() else 0.0
        variances, axes = np.linalg.eigh(np.diag(self.widths**2) - common**2)
        factors = (axes * np.sqrt(np.abs(variances)))[:, variances > 1e-12 * self.widths.max() ** 2][:, ::-1]
        sample, variables = replace(sample, shift=common), factors.shape[1]
        if not variables:
            return spectra_of(sample)

        def spectra_at(points: Array) -> list[Spectra]:
            hamiltonians = (sample.hamiltonian + np.diag(factors @ point) for point in points)
            samples = [replace(sample, hamiltonian=own, progress=False) for own in hamiltonians]
            return self._each(spectra_of, samples, sample.progress)

        if self.count is not None:
            return self._sampled(spectra_at, variables, self.count)[0]
        if variables <= len(tuning.HERMITE_ORDERS):
            last = refined(_by_quadrature(spectra_at, variables, sample.tol))
            spectra, share = last.answer, last.miss * sample.tol
        else:
            spectra, share = self._sampled(spectra_at, variables, tuning.SAMPLES)
        missed = (
            f"the mean over the disorder has an error of {share:.1e} of its height, above tol; give a larger `count` "
            f"than {tuning.SAMPLES}, or any `count` to accept the error of the sampling"
        )
        return replace(spectra, warnings=(*spectra.warnings, missed)) if share > sample.tol else spectra

    def _each(
        self, spectra_of: Callable[[Sample], Spectra], samples: Sequence[Sample], progress: bool | None
    ) -> list[Spectra]:
        found: dict[int, Spectra] = {}
        with Progress(progress, _TASK) as shown, closing(self.workers.each(spectra_of, samples)) as outcomes:
            for number, outcome in outcomes:
                if isinstance(outcome, BaseException):
                    raise outcome
                found[number] = outcome
                shown.show(_TASK, len(found) / len(samples))
        return [found[number] for number in range(len(samples))]

    def _sampled(self, spectra_at: SpectraAt, variables: int, count: int) -> tuple[Spectra, float]:
        """Take several quasi-random sequences, whose scatter shows the error as that within one would not."""
        from scipy.special import ndtri
        from scipy.stats import qmc

        sequences, random = min(count, tuning.SEQUENCES), np.random.default_rng(self.seed)
        sizes = [len(own) for own in np.array_split(range(count), sequences)]
        found = spectra_at(ndtri(np.vstack([qmc.Halton(variables, seed=random).random(size) for size in sizes])))
        weights = np.repeat(np.diag(1 / np.array(sizes)), sizes, axis=1)
        parts = [_weighted(found, own).values for own in weights]
        scatter = [2 * np.std(own, axis=0, ddof=1).max() / math.sqrt(sequences) for own in zip(*parts, strict=True)]
        return _with_errors(_weighted(found, weights.mean(axis=0)), scatter)


def _by_quadrature(spectra_at: SpectraAt, variables: int, tol: float) -> Iterator[Attempt[Spectra]]:
    """Yield the means by Gauss-Hermite rules of rising order. Each is judged by its distance from the one before."""
    coarser = None
    for order in tuning.HERMITE_ORDERS[variables - 1]:
        nodes, weights = np.polynomial.hermite_e.hermegauss(order)
        points, factors = (np.array(list(product(own, repeat=variables))) for own in (nodes, weights / weights.sum()))
        is_kept = factors.prod(axis=1) > tuning.FAINTEST_NODE * tol / len(points)
        finer = _weighted(spectra_at(points[is_kept]), factors.prod(axis=1)[is_kept])
        if coarser is not None:
            changes = [np.abs(a - b).max() for a, b in zip(finer.values, coarser.values, strict=True)]
            spectra, share = _with_errors(finer, changes)
            yield Attempt(spectra, share / tol, is_ragged=True)
        coarser = finer


def _weighted(found: Sequence[Spectra], weights: Array) -> Spectra:
    values = [np.tensordot(weights, own, 1) for own in zip(*(each.values for each in found), strict=True)]
    warnings = next((each.warnings for each in found if each.warnings), ())
    return Spectra(values, weights @ [each.errors for each in found], warnings)


def _with_errors(spectra: Spectra, errors: Sequence[float]) -> tuple[Spectra, float]:
    """Return the spectra with these errors added, and the largest of them relative to its spectrum."""
    share = max(error / (np.abs(own).max() or 1) for error, own in zip(errors, spectra.values, strict=True))
    return replace(spectra, errors=spectra.errors + errors), float(share)
