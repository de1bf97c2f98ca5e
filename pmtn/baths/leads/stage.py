"""What a lead's environments and exponents share."""

import numpy as np
from numpy.typing import ArrayLike

from pmtn.baths.stage import Stage
from pmtn.support import checks
from pmtn.support.types import Array


class LeadStage(Stage):
    """It acts through two functions, with the Fermi function f and the chemical potential `mu`.

    C+(t) = int dw/2pi Gamma f exp(iwt) and C-(t) = int dw/2pi Gamma (1 - f) exp(-iwt). `correlation` is C-.
    """

    mu: float | None

    @property
    def origin(self) -> float:
        """The frequency around which both vary slowly."""
        return self.mu or 0.0

    def envelopes(self, times: Array) -> Array:
        """C+ and the conjugate of C- as rows, over exp(i origin t); on a flat array of times, none negative."""
        raise NotImplementedError

    def _correlation(self, times: Array) -> Array:
        return (self.envelopes(times)[1] * np.exp(1j * self.origin * times)).conj()

    def correlation_minus(self, t: ArrayLike) -> Array:
        """C-(t), with which the lead takes particles up."""
        return self.correlation(t)

    def correlation_plus(self, t: ArrayLike) -> Array:
        """C+(t), with which it gives them off."""
        times = checks.number_array("t", t, real=True)
        delays = np.abs(times).ravel()
        values = (self.envelopes(delays)[0] * np.exp(1j * self.origin * delays)).reshape(times.shape)
        return np.where(times < 0, values.conj(), values)[()]
