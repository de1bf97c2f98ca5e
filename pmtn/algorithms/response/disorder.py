"""Means of spectra over Gaussian static disorder of the site energies."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from pmtn.algorithms.response.fourier import Spectra
from pmtn.algorithms.response.optical import Sample
from pmtn.support.progress import Progress, Task
from pmtn.support.types import Array
from pmtn.support.workers import Workers
from pmtn.tuning import response as tuning

_TASK = Task("disorder", "lower the count, loosen tol, or add workers")


@dataclass(frozen=True, eq=False)
class Disorder:
    """The standard deviation of each site energy, and how it is sampled. A `count` of None is left to the solver."""

    widths: Array
    count: int | None
    seed: int | None
    workers: Workers

    def _offsets(self) -> tuple[float, Array]:
        """Return the width of the shift that all sites share, and samples (count, site) of the independent rest."""
        from scipy.special import ndtri
        from scipy.stats import qmc

        common = float(np.sum(self.widths**-2.0) ** -0.5) if self.widths.all() else 0.0
        variances, axes = np.linalg.eigh(np.diag(self.widths**2) - common**2)
        factors = (axes * np.sqrt(np.abs(variances)))[:, variances > 1e-12 * self.widths.max() ** 2][:, ::-1]
        if not factors.size:
            return common, np.zeros((1, len(self.widths)))
        count, random = self.count or tuning.SAMPLES, np.random.default_rng(self.seed)
        points = np.zeros((count, factors.shape[1]))
        for i in range(min(count, tuning.SEQUENCES)):  # Their scatter shows the error, which that of one would not.
            own = points[i :: tuning.SEQUENCES]
            own[:] = qmc.Halton(factors.shape[1], seed=random).random(len(own))
        return common, ndtri(points) @ factors.T

    def mean(self, sample: Sample, spectra_of: Callable[[Sample], Spectra]) -> Spectra:
        """Return the mean spectra. Their errors include twice the standard error of the sampling."""
        common, offsets = self._offsets()
        sample = replace(sample, shift=common)
        if len(offsets) == 1:
            return spectra_of(sample)
        samples = [replace(sample, hamiltonian=sample.hamiltonian + np.diag(own), progress=False) for own in offsets]
        found: dict[int, Spectra] = {}
        with Progress(sample.progress, _TASK) as shown, closing(self.workers.each(spectra_of, samples)) as outcomes:
            for number, outcome in outcomes:
                if isinstance(outcome, BaseException):
                    raise outcome
                found[number] = outcome
                shown.show(_TASK, len(found) / len(samples))
        return self._averaged([found[number] for number in range(len(samples))], sample.tol)

    def _averaged(self, found: list[Spectra], tol: float) -> Spectra:
        sequences, means, scatter = min(len(found), tuning.SEQUENCES), [], []
        for values in zip(*(own.values for own in found), strict=True):
            parts = [np.mean(values[i :: tuning.SEQUENCES], axis=0) for i in range(sequences)]
            means.append(np.mean(parts, axis=0))
            scatter.append(2 * np.std(parts, axis=0, ddof=1).max() / math.sqrt(sequences))
        warnings = next((own.warnings for own in found if own.warnings), ())
        share = max(error / (np.abs(mean).max() or 1) for error, mean in zip(scatter, means, strict=True))
        if self.count is None and share > tol:
            warnings += (
                f"the mean over {len(found)} samples of the disorder has an error of {share:.1e} of its height, above "
                "tol; give a larger `count`, or any `count` to accept the error of the sampling",
            )
        return Spectra(means, np.mean([own.errors for own in found], axis=0) + scatter, warnings)
