"""New prox maps from old ones: `Stack`, and the rules behind the methods of `Prox`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from splitting import _checks
from splitting._checks import Array
from splitting.operators.blocks import slices
from splitting.prox.base import Prox, Step, as_prox
from splitting.prox.core import (
    Conjugate,
    Derived,
    EachPair,
    Envelope,
    Precompose,
    Scaled,
    Shift,
    Tilt,
)

__all__ = [
    "Conjugate",
    "Derived",
    "EachPair",
    "Envelope",
    "Precompose",
    "Scaled",
    "Shift",
    "Stack",
    "Tilt",
]


class Stack(Prox, builtin=True):
    """f₁(v₁) + f₂(v₂) + …, on consecutive pieces of v of the given sizes."""

    def __init__(self, terms: Sequence[Any], sizes: Sequence[int]) -> None:
        self.terms = [as_prox(f, "each of terms") for f in terms]
        self.sizes = [_checks.count(size, "sizes") for size in sizes]
        if not self.terms or len(self.terms) != len(self.sizes):
            raise ValueError(f"got {len(self.terms)} terms and {len(self.sizes)} sizes")
        for number, (f, size) in enumerate(zip(self.terms, self.sizes, strict=True)):
            f.check_size(size, f"piece {number} of sizes")
        self._pieces = list(zip(self.terms, slices(self.sizes), strict=True))
        self.size = sum(self.sizes)
        self.separable = all(f.separable for f in self.terms)
        self.homogeneous = all(f.homogeneous for f in self.terms)
        self.convex = all(f.convex for f in self.terms)
        self.prox_error = max(f.prox_error for f in self.terms)
        self.has_complex_data = any(f.has_complex_data for f in self.terms)

    def on_complex(self) -> Prox:
        return Stack([f._twin for f in self.terms], [2 * size for size in self.sizes])

    def _value(self, v: Array) -> float:
        return sum(f._value(v[part]) for f, part in self._pieces)

    def _prox(self, v: Array, step: Step) -> Array:
        varies = isinstance(step, np.ndarray)
        steps: Any = step
        return np.concatenate(
            [f._prox(v[part], steps[part] if varies else step) for f, part in self._pieces]
        )

    def _conjugate_value(self, v: Array) -> float:
        return sum(f._conjugate_value(v[part]) for f, part in self._pieces)
