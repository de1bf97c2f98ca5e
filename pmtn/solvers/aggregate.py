"""The optical spectra of molecular aggregates."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from copy import deepcopy
from typing import Literal, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from pmtn.algorithms.response.disorder import Disorder
from pmtn.algorithms.response.fourier import Spectra
from pmtn.algorithms.response.optical import Sample
from pmtn.baths.from_qutip import EnvironmentLike, as_environment
from pmtn.baths.stage import Stage
from pmtn.model.excitons import ExcitonStates, checked_polarizations, components_of_dipoles, isotropic_weights
from pmtn.solvers.bath import Bath
from pmtn.solvers.maps import Maps
from pmtn.solvers.model import Model
from pmtn.solvers.response import checked_delays
from pmtn.support import checks
from pmtn.support.errors import warn_accuracy
from pmtn.support.inputs import as_hermitian
from pmtn.support.parameters import Adjustable, Parameter
from pmtn.support.progress import checked_progress
from pmtn.support.types import Array, DaskClient, OperatorLike
from pmtn.support.workers import Workers

_DEFAULT_TOL = 1e-3


class SpectrumOptions(TypedDict, total=False):
    """The options that all spectra of an `Aggregate` take."""

    tol: float
    resolution: float
    disorder: ArrayLike
    count: int | None
    seed: int | None
    workers: int | None
    executor: Executor | DaskClient | None
    progress: bool | None


def _checked_dipoles(name: str, value: object) -> Array:
    dipoles = checks.number_array(name, value)
    if not dipoles.ndim or dipoles.shape[1:] not in ((), (3,)) or not dipoles.any():
        raise ValueError(f"{name} must have the shape (N,) or (N, 3), and not all be zero, got {value!r}")
    return checks.read_only(dipoles if dipoles.imag.any() else dipoles.real)


def _checked_environments(name: str, value: object) -> Stage | tuple[Stage, ...]:
    if isinstance(value, list | tuple):
        return tuple(as_environment(f"{name}[{i}]", own) for i, own in enumerate(value))
    return as_environment(name, value)


def _frequencies(name: str, values: ArrayLike) -> Array:
    if not (omegas := checks.number_array(name, values, real=True)).size:
        raise ValueError(f"{name} must not be empty")
    return omegas


class Aggregate(Adjustable):
    """Molecules of two levels each, whose excitation energies fluctuate with a bath of their own.

    Parameters
    ----------
    hamiltonian
        That of one exciton: the vertical excitation energies on the diagonal, and the couplings beside it. It leaves
        out the ground state, whose energy is 0. No reorganization energy is added.
    dipoles
        One number for each molecule, or one vector. Vectors are averaged over all orientations of the aggregate.
    environment
        One environment, of which each molecule has its own copy, or a list with one for each.

    Notes
    -----
    All spectra take these options.

    tol
        The error wanted, relative to the largest value of the spectrum. The default is 1e-3.
    resolution
        The standard deviation of a Gaussian that smooths each frequency axis. Lines that never decay need one.
    disorder, count, seed
        The standard deviation of the site energies, or one for each; how many samples are averaged; and their seed.
    workers, executor, progress
        As for `sweep`. The samples of the disorder run in parallel.

    Examples
    --------
    Two equal molecules with parallel dipoles absorb only into their symmetric state:

    >>> dimer = pmtn.Aggregate([[100, -2], [-2, 100]], [1, 1], pmtn.DrudeLorentz(0.05, 5, temperature=10))
    >>> omegas = np.arange(96, 105)
    >>> int(omegas[dimer.absorption(omegas, tol=1e-2).argmax()])
    98
    """

    hamiltonian = Parameter(as_hermitian)
    dipoles = Parameter(_checked_dipoles)
    environment = Parameter(_checked_environments)

    def __init__(
        self, hamiltonian: OperatorLike, dipoles: ArrayLike, environment: EnvironmentLike | Sequence[EnvironmentLike]
    ) -> None:
        self.hamiltonian, self.dipoles, self.environment = hamiltonian, dipoles, environment
        self.model()

    def _environments(self) -> tuple[Stage, ...]:
        sites, given = len(self.hamiltonian), self.environment
        environments = given if isinstance(given, tuple) else (given,) * sites
        for name, values in ("dipoles", self.dipoles), ("environment", environments):
            if len(values) != sites:
                raise ValueError(f"{name} must have an entry for each of the {sites} molecules, got {len(values)}")
        return environments

    def _states(self, excitons: int) -> ExcitonStates:
        return ExcitonStates(len(self._environments()), checks.integer("excitons", excitons, 1))

    def model(self, excitons: int = 1) -> Model:
        """The `Model` with up to so many excitons: the ground state, then each molecule excited, then each pair."""
        states = self._states(excitons)
        return Model(states.hamiltonian(self.hamiltonian), list(map(Bath, states.occupations, self._environments())))

    def raising_dipole(self, excitons: int = 1) -> Array:
        """The part of the dipole operator that excites `model(excitons)`; for vectors, its three components."""
        return np.tensordot(self.dipoles.T, self._states(excitons).raising, 1)

    @property
    def _center(self) -> float:
        return float(self.hamiltonian.diagonal().real.mean())

    def _spectra(self, spectra_of: Callable[[Sample], Spectra], options: SpectrumOptions) -> Spectra:
        if unknown := options.keys() - SpectrumOptions.__annotations__.keys():
            raise TypeError(f"a spectrum takes no argument {min(unknown)!r}")
        environments, sites = deepcopy(self._environments()), len(self.hamiltonian)
        widths = checks.number_array("disorder", options.get("disorder", 0.0), real=True)
        if widths.shape not in ((), (sites,)) or widths.min() < 0:
            raise ValueError(f"disorder must be a width, or one for each of the {sites} molecules, got {widths}")
        count, seed = options.get("count"), options.get("seed")
        if count is not None and "disorder" not in options:
            raise ValueError("count is the number of samples of the static disorder, so it needs `disorder`")
        disorder = Disorder(
            np.broadcast_to(widths, sites),
            None if count is None else checks.integer("count", count, 2),
            None if seed is None else checks.integer("seed", seed, 0),
            Workers(options.get("workers"), options.get("executor")),
        )
        sample = Sample(
            self.hamiltonian - self._center * np.eye(sites),
            environments,
            components_of_dipoles(self.dipoles),
            resolution=checks.non_negative("resolution", options.get("resolution") or 0.0),
            shift=0.0,
            tol=checks.tolerance("tol", options.get("tol", _DEFAULT_TOL)),
            progress=checked_progress(options.get("progress")),
        )
        spectra = disorder.mean(sample, spectra_of) if widths.any() else spectra_of(sample)
        warn_accuracy(*spectra.warnings)
        return spectra

    def _linear(self, omegas: ArrayLike, emits: bool, options: SpectrumOptions) -> tuple[Array, float]:
        omegas, directions = _frequencies("omegas", omegas), 3 if self.dipoles.ndim > 1 else 1
        detunings = omegas.ravel() - self._center
        spectra = self._spectra(lambda sample: sample.linear(detunings, emits), options)
        return spectra.values[0].real.reshape(omegas.shape) / directions, float(spectra.errors[0]) / directions

    @overload
    def absorption(
        self, omegas: ArrayLike, *, full_output: Literal[False] = False, **options: Unpack[SpectrumOptions]
    ) -> Array: ...
    @overload
    def absorption(
        self, omegas: ArrayLike, *, full_output: Literal[True], **options: Unpack[SpectrumOptions]
    ) -> tuple[Array, float]: ...
    def absorption(
        self, omegas: ArrayLike, *, full_output: bool = False, **options: Unpack[SpectrumOptions]
    ) -> Array | tuple[Array, float]:
        """Re of the integral of exp(i omega t) <mu(t) mu> over t > 0, from the ground state.

        With `full_output` it returns `(values, error_estimate)`.
        """
        values, error = self._linear(omegas, False, options)
        return (values, error) if full_output else values

    @overload
    def emission(
        self, omegas: ArrayLike, *, full_output: Literal[False] = False, **options: Unpack[SpectrumOptions]
    ) -> Array: ...
    @overload
    def emission(
        self, omegas: ArrayLike, *, full_output: Literal[True], **options: Unpack[SpectrumOptions]
    ) -> tuple[Array, float]: ...
    def emission(
        self, omegas: ArrayLike, *, full_output: bool = False, **options: Unpack[SpectrumOptions]
    ) -> Array | tuple[Array, float]:
        """The line shape of the fluorescence, from the thermal state of one exciton with its baths.

        It is normalized like `absorption`, and neither has a factor of the frequency.
        """
        values, error = self._linear(omegas, True, options)
        return (values, error) if full_output else values

    def two_dimensional(
        self,
        omega1: ArrayLike,
        waiting: ArrayLike,
        omega3: ArrayLike,
        *,
        polarizations: str | ArrayLike | None = None,
        **options: Unpack[SpectrumOptions],
    ) -> Maps:
        """The spectra of three short pulses, with bleaching, stimulated emission and excited-state absorption.

        Parameters
        ----------
        omega1, waiting, omega3
            The frequencies of the excitation, the waiting times, and the frequencies of the detection.
        polarizations
            Those of the three pulses in the order of time, and of the signal: four vectors, or letters like "xxyy".
            They are parallel by default, and need dipoles that are vectors.
        """
        omega1, omega3 = _frequencies("omega1", omega1).ravel(), _frequencies("omega3", omega3).ravel()
        (waits, places), orientations = checked_delays("waiting", waiting), np.ones((1,) * 4)
        checks.fits_in_memory("the maps", 200 * omega1.size * len(places) * omega3.size, "ask for fewer frequencies")
        if self.dipoles.ndim > 1:
            pulses = checked_polarizations("xxxx" if polarizations is None else polarizations)
            orientations = isotropic_weights(pulses, len(components_of_dipoles(self.dipoles)))
        elif polarizations is not None:
            raise ValueError("polarizations need dipoles that are vectors, of the shape (N, 3)")
        first, last = omega1 - self._center, omega3 - self._center
        spectra = self._spectra(lambda sample: sample.two_dimensional(first, waits, last, orientations), options)
        rephasing, nonrephasing = (own[places].swapaxes(0, 1) for own in spectra.values[:2])
        errors = float(spectra.errors[:2].sum()), float(spectra.errors[2])
        return Maps(omega1, waits[places], omega3, rephasing, nonrephasing, spectra.values[2][places].real, *errors)

    def __repr__(self) -> str:
        return f"Aggregate({len(self.hamiltonian)} molecules around the frequency {self._center:g})"
