"""A composite problem term by term, with a majorant of each operator in one fast basis."""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from splitting._checks import Array, norm
from splitting.operators.bases import Basis, Entries
from splitting.operators.blocks import slices
from splitting.operators.classes import PROBED_LIMIT, Grid, Operator, Sum, terms_of
from splitting.operators.scaling import diagonal_of
from splitting.operators.spectra import bound
from splitting.operators.stencils import Stencil
from splitting.operators.structure import gram
from splitting.operators.symbols import common_basis, has_even_columns, known_bound, symbol
from splitting.problem import Iterate, PointLike, Problem, all_blocks
from splitting.prox import L1, L21, Prox, Stack
from splitting.prox.calculus import Scaled, is_known_convex
from splitting.prox.moduli import Moduli

MAX_WEIGHT_RATIO = 30  # between a data term's weights, past which a diagonal metric does better
MAX_COLUMN_RATIO = 1e6  # between squared column norms, past which a problem needs equilibration
BACKGROUND_FIT = 0.1  # the most of the gradient that a constant start may leave unexplained
BACKGROUND_MARGIN = 1e3  # times the rounding, the least: an exact fit would give the test no scale


class ImageTerm(NamedTuple):
    """The term q(Ly), which has these rows of z and x. LᵀL is at most the symbol."""

    q: Prox
    L: Operator
    rows: slice
    symbol: Array


class ImageForm:
    """min h(y) + p(y) + Σ q(Ly), where Σ̂ is at most the symbol `curvature`."""

    def __init__(
        self, problem: Problem, basis: Basis, curvature: Array, terms: list[ImageTerm]
    ) -> None:
        self.problem, self.basis, self.curvature, self.terms = problem, basis, curvature, terms

    @classmethod
    def of(cls, problem: Problem) -> Self | None:
        """None for a problem that is better equilibrated: small, of matrices, or badly scaled."""
        if not _is_candidate(problem):
            return None
        y, z = problem.y, problem.z
        grid = Grid(problem.grid[: len(problem.grid) - problem.is_complex], problem.is_complex)
        is_array = len(grid.shape) > 1
        if y.A.is_explicit and y.majorant.is_explicit and not is_array:
            return None
        terms = _terms(y.A, z.prox) if z.has_prox else []
        ops = [y.majorant, *(gram(L) for _, L, _ in terms)]
        basis = Entries() if _has_spread_weights(y.majorant) else common_basis(ops, grid)
        if not all(_has_bound(op, basis, is_array) for op in ops):
            return None
        # A lone total variation fills in a pixel of tiny weight as it does a missing one.
        is_inpainting = len(terms) == 1 and not y.has_prox and _is_plain_variation(*terms[0][:2])
        if not all(_is_even(op, basis) for op in ops[is_inpainting:]):
            return None
        curvature, *symbols = (bound(op, basis) for op in ops)
        if not all(0 < values.max() < np.inf for values in symbols):
            return None
        is_exact = curvature.ndim and (own := symbol(y.majorant, basis)) and own.is_exact
        if not (terms or is_exact):  # proximal gradient steps do as well, and accelerate
            return None
        pairs = zip(terms, symbols, strict=True)
        return cls(problem, basis, curvature, [ImageTerm(*term, values) for term, values in pairs])

    def first_point(self, start: PointLike | None) -> Iterate:
        return self.problem.point(self._background() if start is None else start, "start")

    def _background(self) -> Array | None:
        """A constant y that nearly fits the data, if there is one, as for temperatures in kelvin.

        From zero, the way to it would dwarf the image's own contrast and mislead the choice of σ.
        """
        block = self.problem.y
        if not block.smooth.quadratic or self.problem.is_complex:
            return None
        ones = np.ones(block.size)
        slope, rise = block.smooth._gradient(0 * ones), block.majorant._matvec(ones)
        level = -slope.sum() / (rise.sum() or np.inf)
        left = norm(slope + level * rise) / (norm(slope) or 1.0)
        return level * ones if BACKGROUND_MARGIN * self.noise < left < BACKGROUND_FIT else None

    @cached_property
    def noise(self) -> float:
        """The relative rounding of the coarsest operator."""
        return max(self.problem.y.A.noise, self.problem.y.majorant.noise)


def _is_candidate(problem: Problem) -> bool:
    """Convex, composite, and too large for the other strategies to factor whatever it holds."""
    y, z = problem.y, problem.z
    if len(all_blocks(problem)) > 2 or y.size <= PROBED_LIMIT:
        return False
    has_only_p = y.has_prox and z.size == 1 and not terms_of(y.A)
    is_convex = is_known_convex(y.prox) and is_known_convex(z.prox)
    return (z.has_prox or has_only_p) and is_convex and problem.is_composite


def _terms(A: Operator, q: Prox) -> list[tuple[Prox, Operator, slice]]:
    """The parts of a stack, each with its rows of A; or q whole, if an atom spans two parts."""
    whole: list[tuple[Prox, Operator, slice]] = [(q, A, slice(0, A.shape[0]))]
    if type(q) is not Stack:
        return whole
    terms: list[tuple[Prox, Operator, slice]] = []
    for part, rows in zip(q.terms, slices(q.sizes), strict=True):
        inside = [t for t in terms_of(A) if rows.start <= t.row and t.rows.stop <= rows.stop]
        moved = [term._replace(row=term.row - rows.start) for term in inside]
        terms.append((part, Sum((rows.stop - rows.start, A.shape[1]), moved), rows))
    is_complete = sum(len(terms_of(L)) for _, L, _ in terms) == len(terms_of(A))
    return terms if is_complete else whole


def _has_spread_weights(majorant: Operator) -> bool:
    """Whether it is a diagonal whose maximum, all that a symbol sees, would slow most entries."""
    found = symbol(majorant, Entries())
    if not (found and found.is_exact and found.values.ndim and found.values.any()):
        return False
    weights = found.values[found.values > 0]
    return bool(weights.max() > MAX_WEIGHT_RATIO * np.quantile(weights, 0.25))


def _has_bound(op: Operator, basis: Basis, is_array: bool) -> bool:
    """Whether it has a symbol, or else is a matrix-free map of an image."""
    return known_bound(op, basis) is not None or (is_array and not op.is_explicit)


def _is_plain_variation(q: Prox, L: Operator) -> bool:
    """Whether q(Ly) is a total variation with the same weight everywhere."""
    while isinstance(q, Moduli | Scaled):
        q = q.f
    is_plain = isinstance(q, L1 | L21) and q.size is None
    return is_plain and all(isinstance(term.atom, Stencil) for term in terms_of(L))


def _is_even(op: Operator, basis: Basis) -> bool:
    """Whether one number, or one symbol, does justice to all the columns."""
    if has_even_columns(op, basis):
        return True
    diagonal = diagonal_of(op)
    return bool(diagonal.max() <= MAX_COLUMN_RATIO * diagonal[diagonal > 0].min(initial=np.inf))
