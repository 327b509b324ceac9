"""Units for the stopping test on images, with one number for each term.

That is enough where all columns are alike, and it takes a few images' memory, not hundreds.
"""

import math
import operator

import numpy as np

from splitting._checks import Array, norm
from splitting.algorithms.auto.images.form import ImageForm
from splitting.algorithms.termination.scaling import Part
from splitting.prox.core import Step


class ImageScaling:
    """y has the unit 1, and the rows of a term q(Ly) have the mean gain of L."""

    def __init__(self, form: ImageForm) -> None:
        self.problem = form.problem
        self.gains = [math.sqrt(term.symbol.mean()) for term in form.terms]
        y, curvature = form.problem.y, float(form.curvature.mean())
        self.parts = [Part(y.prox, 0, slice(0, y.size), 1.0, curvature, _rms)]
        for term, gain in zip(form.terms, self.gains, strict=True):
            self.parts.append(Part(term.q, 1, term.rows, gain, 0.0, _rms))
        if not form.terms:  # then z is the one number in 0·y − z = 0
            self.parts.append(Part(form.problem.z.prox, 1, slice(0, 1), 1.0, 0.0, _rms))
        counts = [term.L.shape[0] for term in form.terms]
        is_even = len(counts) < 2
        self.rows = max(self.gains, default=1.0) if is_even else np.repeat(self.gains, counts)

    def row_sizes(self, y: Array, z: Array) -> Array:
        return np.abs(z) + self.rows * _rms(y)

    def column_sizes(self, x: Array) -> list[Step]:
        sizes = [_rms(x[part.at]) for part in self.parts[1:]]
        # With no terms there is no gain, though x has one entry.
        return [sum(map(operator.mul, self.gains, sizes, strict=False), 0.0), *sizes]


def _rms(v: Step) -> float:
    return norm(np.ravel(v)) / math.sqrt(np.size(v))
