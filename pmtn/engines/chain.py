"""The joint state as a matrix product state, under TEBD or TDVP."""

import math
from collections.abc import Sequence
from typing import ClassVar, cast

from pmtn.engines import interpolation
from pmtn.engines.engine import BYTES_PER_ENTRY, Engine, SystemState
from pmtn.methods.choices import TDVP, TEBD, TensorMethod
from pmtn.methods.linked import LinkedTDVP, LinkedTEBD
from pmtn.methods.step_control import Extrapolated, FixedSteps, Kernel
from pmtn.methods.stepper import Stepper
from pmtn.network.joint import Chain, Joint
from pmtn.network.site import Site
from pmtn.network.truncation import Truncation
from pmtn.support import checks
from pmtn.tuning import steps

_COPIES_OF_A_CHAIN = 20  # that a step holds at once


class ChainEngine(Engine):
    stencil = interpolation.EVEN
    kernels: ClassVar[dict[type, type[Kernel]]] = {TEBD: LinkedTEBD, TDVP: LinkedTDVP}

    @property
    def _method(self) -> TensorMethod:
        return cast(TensorMethod, self.settings.method)

    def _new_stepper(self) -> Stepper[Joint]:
        self._require_room_for_superoperators()
        settings, horizon = self.settings, self.settings.scales.horizon
        kernel = next(kernel for kind, kernel in self.kernels.items() if isinstance(self._method, kind))
        if self._method.dt is not None:
            return cast(Stepper[Joint], FixedSteps(kernel(), self._method.dt, self.truncation, self.recorded))
        adaptive = Extrapolated(
            kernel,
            step_tol=settings.step_tol,
            phase=settings.step_phase,
            longest=steps.LARGEST_REVIVAL / max(self._layout.revival_rate(horizon), 1e-300),
            plain_tol=steps.PLAIN_STEPS * settings.precision / horizon,
            truncation=self.truncation,
        )
        return cast(Stepper[Joint], adaptive)

    def _sites(self) -> list[Site]:
        return self._layout.for_chain()

    def product_state(self, start: SystemState) -> Joint:
        return Chain.product(self._system_vector(start), self.first_sites())

    def adopted(self, joint: Joint) -> Joint:
        return joint.as_chain()

    def truncation(self, joint: Joint) -> Truncation:
        """The bonds may all grow alike, until they fill the memory."""
        growth = math.sqrt(checks.memory_limit() / 16 / _COPIES_OF_A_CHAIN / joint.size)
        room = max(int(growth * max(joint.bonds, default=1)), self._size)
        return Truncation(self._method.svd_tol or 0.0, min(self._method.max_bond or room, room))

    def _has_room(self, sites: Sequence[Site], larger: Site) -> bool:
        fits = BYTES_PER_ENTRY * self._size * larger.dimension <= checks.memory_limit()
        return fits and larger.dimension <= larger.largest_dimension

    def _first_phase(self) -> float:
        return self.settings.step_tol ** (1 / 3) / 2

    @property
    def interpolation_error(self) -> float:
        return self.settings.precision / 3
