"""Energies and currents, which are all linear in `Joint.moments`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from pmtn.model.dynamics import Snapshot
from pmtn.network.site import Site
from pmtn.network.superoperators import Couplings, hermitian_basis
from pmtn.sites.embedding import Embedding, Terms
from pmtn.support.types import Array


@dataclass(frozen=True)
class Reading:
    """The energies and currents at one time. `mode_currents` has an entry per mode, the other arrays one per bath.

    `lindblad_power` is the power that the Lindblad terms and the chemical potentials of leads feed in.
    """

    energy: complex
    power: complex
    lindblad_power: complex
    interaction_energy: Array
    system_heat_current: Array
    heat_current: Array
    mode_currents: Array
    particle_current: Array | None = None

    @property
    def records(self) -> dict[str, Array]:
        return {name: value for name, value in vars(self).items() if value is not None}


def _covectors(operators: Sequence[Array]) -> Array:
    """Return for each operator A the row a with a @ x = tr[A rho], where x is the system's vector."""
    size = operators[0].size
    return np.array(operators).transpose(0, 2, 1).reshape(-1, size) @ hermitian_basis(len(operators[0]))


def with_missing_weights(top: Array, below: Array) -> tuple[Array, Array]:
    """Return the weights `top` of the top levels, and their geometric extrapolation to the first missing level."""
    return top, top * np.minimum(top / np.maximum(below, 1e-300), 1)


def rows_of_top_levels(sites: Sequence[Site]) -> Array:
    """Return the rows of `Joint.moments` that read the top level of each Fock mode."""
    return 1 + np.flatnonzero([probe.reads == "top" for site in sites for probe in site.vectors.probes])


def _stacked(blocks: Sequence[Array], axis: int) -> Array:
    """Join matrices that are all dense or all sparse."""
    if isinstance(blocks[0], np.ndarray):
        return np.concatenate(blocks, axis)
    return (scipy.sparse.hstack if axis else scipy.sparse.vstack)(blocks, "csr")


class _Covectors:
    """All that a reading needs of the operators at one time, multiplied out, since that is often the same."""

    def __init__(self, terms: Terms, pairs: Array) -> None:
        self.terms, now, commutators = terms, terms.snapshot, terms.couplings.terms[::2]
        covectors = _covectors([now.hamiltonian, *now.channels])
        self.energy, self.couplings = covectors[0], covectors[1:]
        self.pushes = np.array([self.energy @ s for s in commutators]).reshape(self.couplings.shape)
        self.products = (
            _covectors([now.channels[a] @ now.channels[b] for a, b in pairs]) if len(pairs) else covectors[:0]
        )
        self._thin = covectors if isinstance(terms.free, np.ndarray) else scipy.sparse.csr_array(covectors)
        self.of_lindblad = None if terms.lindblad is None else self._total_energy(terms.lindblad)
        if fast := terms.fast_fields:
            self.fast_fields = _stacked(list(fast.values()), 0)
            self.slope = _stacked([terms.free, *commutators], 1)
            self.of_terminators = _stacked([self._total_energy(commutators[c] @ x) for c, x in fast.items()], 0)
            self.stored = np.array([self.couplings[c] @ x for c, x in fast.items()])

    def _total_energy(self, superoperator: Array) -> Array:
        """Return the row that takes the state and each X times it to the energy that `superoperator` feeds in."""
        return (self._thin @ superoperator).reshape((1, -1))


class Meter:
    """Turns the moments of a state on `sites` into a `Reading`."""

    def __init__(self, embedding: Embedding, sites: Sequence[Site], bath_count: int) -> None:
        self._embedding, slots = embedding, embedding.mode_slots
        probes = list(enumerate((probe for site in sites for probe in site.vectors.probes), start=1))
        baths = np.array([part.bath for part in embedding.components for _ in part.channels], dtype=int)
        self._bath_of_channel = np.eye(bath_count)[:, baths]
        self._leads = [part for part in embedding.components if part.is_lead]
        self._bath_of_mode = np.eye(bath_count)[:, embedding.bath_of_mode]
        self._fields = np.zeros((len(baths), 1 + len(probes)))
        for row, probe in probes:
            if probe.reads == "field":
                self._fields[probe.channel, row] = 1
        flows = [(row, slots[p.mode[0]] + p.mode[1], p.channel) for row, p in probes if p.reads == "flow"]
        self._flows = np.array(flows, dtype=int).reshape(-1, 3).T
        offsets = [offset for site in sites for offset in site.current_offsets()]
        places = np.array([(slots[part] + mode, a, b) for (part, mode), a, b, _ in offsets], dtype=int).reshape(-1, 3)
        self._offset_slots, self._offset_values = places[:, 0], np.array([offset[3] for offset in offsets])
        self._pairs, self._offset_pairs = np.unique(places[:, 1:], axis=0, return_inverse=True)
        self._latest: _Covectors | None = None

    def read(self, moments: Array, terms: Terms, change: Snapshot | None) -> Reading:
        """Return the energies and currents. `change` holds the operators' time derivatives, if there is a drive.

        interaction energy   <Q X>
        system heat current  i<[H_s, Q X]>
        heat current         sum over modes of -tr[Q X_n L_n rho], and what a terminator takes from the total energy
        particle current     i<[H_int, N]>, with d = Q_1 + i Q_2; times mu it is taken off the heat current
        power                <dH_s/dt + dQ/dt X>
        """
        if self._latest is None or self._latest.terms is not terms:
            self._latest = _Covectors(terms, self._pairs)
        rows, vector, slow = self._latest, moments[0], self._fields @ moments
        energy, couplings, fields = rows.energy, rows.couplings, slow.astype(complex)
        weighted, terminated = np.append(vector, slow), np.zeros(len(couplings), dtype=complex)
        if fast := list(terms.fast_fields):
            fields[fast] += (rows.fast_fields @ vector).reshape(len(fast), -1)
            terminated[fast] = -(rows.of_terminators @ weighted) - rows.stored @ (rows.slope @ weighted)
            if change and np.any(change.channels):
                moving = self._embedding.fast_fields(Couplings(change.channels, self._embedding.is_sparse))
                terminated[fast] -= [couplings[c] @ (moving[c] @ vector) for c in fast]
        power = 0j
        if change is not None:
            rates = _covectors([change.hamiltonian, *change.channels])
            power = rates[0] @ vector + np.sum(rates[1:] * fields)
        mode_currents = self._mode_currents(moments, rows)
        particles, chemical = np.zeros((2, len(self._bath_of_mode)), dtype=complex)
        for lead in self._leads:
            first, second = lead.channels
            particles[lead.bath] = couplings[second] @ fields[first] - couplings[first] @ fields[second]
            chemical[lead.bath] = (getattr(lead.environment, "mu", None) or 0.0) * particles[lead.bath]
        return Reading(
            energy=energy @ vector,
            power=power,
            lindblad_power=(0j if rows.of_lindblad is None else (rows.of_lindblad @ weighted).sum()) - chemical.sum(),
            interaction_energy=self._bath_of_channel @ np.sum(couplings * fields, axis=1),
            system_heat_current=-self._bath_of_channel @ np.sum(rows.pushes * fields, axis=1),
            heat_current=self._bath_of_mode @ mode_currents + self._bath_of_channel @ terminated - chemical,
            mode_currents=mode_currents,
            particle_current=particles if self._leads else None,
        )

    def _mode_currents(self, moments: Array, covectors: _Covectors) -> Array:
        currents = np.zeros(self._bath_of_mode.shape[1], dtype=complex)
        rows, slots, channels = self._flows
        np.add.at(currents, slots, np.sum(covectors.couplings[channels] * moments[rows], axis=1))
        products = (covectors.products @ moments[0])[self._offset_pairs.ravel()]
        np.add.at(currents, self._offset_slots, self._offset_values * products)
        return currents
