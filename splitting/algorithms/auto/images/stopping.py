"""One run of the iteration on images: when it has converged, and when it gives up."""

import math
from collections.abc import Iterator

from splitting._checks import norm
from splitting.algorithms.auto.images.form import ImageForm
from splitting.algorithms.auto.images.iteration import ImageADMM
from splitting.algorithms.auto.images.scaling import ImageScaling
from splitting.algorithms.core.driver import Progress
from splitting.algorithms.termination.criteria import KKTErrors
from splitting.algorithms.termination.scales import ResidualScales
from splitting.algorithms.termination.status import Status
from splitting.algorithms.termination.tolerances import Tolerances
from splitting.operators.bases import Cosines, Entries, Fourier, Orthogonal
from splitting.problem import Iterate, PointLike

FIRST_STALL_TEST = 512  # iterations, before which σ is still settling
USEFUL_REDUCTION, EARLY_STEPS = 1e-3, 10  # of the residual of the first steps, for a warm start
TEST_COST, IMAGE_TEST_SPACING = 8, 16  # a failed test waits its cost in steps, and k over this
REST_MARGIN = 1e3  # times the operators' rounding, the longest move of a point at rest
SOLVES = {
    Entries: "a diagonal solve",
    Cosines: "a DCT solve",
    Fourier: "an FFT solve",
    Orthogonal: "a solve by an orthogonal transform",
}


class ImageRun:
    """The iterates and their stopping test. It finds no certificate; a stalled run ends.

    `start` moves on with the run, so that no old image is kept.
    """

    def __init__(self, form: ImageForm, start: PointLike | None, tol: float) -> None:
        self.form, self.problem, self.tol = form, form.problem, tol
        self.start = form.first_point(start)
        self.method = f"relaxed ADMM with {SOLVES[type(form.basis)]}"
        self._residuals: list[float] = []
        self._next_test, self._tested_residual = 1, math.inf

    @property
    def has_advanced(self) -> bool:
        """Whether the run has left a useful point. On a problem with no solution it does not."""
        early = self._residuals[:EARLY_STEPS]
        return bool(early) and self._residuals[-1] < USEFUL_REDUCTION * max(early)

    def iterates(self) -> Iterator[Progress]:
        for u, sigma, residual in ImageADMM(self.form, self.start).steps():
            if self._has_stalled():
                return
            self._residuals.append(residual)
            yield Progress(u, sigma)

    def _has_stalled(self) -> bool:
        """At a power of two, the last three quarters of the run have not halved the residual."""
        k = len(self._residuals)
        if k < FIRST_STALL_TEST or k.bit_count() > 1:
            return False
        return not min(self._residuals) < 0.5 * min(self._residuals[: k // 4])

    def observe(self, u: Iterate) -> float | None:
        if not self._residuals[-1] < math.inf:
            return None
        self._last_y, self.start = self.start.y, u
        return self._residuals[-1]

    def verdict(self, may_stop: bool, direction: Iterate | None) -> Status | None:
        k, residual = len(self._residuals), self._residuals[-1]
        is_due = k >= self._next_test or residual < self._tested_residual / 2
        if not is_due or not (residual < self.tol or self._is_at_rest(k)):
            return None
        self._next_test, self._tested_residual = k + TEST_COST + k // IMAGE_TEST_SPACING, residual
        at = ResidualScales(ImageScaling(self.form), self.start)
        if not self.tol > at.rounding:
            return None
        # The worst of so many pixels needs the wide margins, but the gap does not.
        wide, narrow = (Tolerances.of(self.tol, strict) for strict in (False, True))
        errors = KKTErrors(at, wide._replace(gap=narrow.gap))
        ahead = k * norm(self.start.y - self._last_y) / math.sqrt(self._last_y.size)
        return Status.converged if errors.are_small() and errors.is_small_move(ahead) else None

    def _is_at_rest(self, k: int) -> bool:
        """Rounding alone can keep (5.7) above the tolerance, as it does in float32."""
        y, rounding = self.start.y, REST_MARGIN * self.form.noise
        return k % IMAGE_TEST_SPACING == 0 and norm(y - self._last_y) <= rounding * norm(y)
