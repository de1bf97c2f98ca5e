"""Numbers that tell whether two models, or two baths, are the same, even when they hold functions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pmtn.baths.components import Component
from pmtn.baths.leads.stage import LeadStage
from pmtn.baths.modes.dissipatons import Dissipatons
from pmtn.baths.modes.pseudomodes import Pseudomodes
from pmtn.baths.physical.environment import Environment
from pmtn.baths.reduction.prepared import unreduced
from pmtn.baths.stage import ExponentialSum, Stage
from pmtn.model.dynamics import Dynamics, Snapshot
from pmtn.support.errors import CheckpointError
from pmtn.support.parameters import derived
from pmtn.support.types import Array

Signatures = dict[str, Array]  # by the name of the part, as a message gives it

_DRIVE_SAMPLES = 1000
OFF_GRID = 0.381966  # a share of an interval at which no drive is likely to jump
_PULSES = "a pulse"  # files of format 1 lack this part


class UnsavedEnvironment(Environment):
    """Stands in a loaded file for an environment that was a function."""

    def __init__(
        self, signature: Array, at_zero: complex, singular_at_zero: bool, beta: float | None, noise: float
    ) -> None:
        super().__init__(beta)
        self.signature, self.at_zero, self._singular, self._noise = signature, at_zero, singular_at_zero, noise

    @property
    def singular_at_zero(self) -> bool:
        return self._singular

    @property
    def noise(self) -> float:
        return self._noise

    def correlation(self, t: ArrayLike) -> Array:
        if np.any(t):
            raise CheckpointError("this bath was a function, which a file cannot hold; hand the model back as `model`")
        return np.full(np.shape(t), self.at_zero)[()]

    def __repr__(self) -> str:
        return "a function (not in the file)"


class UnsavedLead(LeadStage):
    """The same for a lead."""

    def __init__(self, signature: Array, mu: float, beta: float) -> None:
        super().__init__(beta)
        self.signature, self.mu = signature, mu

    def envelopes(self, times: Array) -> Array:
        raise CheckpointError("this lead was a function, which a file cannot hold; hand the model back as `model`")

    def __repr__(self) -> str:
        return "a function (not in the file)"


@derived
def _sampled_correlation(environment: Stage) -> Array:
    """Kept from the start of a run, since a function behind it may change."""
    times = np.geomspace(0.01, 100, 9) / environment.frequency_scale
    if isinstance(environment, LeadStage):
        return np.append(environment.envelopes(times), environment.origin * environment.frequency_scale)
    return environment.correlation(times)


def environment_signature(environment: Stage) -> Array:
    environment = unreduced(environment)
    if isinstance(environment, UnsavedEnvironment | UnsavedLead):
        return environment.signature
    if isinstance(environment, Pseudomodes):
        fields = ("omega", "gamma", "n", "lam2", "cutoff", "occupation", "squeezing", "displacement")
        values = [getattr(mode, field) or 0 for field in fields for mode in environment]
        values += [] if environment.hopping is None else list(environment.hopping.ravel())
    elif isinstance(environment, ExponentialSum):
        values = [*environment.amplitudes, *environment.rates]
        if isinstance(environment, Dissipatons):
            values += [limit or 0 for limit in (*environment.cutoffs, environment.depth)]
    else:
        return _sampled_correlation(environment)
    return np.array([*values, environment.terminator], dtype=complex)


def bath_signatures(components: Sequence[Component]) -> Signatures:
    parts: dict[str, list[Array]] = {}
    for part in components:
        numbers = [part.vector, np.array([part.weight, part.noise_gain]), environment_signature(part.environment)]
        parts.setdefault(f"the environment of baths[{part.bath}]", []).extend(numbers)
    return {name: np.concatenate(numbers).astype(complex) for name, numbers in parts.items()}


def first_difference(a: Signatures, b: Signatures) -> str | None:
    """The name of what `b` does not have as `a` has it."""
    if a.keys() - {_PULSES} != b.keys() - {_PULSES}:
        return "the number of baths"
    for name, numbers in a.items():
        floor = 1e-13 * np.abs(numbers).max(initial=0)
        if numbers.shape != b[name].shape or not np.allclose(numbers, b[name], rtol=1e-9, atol=floor):
            return name
    return None


@dataclass(frozen=True, eq=False)
class Fingerprint:
    """A model's baths, and projections of its operators at many times of `span`."""

    span: tuple[float, float]
    signatures: Signatures

    @classmethod
    def of(cls, model: Dynamics, span: tuple[float, float]) -> "Fingerprint":
        start, end = span
        count = _DRIVE_SAMPLES if model.drives else 1
        snapshots = [model.at(t) for t in start + (end - start) * ((np.arange(count) + OFF_GRID) / count)]
        size = snapshots[0].hamiltonian.size
        probe = np.exp(1j * np.arange(size) ** 2) * (1 + np.arange(size) / size)
        breakpoints = np.unique(np.concatenate([[], *(drive.breakpoints for drive in model.drives)]))
        breakpoints = breakpoints[(breakpoints > start) & (breakpoints < end)]
        pulses = map(model.at, breakpoints[:-1] + OFF_GRID * np.diff(breakpoints))  # however short they are

        def projections(now: Snapshot) -> list[complex]:
            return now.projections(probe) + [rate for rate, _ in now.lindblad]

        sampled = np.array([projections(now) for now in snapshots])
        hamiltonian, couplings, rates = np.split(sampled, [1, 1 + len(snapshots[0].channels)], axis=1)
        operators = {
            "the number of levels": np.array(model.dims or () if model.is_lattice else [size]),
            "the hamiltonian": hamiltonian[:, 0],
            "a coupling": couplings,
            "a Lindblad rate": rates,
            "a Lindblad operator": np.array(snapshots[0].jump_projections(probe)),
            "the breakpoints": breakpoints,
            _PULSES: np.array([projections(now) for now in pulses]),
        }
        return cls(span, bath_signatures(model.components) | operators)

    def difference_from(self, model: Dynamics) -> str | None:
        return first_difference(self.signatures, Fingerprint.of(model, self.span).signatures)
