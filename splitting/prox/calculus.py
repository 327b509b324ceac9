"""New prox terms from old ones: `Stack`, and the classes that the methods of `Prox` return."""

from collections.abc import Sequence

import numpy as np

from splitting import _checks
from splitting._checks import Array
from splitting.operators.blocks import slices
from splitting.prox.core import Conjugate as Conjugate
from splitting.prox.core import Derived as Derived
from splitting.prox.core import EachPair as EachPair
from splitting.prox.core import Envelope as Envelope
from splitting.prox.core import Precompose as Precompose
from splitting.prox.core import Prox, Step
from splitting.prox.core import Scaled as Scaled
from splitting.prox.core import Shift as Shift
from splitting.prox.core import Tilt as Tilt
from splitting.prox.foreign import ComplexForeign, Foreign, ProxLike, as_prox
from splitting.terms import complex_form


class Stack(Prox, builtin=True):
    """The separable sum f₁(v₁) + f₂(v₂) + …, where v₁, v₂, … are consecutive pieces of v.

    Parameters
    ----------
    terms : sequence of Prox
        The term of each piece. PyProximal's operators are accepted too.
    sizes : sequence of int
        The number of entries of each piece.

    Examples
    --------
    >>> from splitting import prox
    >>> prox.Stack([prox.L1(), prox.Zero()], [2, 1]).prox([3, 3, 3])
    array([2., 2., 3.])
    """

    def __init__(self, terms: Sequence[ProxLike], sizes: Sequence[int]) -> None:
        self.terms = [_unnested(as_prox(f, "each of terms")) for f in terms]
        self.sizes = [_checks.count(size, "sizes") for size in sizes]
        if not self.terms or len(self.terms) != len(self.sizes):
            raise ValueError(f"got {len(self.terms)} terms and {len(self.sizes)} sizes")
        for number, (f, size) in enumerate(zip(self.terms, self.sizes, strict=True)):
            f.check_size(size, f"piece {number} of sizes")
        self._pieces = list(zip(self.terms, slices(self.sizes), strict=True))
        self.size = sum(self.sizes)
        self.separable = all(f.separable for f in self.terms)
        self._copy_flags(*self.terms)

    def on_complex(self) -> Prox:
        return Stack([complex_form(f) for f in self.terms], [2 * size for size in self.sizes])

    def _value(self, v: Array) -> float:
        return sum(f._value(v[part]) for f, part in self._pieces)

    def _prox(self, v: Array, step: Step) -> Array:
        if isinstance(step, np.ndarray):
            return np.concatenate([f._prox(v[part], step[part]) for f, part in self._pieces])
        return np.concatenate([f._prox(v[part], step) for f, part in self._pieces])

    def _conjugate_value(self, v: Array) -> float:
        return sum(f._conjugate_value(v[part]) for f, part in self._pieces)


def _unnested(f: Prox) -> Prox:
    """A stack of stacks as one stack, so that a loop nests no deeper."""
    if type(f) is not Stack or Stack not in map(type, f.terms):
        return f
    terms, sizes = [], []
    for g, size in zip(f.terms, f.sizes, strict=True):
        terms += g.terms if type(g) is Stack else [g]
        sizes += g.sizes if type(g) is Stack else [size]
    return Stack(terms, sizes)


def is_known_convex(f: Prox) -> bool:
    """Whether f says that it is convex, or is made of PyProximal's plain convex terms."""
    if type(f) is Stack:
        return all(map(is_known_convex, f.terms))
    if isinstance(f, ComplexForeign | Scaled | Shift | Tilt | Precompose):
        return is_known_convex(f.f)
    return f.convex or (isinstance(f, Foreign) and f.is_plain_and_convex)
