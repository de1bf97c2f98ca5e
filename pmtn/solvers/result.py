"""What `evolve` returns."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pmtn.accuracy import conservation, estimates
from pmtn.accuracy.run import Run
from pmtn.algorithms.continuation import with_its_modes
from pmtn.algorithms.final_state import final_state
from pmtn.baths.components import require_chemical_potential, require_lead
from pmtn.baths.modes.ceilings import are_replaced
from pmtn.model.bath import Lead
from pmtn.model.lattice.lattice import Sites, checked_sites
from pmtn.observables.embedded import EmbeddedState, expectation, populations
from pmtn.observables.quantities import stacked
from pmtn.observables.state import State
from pmtn.observables.subsystems import checked_blocks, known_dims, negativity_between, partial_trace
from pmtn.observables.tolerances import CURRENT_MARGIN
from pmtn.solvers.diagnostics import Diagnostics
from pmtn.storage.checkpoints import run_bytes
from pmtn.storage.files import write_new
from pmtn.strategy.settings import Settings
from pmtn.support import checks, extras, tables
from pmtn.support.errors import warn_accuracy
from pmtn.support.types import Array, OperatorLike, PathLike, QobjLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LONGEST_LEGEND = 16
SHOWN_COLUMNS = 6


class Result:
    """The outcome of a run, or as much of it as a checkpoint holds.

    Attributes
    ----------
    times, states
        The output times and the system's density matrix at each (times x d x d).
    error_estimate
        The estimated largest error of an element of `states`, from all that the solver chose. It is
        infinite in a checkpoint of the first pass, which has nothing to be compared with yet.
    finished
        False for the checkpoint of a run that was still going on.

    Examples
    --------
    >>> model = pmtn.Model(sigma_z / 2, lindblad=[(0.5, sigma_minus)])
    >>> result = pmtn.evolve(model, [1, 0], [0, 2], observe={"trace": pmtn.State.trace})
    >>> result.expect(sigma_plus @ sigma_minus).round(3), result["trace"].real.round(3)
    (array([1.   , 0.368]), array([1., 1.]))
    """

    def __init__(self, run: Run) -> None:
        self._run, self._problem, self._pass = run, run.problem, run.latest
        self._rows = slice(int(run.problem.plan.offsets[-2]), None)
        self.times: Array = run.problem.plan.branches[-1].times[: len(self._pass.column("states")[self._rows])].copy()
        self.error_estimate = float(run.estimate.states)
        self.finished = run.finished

    @cached_property
    def states(self) -> Array:
        return self._pass.column("states")[self._rows].copy()

    @property
    def _dims(self) -> tuple[int, ...]:
        assert self._pass.state is not None
        return known_dims(self._pass.state.provenance.dims)

    def _states_on(self, sites: tuple[int, ...]) -> Array:
        return partial_trace(self.states, self._dims, sites)

    def site_states(self, sites: Sites) -> Array:
        """At every time, the density matrix of one site of a lattice, or of a pair that the Hamiltonian joins."""
        return self._states_on(checked_sites("sites", sites, len(self._dims)))

    def site_negativity(self, a: Sites, b: Sites) -> Array:
        """At every time, the negativity between two sites that the Hamiltonian joins; see `State.site_negativity`."""
        sites, levels = checked_blocks(a, b, self._dims)
        return negativity_between(self._states_on(sites), levels)

    def plot_sites(self, op: OperatorLike | None = None, ax: "Axes | None" = None) -> "Axes":
        """Sites against time, coloured by the expectation of the one-site operator `op` or the population of level 0.

        A system that is no lattice shows the populations of its levels.
        """
        if op is None and len(self._problem.model.dims or ()) < 2:
            values, label = np.einsum("tii->it", self.states).real, "population"
        else:
            states = map(self.site_states, range(len(self._dims)))
            values = np.real([s[:, 0, 0] if op is None else expectation(s, op, False, None) for s in states])
            label = "population of level 0" if op is None else "expectation value"
        ax = extras.axes(ax)
        mesh = ax.pcolormesh(self.times, np.arange(len(values)), values, shading="nearest")
        ax.figure.colorbar(mesh, ax=ax, label=label)
        ax.set(xlabel="time", ylabel="site")
        return ax

    @property
    def settings(self) -> Settings:
        return self._pass.settings

    @cached_property
    def diagnostics(self) -> Diagnostics:
        return Diagnostics.of(self._run, self._rows, self.times)

    @cached_property
    def final_state(self) -> State:
        state = final_state(self._run, self._pass)
        return State(state, with_modes=self._state_with_modes if state.embedding.lacks_pseudomodes else None)

    @cached_property
    def _on_pseudomodes(self) -> Run:
        """The run, which is made again if it had dissipatons in place of its pseudomodes."""
        lacks_modes = any(map(are_replaced, self.settings.modes))
        return with_its_modes(self._run, len(self.times)) if lacks_modes else self._run

    def _state_with_modes(self) -> EmbeddedState:
        return final_state(self._on_pseudomodes, self._on_pseudomodes.latest)

    @property
    def error_estimates(self) -> dict[str, float]:
        """The estimated largest error of "states", of "heat_current" and of each observer's values, by its name.

        With leads it has "particle_current" too.

        It is NaN for an observer that returns no numbers, and infinite where no passes could be compared.
        """
        estimate = self._run.estimate
        errors = {"states": self.error_estimate, "heat_current": float(estimate.heat_current)}
        if any(isinstance(bath, Lead) for bath in self._problem.model.baths):
            errors["particle_current"] = estimate.records.get("particle_current", errors["heat_current"])
        for name in self._problem.observers:
            error = float(estimate.observers.get(name, math.inf))
            errors[name] = max(errors[name], error) if name in errors else error
        return errors

    def expect(self, op: OperatorLike) -> Array:
        """tr[op rho] at every time; real if `op` is Hermitian."""
        return expectation(self.states, op, self._problem.hermitian, self._problem.model.dims)

    def __getitem__(self, name: str) -> Array:
        """What the observer `name` returned at every time. Matrices that grow are padded with zeros.

        Values that are not just numbers give an array of objects, with a column per entry of a tuple.
        """
        if name not in self._problem.observers:
            raise KeyError(f"name must be one of the observers {list(self._problem.observers)}, got {name!r}")
        if self._pass.trial:
            raise KeyError(f"{name!r} is not measured yet, since the run is in a trial pass; resume it")
        return stacked(self._pass.observed.get(name, []))

    def _column(self, name: str, bath: int | None = None) -> Array:
        values = self._pass.column(name)[self._rows]
        if bath is not None:
            values = values[:, checks.index("bath", bath, len(self._problem.model.baths))]
        return values.real.copy() if self._problem.hermitian else values.copy()

    def heat_current(self, bath: int = 0) -> Array:
        """d<H_bath>/dt, positive into the bath. For a lead, mu times the particle current is taken off."""
        require_chemical_potential(self._problem.model.components, bath)
        return self._checked("heat_current", bath, "heat currents", CURRENT_MARGIN)

    def particle_current(self, bath: int = 0) -> Array:
        """d<N>/dt of a lead, positive into it."""
        require_lead(self._problem.model.components, checks.index("bath", bath, len(self._problem.model.baths)))
        return self._checked("particle_current", bath, "particle currents", CURRENT_MARGIN)

    def _checked(self, name: str, bath: int, what: str, margin: float) -> Array:
        values = self._column(name, bath)
        error = self._run.estimate.records.get(name, 0.0)
        if self.finished and error > margin * estimates.record_tolerance(self._run, name):
            warn_accuracy(
                f"the {what} have an estimated error of {error:.1e}: they converge later than the state, so lower tol"
            )
        return values

    def mode_currents(self, bath: int = 0) -> Array:
        """The complex current through each of the bath's `settings.modes` (times x modes).

        They add up to `heat_current` but for a terminator's share.
        """
        bath, work = checks.index("bath", bath, len(self._problem.model.baths)), self._on_pseudomodes.latest
        assert work.state is not None
        return work.column("mode_currents")[self._rows][:, work.state.embedding.bath_of_mode == bath]

    def system_heat_current(self, bath: int = 0) -> Array:
        """i<[H_s, Q X]>, positive out of the system."""
        return self._checked("system_heat_current", bath, "system's heat currents", CURRENT_MARGIN)

    def interaction_energy(self, bath: int = 0) -> Array:
        """<Q X>."""
        return self._checked("interaction_energy", bath, "interaction energies", 1.0)

    def energy(self) -> Array:
        """<H_s(t)>."""
        return self._column("energy")

    def power(self) -> Array:
        """<dH_s/dt>, plus <dQ/dt X> for driven couplings. Jumps count in `work` alone."""
        return self._column("power")

    def heat(self, bath: int = 0) -> Array:
        """The energy that has gone into the bath since the first time, integrated on the solver's own steps."""
        require_chemical_potential(self._problem.model.components, bath)
        return self._checked("integrals", bath, "heats", 3 * CURRENT_MARGIN)

    def work(self) -> Array:
        """The work that the drive has done since the first time, its jumps included."""
        work = conservation.energy_gained(self._pass, self._rows)
        if not self._problem.model.drives:
            work[:] = 0  # What is left of the balance is an error, and counts as that of the heat.
        elif self._problem.model.baths:
            self._checked("integrals", 0, "heats", 3 * CURRENT_MARGIN)  # This warns if the heats are inaccurate.
        return work.real if self._problem.hermitian else work

    def entropy_production(self, betas: Sequence[float] | None = None) -> Array:
        """S(t) - S(0) + the sum over baths of beta times `heat`, with S the system's entropy.

        `betas` is needed for baths that do not carry their temperature. Lindblad terms are not counted.
        """
        baths = self._problem.model.baths
        given = [bath.environment.beta for bath in baths] if betas is None else list(betas)
        if len(given) != len(baths) or not all(beta is not None and beta < math.inf for beta in given):
            raise ValueError(
                f"betas must hold a finite inverse temperature for each of {len(baths)} baths, got {given}"
            )
        weights = np.maximum(populations(self.states), 1e-300)
        entropy = -np.sum(weights * np.log(weights), axis=1)
        return entropy - entropy[0] + sum((beta or 0) * self.heat(i) for i, beta in enumerate(given))

    def to_qutip(self, sites: Sites | None = None) -> list[QobjLike]:
        """The states as a list of QuTiP's `Qobj` with the model's dims; or those of some `sites` alone."""
        if sites is None:
            assert self._pass.state is not None
            return [extras.qobj(state, self._pass.state.provenance.dims) for state in self.states]
        dims = tuple(self._dims[site] for site in checked_sites("sites", sites, len(self._dims)))
        return [extras.qobj(state, dims) for state in self.site_states(sites)]

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write an HDF5 file that `load` and `resume` read."""
        write_new(path, run_bytes(self._run), overwrite)

    def plot(self, ax: "Axes | Sequence[Axes] | None" = None) -> "Axes | Sequence[Axes]":
        """The populations and, below them, the heat currents; on two axes if there are baths."""
        baths = range(len(self._problem.model.baths))
        axes = extras.stacked_axes(2 if baths else 1) if ax is None else ax
        top, *bottom = axes if isinstance(axes, Iterable) else [axes]
        self._plot_system(top)
        for lower in bottom:
            for bath in baths:
                lower.plot(self.times, self._column("heat_current", bath).real, label=f"bath {bath}")
            lower.set(ylabel="heat current into the bath")
        for each in (top, *bottom):
            if 0 < len(each.lines) <= _LONGEST_LEGEND:
                each.legend(ncols=1 + len(each.lines) // 8)
        (top, *bottom)[-1].set(xlabel="time")
        return top if ax is None and not baths else axes

    def _plot_system(self, ax: "Axes") -> None:
        for level in range(self.states.shape[1]):
            ax.plot(self.times, self.states[:, level, level].real, label=f"level {level}")
        ax.set(ylabel="population")

    @property
    def _size(self) -> str:
        return f"{self.states.shape[1]} levels"

    def _populations(self) -> dict[str, Array]:
        return {f"level {n}": self.states[:, n, n].real for n in range(min(self.states.shape[1], SHOWN_COLUMNS))}

    def _repr_html_(self) -> str:
        columns = {"time": self.times} | self._populations()
        for bath, given in enumerate(self._problem.model.baths[: SHOWN_COLUMNS // 2]):
            name = "particle_current" if isinstance(given, Lead) else "heat_current"
            columns[f"{name.replace('_', ' ')} {bath}"] = self._column(name, bath)
        observed = {name: self[name] for name in self._problem.observers if not self._pass.trial}
        columns |= {
            name: values for name, values in observed.items() if values.ndim == 1 and values.dtype.kind in "fci"
        }
        return tables.columns_as_html(repr(self), columns)

    def __repr__(self) -> str:
        planned = self._problem.plan.branches[-1].times
        lines = [
            f"Result: {len(self.times)} of {len(planned)} times from {planned[0]:g} to {planned[-1]:g}, "
            f"{self._size}{'' if self.finished else ', unfinished'}",
            f"  error estimate {self.error_estimate:.1e} (tol {self._problem.tol:.1e})",
            f"  {self.settings!r}",
        ]
        if self._problem.observers:
            lines.append(f"  observed: {', '.join(self._problem.observers)}")
        lowest = self.diagnostics.lowest_eigenvalue.min(initial=0)
        if self._problem.hermitian and lowest < -10 * self._problem.tol:
            lines.append(
                f"  note: a state has the eigenvalue {lowest:.2g}, so the model as given is not quite physical"
            )
        return "\n".join(lines + [f"  warning: {message}" for message in self._run.warnings])


def run_of(result: Result) -> Run:
    return result._run  # noqa: SLF001
