"""Linear maps whose gain lies between two numbers."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from splitting import _checks
from splitting._checks import Array
from splitting.verify.rationals import exact_text


@dataclass(frozen=True)
class Linear:
    """The linear maps L with least·‖v‖ ≤ ‖Lv‖ ≤ norm·‖v‖ for every v.

    In `TwoBlock`, L is the A or the B of (1.1), which acts on the multiplier. So a positive `least`
    says that the block's own map, A* or B*, is onto, which is what a linear rate needs.

    Parameters
    ----------
    least : float, default 0.0
        The lower bound, at most `norm`.
    norm : float, default inf
        The upper bound.

    Examples
    --------
    >>> from splitting import verify
    >>> family = verify.TwoBlock(A=verify.Linear(least=0.5, norm=1))
    """

    least: float = 0.0
    norm: float = math.inf

    def __post_init__(self) -> None:
        least, norm = _checks.nonnegative(self.least, "least"), _checks.bound(self.norm, "norm")
        if least > norm:
            raise ValueError(f"least must be at most norm, got {least:g} and {norm:g}")
        vars(self).update(least=least, norm=norm)

    def hypotheses(self, letter: str) -> Iterator[str]:
        """The sentences which say that the map of this name belongs to the class."""
        if self.least:
            yield f"‖{letter}v‖ ≥ {exact_text(self.least)}‖v‖ for every v"
        if self.norm < math.inf:
            yield f"‖{letter}‖ ≤ {exact_text(self.norm)}"

    def nearest(self, matrix: Array) -> Array:
        """A member's adjoint that is like this matrix, and attains `norm` as the hardest cases do.

        If `least` is positive, the matrix must be no taller than it is wide.
        """
        if self.norm < math.inf:
            matrix = matrix if matrix.any() else np.eye(*matrix.shape)
            matrix = matrix / np.linalg.norm(matrix, 2) * self.norm
        if not self.least:
            return matrix
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
        return matrix if values.min() >= self.least else left * values.clip(self.least) @ right
