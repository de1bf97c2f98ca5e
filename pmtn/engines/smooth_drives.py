"""The system's side of a driven generator, from polynomials in time.

A stiff run asks for it thousands of times while the drive hardly changes, and a periodic one asks for the same again
and again. Interpolating it costs a small part of building it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from pmtn.model.dynamics import Snapshot
from pmtn.model.schedule import Piece
from pmtn.network.liouvillian import Mixture
from pmtn.sites.embedding import Terms
from pmtn.support.types import Array
from pmtn.tuning import drives

_NODES = -np.cos(np.pi * (np.arange(drives.INTERPOLATION_NODES) + 0.5) / drives.INTERPOLATION_NODES)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_ORDERS = np.arange(len(_NODES))


class SmoothDrives:
    """`exact` gives the terms at any time. The polynomials depend on the piece alone, not on what was asked before."""

    def __init__(self, exact: Callable[[float], Terms], entries: int) -> None:
        self._exact = exact
        self._latest: _Panel | None = None
        self._panel = lru_cache(maxsize=max(drives.REMEMBERED_ENTRIES // entries // len(_NODES), 4))(self._new_panel)

    def _new_panel(self, start: float, end: float) -> "_Panel | None":
        return _Panel.of([self._exact(start + (end - start) * (x + 1) / 2) for x in _NODES], start, end)

    def panel_at(self, t: float, piece: Piece) -> "_Panel | None":
        """Return the polynomials at the time `t` of an unshifted piece, or None if the drive is not smooth there."""
        if self._latest is not None and self._latest.start < t < self._latest.end:
            return self._latest
        window = min(max(int(np.searchsorted(piece.windows, t)) - 1, 0), len(piece.windows) - 2)
        start, end = float(piece.windows[window]), float(piece.windows[window + 1])
        for _ in range(drives.HALVINGS_OF_A_WINDOW + 1 if end > start else 0):
            if (panel := self._panel(start, end)) is not None:
                self._latest = panel
                return panel
            start, end = (start, (start + end) / 2) if t <= (start + end) / 2 else ((start + end) / 2, end)
        return None


@dataclass(frozen=True, eq=False)
class _Panel:
    """`fields` has the values at the `nodes` as its rows, for each array of `Terms` that changes."""

    start: float
    end: float
    nodes: tuple[Terms, ...]
    fields: dict[str, Array]

    @classmethod
    def of(cls, nodes: Sequence[Terms], start: float, end: float) -> "_Panel | None":
        arrays = list(map(_arrays, nodes))
        fields = {name: np.array([each[name] for each in arrays]) for name in arrays[0]}
        if all(each.couplings is nodes[0].couplings for each in nodes):
            fields = {name: rows for name, rows in fields.items() if name not in ("channels", "terms", "fields")}
        for rows in fields.values():
            tail = np.tensordot(_TO_COEFFICIENTS[-3:], rows, 1)
            if np.abs(tail).max(initial=0) > drives.INTERPOLATION_ERROR * np.abs(rows).max(initial=0):
                return None
        return cls(start, end, tuple(nodes), fields)

    def _place(self, t: float) -> float:
        return min(max((2 * t - self.start - self.end) / (self.end - self.start), -1.0), 1.0)

    def terms(self, t: float) -> Terms:
        weights, first = np.cos(_ORDERS * math.acos(self._place(t))) @ _TO_COEFFICIENTS, self.nodes[0]
        values = {
            name: (weights @ rows.reshape(len(rows), -1)).reshape(rows.shape[1:]) for name, rows in self.fields.items()
        }
        couplings, channels, fields = first.couplings, first.snapshot.channels, first.fast_fields
        if "channels" in values:
            channels = tuple(values["channels"])
            couplings, fields = (
                couplings.like(channels, list(values["terms"])),
                dict(zip(fields, values["fields"], strict=True)),
            )
        jumps = tuple((rate, jump) for rate, (_, jump) in zip(values["rates"], first.snapshot.lindblad, strict=True))
        snapshot = Snapshot(values["hamiltonian"], channels, jumps)
        return Terms(
            values["free"], couplings, snapshot, values.get("lindblad"), fields, mixture=Mixture(self.nodes, weights)
        )

    def rate_of_change(self, t: float) -> Snapshot:
        slopes = chebyshev.chebval(self._place(t), chebyshev.chebder(_TO_COEFFICIENTS)) * 2 / (self.end - self.start)
        return Snapshot.combination(slopes, [node.snapshot for node in self.nodes])


def _arrays(terms: Terms) -> dict[str, object]:
    now = terms.snapshot
    arrays = {"hamiltonian": now.hamiltonian, "free": terms.free, "rates": [rate for rate, _ in now.lindblad]}
    coupled = {"channels": now.channels, "terms": terms.couplings.terms, "fields": list(terms.fast_fields.values())}
    return arrays | coupled | ({} if terms.lindblad is None else {"lindblad": terms.lindblad})
