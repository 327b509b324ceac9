"""One run of the iteration on images: when it has converged, and when it gives up."""

import math
from collections.abc import Iterator

from splitting._checks import norm
from splitting.algorithms.auto.images.accuracy import ImageAccuracy
from splitting.algorithms.auto.images.form import ImageForm
from splitting.algorithms.auto.images.iteration import ImageADMM
from splitting.algorithms.core.driver import Progress
from splitting.algorithms.core.result import Status
from splitting.operators.bases import Cosines, Entries, Fourier, Orthogonal
from splitting.problem import Iterate

PATIENCE = 512  # iterations, before which a run is never taken to have stalled
SOLVES = {
    Entries: "a diagonal solve",
    Cosines: "a DCT solve",
    Fourier: "an FFT solve",
    Orthogonal: "a solve by an orthogonal transform",
}


class ImagePlan:
    """Its only verdict is `converged`. If the run stalls, its course ends and it `has_given_up`.

    `start` moves on with the run, so that no old image is kept.
    """

    def __init__(self, form: ImageForm, start: Iterate, tol: float) -> None:
        self.form, self.problem, self.start, self.tol = form, form.problem, start, tol
        self.method = f"relaxed ADMM with {SOLVES[type(form.basis)]}"
        self.has_given_up = False
        self._residuals: list[float] = []
        self._next_test, self._tested = 1, math.inf

    @property
    def has_advanced(self) -> bool:
        """Whether the run has left a useful point. On a problem with no solution it does not."""
        return bool(self._residuals) and self._residuals[-1] < 1e-3 * max(self._residuals[:10])

    def course(self) -> Iterator[Progress]:
        for u, sigma, residual in ImageADMM(self.form, self.start).steps():
            if not residual < math.inf or self._has_stalled():
                self.has_given_up = True
                return
            self._residuals.append(residual)
            yield Progress(u, sigma)

    def _has_stalled(self) -> bool:
        k = len(self._residuals)
        if k < PATIENCE or k.bit_count() > 1:
            return False
        return not min(self._residuals) < 0.5 * min(self._residuals[: k // 4])

    def observe(self, u: Iterate) -> float:
        self._last_y, self._last_multiplier, self.start = self.start.y, norm(self.start.x), u
        return self._residuals[-1]

    def verdict(self, ripe: bool, ray: Iterate | None) -> Status | None:
        k, residual = len(self._residuals), self._residuals[-1]
        is_due = k >= self._next_test or residual < self._tested / 2
        if not is_due or not (residual < self.tol or self._is_at_rest(k)):
            return None
        self._next_test, self._tested = k + 2 + k // 16, residual
        at = ImageAccuracy(self.form, self.start, self.tol)
        return Status.converged if self._has_settled(k, at) and at.is_within() else None

    def _is_at_rest(self, k: int) -> bool:
        """Rounding alone can keep (5.7) above the tolerance, as it does in float32."""
        y = self.start.y
        return k % 16 == 0 and norm(y - self._last_y) <= 1e3 * self.form.noise * norm(y)

    def _has_settled(self, k: int, at: ImageAccuracy) -> bool:
        """A slow drift looks like a solution at any one time, but it adds up."""
        y, multiplier = self.start.y, norm(self.start.x)
        is_still = k * norm(y - self._last_y) <= 0.1 * (norm(y) + at.bend * math.sqrt(y.size))
        return is_still and k * (multiplier - self._last_multiplier) <= 0.1 * multiplier
