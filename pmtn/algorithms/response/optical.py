"""The linear and the two-dimensional spectra of one aggregate, as pathways and their Fourier transforms."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from pmtn.algorithms.equilibrium import common_beta, thermal_in_sectors
from pmtn.algorithms.response.fourier import Signal, Spectra, TimeAxis, Transform
from pmtn.algorithms.response.line_widths import fastest_motion, first_axis
from pmtn.algorithms.response.pathways import Pathways, Response, Stage, action_of
from pmtn.algorithms.response.routes import finer_responses
from pmtn.baths import stage
from pmtn.baths.transforms import has_undamped_modes
from pmtn.model.bath import CoupledEnvironment
from pmtn.model.dynamics import Dynamics
from pmtn.model.excitons import ExcitonStates
from pmtn.model.system import OpenSystem
from pmtn.network.symmetries import sectors_of
from pmtn.support.errors import collected_warnings
from pmtn.support.types import Array
from pmtn.survey.plan import Branch, Plan
from pmtn.tuning import passes
from pmtn.tuning import response as tuning

_PANELS_FOR_RELAXATION = 16  # where lines have their width only from the relaxation between excitons


@dataclass(frozen=True, eq=False)
class Sample:
    """One aggregate with fixed site energies, in the frame that rotates with its mean optical frequency.

    Attributes
    ----------
    hamiltonian, environments
        That of one exciton, and one for each molecule.
    dipoles
        A row for each direction.
    resolution, shift
        The widths of two Gaussians: one smooths each frequency axis, and one shifts all site energies together.
    """

    hamiltonian: Array
    environments: tuple[stage.Stage, ...]
    dipoles: Array
    resolution: float
    shift: float
    tol: float
    progress: bool | None

    @property
    def _tol_of_responses(self) -> float:
        return (1 - 2 * tuning.WINDOW_SHARE) * self.tol

    def _model(self, excitons: int) -> tuple[Dynamics, Array, float]:
        """Return the model, the dipoles that raise it with norms of at most 1, and by what they were divided."""
        states = ExcitonStates(len(self.hamiltonian), excitons)
        baths = list(map(CoupledEnvironment, states.occupations, self.environments))
        model = Dynamics(OpenSystem(states.hamiltonian(self.hamiltonian), baths))
        raising = np.tensordot(self.dipoles, states.raising, 1)
        norm = float(np.linalg.norm(raising, 2, axis=(1, 2)).max())
        return model, raising / norm, norm

    def _spectra(
        self, pathways: Callable[[Array], Pathways], signals: Callable[[Array, Array], list[Signal]], axes: int
    ) -> Spectra:
        def responses(times: Array) -> Iterator[Response]:
            return finer_responses(pathways(times), self._tol_of_responses, self.progress)

        fastest = fastest_motion(self.hamiltonian, self.environments, np.hypot(self.resolution, self.shift))
        return Transform(responses, signals, fastest, tuning.MOST_PANELS[axes - 1]).spectra(
            self._first_axis(axes), self.tol
        )

    def _first_axis(self, axes: int) -> TimeAxis:
        """Return the first time axis of a spectrum with so many of them. Raises ValueError if its lines never decay."""
        # An echo undoes the common shift.
        blur = float(np.hypot(self.resolution, self.shift * (axes == 1)))
        if fastest := fastest_motion(self.hamiltonian, self.environments, blur):
            if axis := first_axis(self.hamiltonian, self.environments, blur, self.tol, axes):
                return axis
            is_damped = any(own.noise and not has_undamped_modes(own) for own in self.environments)
            if is_damped and np.triu(self.hamiltonian, 1).any():
                return TimeAxis(tuning.RADIANS_OF_A_PANEL / fastest * np.arange(_PANELS_FOR_RELAXATION + 1))
        raise ValueError(
            "the lines of these molecules decay too slowly or not at all, as with undamped modes or a zero-phonon "
            f"line; give a `resolution` above {self.resolution:g}, the width of a Gaussian that smooths the spectrum"
        )

    def linear(self, omegas: Array, emits: bool) -> Spectra:
        """Return the sum over the directions of the absorption, or of the emission, as the only spectrum."""
        model, raising, norm = self._model(1)
        one = np.eye(raising.shape[-1])
        with collected_warnings() as warnings:
            beginning = self._relaxed(model) if emits else _in_the_ground_state(one)
        actions = tuple(action_of(own, one, "right" if emits else "left") for own in raising)
        lowering, weights = tuple(raising.conj().swapaxes(1, 2)), np.eye(len(raising))[..., None] / len(raising)

        def pathways(times: Array) -> Pathways:
            return Pathways(model, beginning, 0.0, (Stage(actions, times),), lowering, weights, None)

        def signals(values: Array, times: Array) -> list[Signal]:
            return [Signal(values[0] * np.exp(-(self.resolution**2 + self.shift**2) * times**2 / 2), (omegas,))]

        spectra = _scaled(self._spectra(pathways, signals, 1), len(raising) * norm**2)
        return replace(spectra, warnings=(*warnings, *spectra.warnings))

    def _relaxed(self, model: Dynamics) -> Plan:
        """Return a plan that begins in the thermal state of one exciton with its baths."""
        if any(map(has_undamped_modes, self.environments)):
            raise ValueError("undamped modes never relax, so there is no state that emits; give them a small `gamma`")
        now, beta = model.at(0.0), common_beta(model)
        acting = [now.channels[c][1:, 1:] for part in model.components if part.noise for c in part.channels]
        bases = [np.pad(own, ((1, 0), (0, 0))) for own in sectors_of([self.hamiltonian, *acting])]
        state = thermal_in_sectors(
            model, bases, beta, passes.REMADE_SHARE * self._tol_of_responses, None, self.progress
        )
        return Plan("correlation", (Branch(np.zeros(1)),), initial=state)

    def two_dimensional(self, omega1: Array, waiting: Array, omega3: Array, orientations: Array) -> Spectra:
        """Return the rephasing and the nonrephasing map (waiting, omega1, omega3), and the pump-probe spectrum."""
        model, raising, norm = self._model(2)
        one, lowering, count = np.eye(raising.shape[-1]), raising.conj().swapaxes(1, 2), len(raising)
        up, down = (tuple(action_of(own, one, "commutator") for own in half) for half in (raising, lowering))
        # The rephasing signal is computed as its conjugate, which shares the first two actions with the other one.
        weights, largest = np.zeros((count, count, 2 * count, 2 * count, 2)), float(np.abs(orientations).max()) or 1.0
        weights[:, :, count:, count:, 0], weights[:, :, :count, :count, 1] = -orientations, orientations

        def pathways(times: Array) -> Pathways:
            stages = Stage(up, np.append(0, times)), Stage(down, waiting), Stage(up + down, times)
            return Pathways(
                model, _in_the_ground_state(one), 0.0, stages, (*lowering, *raising), weights / largest, None
            )

        def signals(values: Array, times: Array) -> list[Signal]:
            t1, t3 = np.append(0, times)[:, None], times
            smoothing = np.exp(-(self.resolution**2) * (t1**2 + t3**2) / 2)
            rephasing, nonrephasing = (
                own.swapaxes(0, 1) * smoothing * np.exp(-((self.shift * (t3 + sign * t1)) ** 2) / 2)
                for own, sign in ((values[0].conj(), -1), (values[1], 1))
            )
            return [
                Signal(rephasing[:, 1:], (-omega1, omega3)),
                Signal(nonrephasing[:, 1:], (omega1, omega3)),
                Signal(rephasing[:, 0] + nonrephasing[:, 0], (omega3,)),
            ]

        return _scaled(self._spectra(pathways, signals, 2), largest * norm**4)


def _in_the_ground_state(one: Array) -> Plan:
    return Plan("correlation", (Branch(np.zeros(1), np.diag(one[0])),))


def _scaled(spectra: Spectra, factor: float) -> Spectra:
    return Spectra([factor * own for own in spectra.values], factor * spectra.errors, spectra.warnings)
