"""The joint state as one vector."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import cast

from pmtn.engines import interpolation
from pmtn.engines.engine import BYTES_PER_ENTRY, Engine, SystemState
from pmtn.engines.passes import Indicators
from pmtn.engines.smooth_drives import SmoothDrives
from pmtn.methods.exact import ExactStepper
from pmtn.methods.stepper import Stepper
from pmtn.model.dynamics import Snapshot
from pmtn.model.schedule import Piece
from pmtn.network.equations import Equations, unknowns_solved_exactly
from pmtn.network.joint import Dense, Joint
from pmtn.network.site import Site
from pmtn.network.whole_generator import WholeGenerator
from pmtn.sites.embedding import Terms
from pmtn.strategy.obstacles import Blocked, Obstacle
from pmtn.support import checks
from pmtn.tuning import choices, drives, steady_states


class VectorEngine(Engine):
    stencil = interpolation.CHEBYSHEV

    def _new_stepper(self) -> Stepper[Joint]:
        self._require_room_for_superoperators()
        return cast(Stepper[Joint], ExactStepper(self.settings.step_tol / self.settings.scales.horizon))

    @cached_property
    def _smooth_drives(self) -> SmoothDrives | None:
        is_small = self.problem.levels <= drives.MOST_INTERPOLATED_LEVELS and not self.embedding.is_sparse
        entries = self._size**2 * (2 + 3 * len(self.settings.scales.norms))
        return SmoothDrives(self._new_terms, entries) if is_small else None

    def terms(self, t: float, piece: Piece | None = None) -> Terms:
        if piece is not None and not piece.constant and self._smooth_drives is not None:
            early, first = piece.in_first_period(t)
            if (panel := self._smooth_drives.panel_at(early, first)) is not None:
                return panel.terms(early)
        return super().terms(t, piece)

    def rate_of_change(self, t: float, piece: Piece) -> Snapshot | None:
        if not piece.constant and self._smooth_drives is not None:
            early, first = piece.in_first_period(t)
            if (panel := self._smooth_drives.panel_at(early, first)) is not None:
                return panel.rate_of_change(early)
        return super().rate_of_change(t, piece)

    def _sites(self) -> list[Site]:
        return self._layout.for_whole_vector()

    def _bytes(self, sites: Sequence[Site]) -> int:
        return BYTES_PER_ENTRY * self._size * math.prod(site.dimension for site in sites)

    def _require_room(self, sites: Sequence[Site]) -> None:
        if self.limits.may_outgrow and self._bytes(sites) > checks.memory_limit():
            raise Blocked(Obstacle.LARGE_VECTOR)
        checks.fits_in_memory("Exact()", self._bytes(sites), "use TEBD() or smaller cutoffs")

    def product_state(self, start: SystemState) -> Joint:
        self._require_room(sites := self.first_sites())
        return Dense.product(self._system_vector(start), sites)

    def adopted(self, joint: Joint) -> Joint:
        self._require_room(joint.sites)
        return joint.as_dense()

    def _has_room(self, sites: Sequence[Site], larger: Site) -> bool:
        fits, dimension = self._bytes(sites) <= checks.memory_limit(), math.prod(site.dimension for site in sites)
        if not self.limits.may_outgrow:
            return fits
        is_small = fits and dimension <= max(site.largest_dimension for site in sites)
        is_large = self._size * dimension > choices.LARGEST_GROWN_PRODUCT
        is_compressible = is_large and (len(sites) > 1 or self._layout.lines > choices.FEW_LINES)
        if is_small and not is_compressible:
            return True
        if self._layout.cancels_across_sites:  # A chain would truncate what has to cancel.
            return is_small
        raise Blocked(Obstacle.LARGE_VECTOR)

    def equations(self, joint: Joint) -> Equations | None:
        if unknowns_solved_exactly(joint.sites, self._size) > steady_states.LARGEST_FACTORIZATION:
            return None
        return self.linear_form(joint)

    def linear_form(self, joint: Joint) -> Equations:
        """Return the constant generator on the entries of `joint`."""
        terms = self.terms(0.0)
        return Equations.on_sites(WholeGenerator(joint.sites, terms).matrix(terms, with_system=True), joint.sites)

    def _first_phase(self) -> float:
        return 1.0

    @property
    def interpolation_error(self) -> float:
        return self.settings.step_tol

    @staticmethod
    def unseen_error(indicators: Indicators) -> float:
        return indicators.step_error
