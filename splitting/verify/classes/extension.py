"""An operator of a class through given points: a matrix if one will do, or else by Kirszbraun.

One indefinite inequality says that ‖n‖ ≤ ‖p‖, for two combinations p and n of a point and its
value. So the graph is that of a nonexpansive map p ↦ n. Azagra, Le Gruyer and Mudarra (2021)
extend such a map as a partial gradient of a smooth function, which is a Moreau envelope here.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from splitting import _checks, monotone, prox
from splitting._budget import checkpoint
from splitting._checks import Array, norm
from splitting.verify.classes import multipliers
from splitting.verify.classes.inequality import PairSlack
from splitting.verify.classes.members import NoResolvent, affine_member

LINEAR_FIT_TOL = 1e-4  # relative; a matrix that misses the values by more is another operator
SHRINKINGS = (0.0, 1e-6, 1e-4, 1e-2, 0.1)  # toward the middle of the class, to undo rounding
CONTRACTION_TOL = 1e-15  # the relative step at which the search for a resolvent's point ends
MAX_CONTRACTION_STEPS = 100_000


def operator_through(
    slacks: Sequence[PairSlack], points: Array, values: Array, decimals: int
) -> monotone.MonotoneOperator | None:
    """Rows are points. Two inequalities need not have a common extension, but may have a matrix."""
    middle = [a.real for a in multipliers.admissible(tuple(slacks), real=False) if not a.imag]
    if (
        middle
        and (M := _matrix(slacks, points, values, float(np.median(middle)), decimals)) is not None
    ):
        return affine_member(M)
    (slack, *others) = slacks
    form = np.array([[slack.dd, slack.gd / 2], [slack.gd / 2, slack.gg]], dtype=float)
    (low, high), axes = np.linalg.eigh(form)
    if others or not low < 0 < high:
        return None
    mixing = np.array([high**0.5 * axes[:, 1], (-low) ** 0.5 * axes[:, 0]])
    p, n = np.tensordot(mixing, [points, values], 1)
    return KirszbraunExtension(p, n, np.linalg.inv(mixing))


def _matrix(
    slacks: Sequence[PairSlack], points: Array, values: Array, middle: float, decimals: int
) -> Array | None:
    """Off the points' span it is `middle` times I, and it couples the two parts skewly."""
    inverse = np.linalg.pinv(points.T, rcond=LINEAR_FIT_TOL)
    fitted, rest = values.T @ inverse, np.eye(points.shape[1]) - points.T @ inverse
    M = fitted - fitted.T @ rest + middle * rest
    if np.linalg.norm(M @ points.T - values.T) > LINEAR_FIT_TOL * np.linalg.norm(values):
        return None
    centre = middle * np.eye(len(M))
    tried = (np.round(M + share * (centre - M), decimals) + 0.0 for share in SHRINKINGS)
    return next((each for each in tried if multipliers.is_member(slacks, each)), None)


class KirszbraunExtension(monotone.MonotoneOperator):
    """The operator whose graph is `mixing` @ (p, Np), for a nonexpansive N with N0 = 0.

    N takes the rows of `inputs` to those of `outputs`, if any nonexpansive map does.
    """

    def __init__(self, inputs: ArrayLike, outputs: ArrayLike, mixing: ArrayLike) -> None:
        self.inputs = _checks.real(inputs, "inputs")
        self.outputs = _checks.real(outputs, "outputs")
        self.mixing = _checks.real(mixing, "mixing")
        self.size = self.inputs.shape[1]
        # H + ½‖·‖² is convex and 2-smooth, where H is 0 at each (p, 0) with the gradient (0, n).
        slopes = np.hstack([self.inputs, self.outputs])
        self._pieces = prox.MaxAffine(slopes, (self.outputs**2 - self.inputs**2).sum(axis=1) / 4)
        self._origin = self._partial_gradient(np.zeros(self.size))

    def _partial_gradient(self, p: Array) -> Array:
        """Of the envelope, in the second half of its variables, at (p, 0)."""
        return -2 * self._pieces._prox(np.append(p, 0 * p), 0.5)[p.size :]

    def _on_graph(self, v: Array, step: float) -> Array:
        """The point and the value for which point + step·value = v."""
        own, other = self.mixing[0] + step * self.mixing[1]
        if not abs(other) < abs(own):
            raise NoResolvent(f"this operator has no resolvent at the step {step:g}")
        p = v / own
        for _ in range(MAX_CONTRACTION_STEPS):
            checkpoint(1)
            n = self._partial_gradient(p) - self._origin
            previous, p = p, (v - other * n) / own
            if not norm(p - previous) > CONTRACTION_TOL * (norm(p) + np.abs(self.inputs).max()):
                return self.mixing @ np.array([p, n])
        raise NoResolvent(f"the resolvent at the step {step:g} was not found")

    def _apply(self, v: Array) -> Array:
        return np.asarray(self._on_graph(v, 0.0)[1])

    def _resolvent(self, v: Array, step: float) -> Array:
        return np.asarray(self._on_graph(v, step)[0])
