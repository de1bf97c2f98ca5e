"""Numbers that tell whether two models, or two baths, are the same, even when they hold functions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pmtn.baths.dissipatons import Dissipatons
from pmtn.baths.environment import Environment
from pmtn.baths.pseudomodes import Pseudomodes
from pmtn.checks import Array
from pmtn.errors import CheckpointError
from pmtn.model import Attachment, Dynamics
from pmtn.parameters import derived

Fingerprint = dict[str, Array]

_DRIVE_SAMPLES = 1000


class UnsavedEnvironment(Environment):
    """Stands in a loaded file for an environment that was a function."""

    def __init__(
        self, signature: Array, at_zero: complex, singular: bool, beta: float | None, noise: float = 0.0
    ) -> None:
        super().__init__(beta)
        self.signature, self.at_zero, self._singular, self._noise = signature, at_zero, singular, noise

    @property
    def singular_at_zero(self) -> bool:
        return self._singular

    @property
    def noise(self) -> float:
        return self._noise or abs(self.at_zero) ** 0.5

    def correlation(self, t: Any) -> Any:
        if np.any(t):
            raise CheckpointError("this bath was a function, which a file cannot hold; hand the model back as `model`")
        return self.at_zero

    def __repr__(self) -> str:
        return "a function (not in the file)"


@derived
def _sampled_correlation(environment: Environment) -> Array:
    """Kept from the start of a run, since a function behind it may change."""
    return environment.correlation(np.geomspace(0.01, 100, 9) / environment.frequency_scale)


def environment_signature(environment: Any) -> Array:
    if isinstance(environment, UnsavedEnvironment):
        return environment.signature
    if isinstance(environment, Environment):
        return _sampled_correlation(environment)
    if isinstance(environment, Pseudomodes):
        fields = ("omega", "gamma", "n", "lam2", "cutoff", "occupation", "squeezing", "displacement")
        values = [getattr(mode, field) or 0 for field in fields for mode in environment]
        values += [] if environment.hopping is None else list(environment.hopping.ravel())
    else:
        values = [*environment.amplitudes, *environment.rates]
        if isinstance(environment, Dissipatons):
            values += [limit or 0 for limit in (*environment.cutoffs, environment.depth)]
    return np.array([*values, environment.terminator], dtype=complex)


def bath_fingerprint(attachments: Sequence[Attachment]) -> Fingerprint:
    parts: dict[str, list[Array]] = {}
    for attachment in attachments:
        link = attachment.link
        numbers = [
            link.vector,
            np.array([link.weight, link.stretch]),
            environment_signature(link.environment),
        ]
        parts.setdefault(f"the environment of baths[{attachment.bath}]", []).extend(numbers)
    return {name: np.concatenate(numbers).astype(complex) for name, numbers in parts.items()}


def model_fingerprint(model: Dynamics, span: tuple[float, float]) -> Fingerprint:
    """The baths, and projections of the operators at many times of `span`."""
    start, end = span
    count = _DRIVE_SAMPLES if model.drives else 1
    snapshots = [model.at(t) for t in start + (end - start) * ((np.arange(count) + 0.381966) / count)]
    size = snapshots[0].hamiltonian.size
    probe = np.exp(1j * np.arange(size) ** 2) * (1 + np.arange(size) / size)
    breakpoints = np.unique(np.concatenate([[], *(drive.breakpoints for drive in model.drives)]))
    breakpoints = breakpoints[(breakpoints > start) & (breakpoints < end)]
    pulses = [model.at(t) for t in breakpoints[:-1] + 0.381966 * np.diff(breakpoints)]  # however short they are
    return bath_fingerprint(model.attachments) | {
        "the number of levels": np.array([size]),
        "the hamiltonian": np.array([probe @ now.hamiltonian.ravel() for now in snapshots]),
        "a coupling": np.array([[probe @ q.ravel() for q in now.channels] for now in snapshots]),
        "a Lindblad rate": np.array([[rate for rate, _ in now.lindblad] for now in snapshots]),
        "a Lindblad operator": np.array([probe @ operator.ravel() for _, operator in model.lindblad]),
        "the breakpoints": breakpoints,
        "a pulse": np.array(
            [
                [probe @ a.ravel() for a in (now.hamiltonian, *now.channels)] + [rate for rate, _ in now.lindblad]
                for now in pulses
            ]
        ),
    }


def first_difference(a: Fingerprint, b: Fingerprint) -> str | None:
    """What `b` does not have as `a` has it. Older files hold no pulses."""
    if a.keys() - {"a pulse"} != b.keys() - {"a pulse"}:
        return "the number of baths"
    for name, numbers in a.items():
        floor = 1e-13 * np.abs(numbers).max(initial=0)
        if numbers.shape != b[name].shape or not np.allclose(numbers, b[name], rtol=1e-9, atol=floor):
            return name
    return None
