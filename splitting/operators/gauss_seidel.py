"""The symmetric Gauss–Seidel operator of (4.3)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from splitting._checks import Array, count
from splitting.operators.blocks import slices
from splitting.operators.classes import (
    Gram,
    Matrix,
    Operator,
    Product,
    Sum,
    Term,
    identity,
    terms_of,
)
from splitting.operators.convert import as_self_adjoint
from splitting.operators.solve import NotPositiveDefinite, linear_solver
from splitting.operators.structure import gram


def sgs(M: Any, sizes: Sequence[int]) -> Operator:
    """sGS(M) = M_u M_d⁻¹ M_u*, for the strictly upper and the diagonal blocks of M.

    Only the diagonal blocks are factored; the rest is reached through products with M.
    """
    sizes = [count(size, "sizes") for size in sizes]
    return SymmetricGaussSeidel(as_self_adjoint(M, "M", sum(sizes)), slices(sizes))


class SymmetricGaussSeidel(Operator):
    def __init__(self, M: Operator, parts: list[slice]) -> None:
        super().__init__(*M.shape)
        self.M, self.parts = M, parts[1:]  # M_u* has no first row, so M₁₁ is never inverted
        try:
            self.solvers = [linear_solver(_corner(M, part, part)) for part in self.parts]
        except NotPositiveDefinite:
            raise ValueError("the diagonal blocks of M must be positive definite") from None

    @property
    def noise(self) -> float:
        return self.M.noise

    def _matvec(self, x: Array) -> Array:
        out = np.zeros_like(x, dtype=float)
        for part, solve in zip(self.parts, self.solvers, strict=True):
            before, own = np.zeros_like(out), np.zeros_like(out)
            before[: part.start] = x[: part.start]
            own[part] = solve(self.M._matvec(before)[part])
            out[: part.start] += self.M._matvec(own)[: part.start]
        return out


def _corner(op: Operator, rows: slice, columns: slice) -> Operator:
    """op[rows, columns], keeping the structure of each term."""
    kept = []
    for term in terms_of(op):
        top, bottom = max(rows.start, term.row), min(rows.stop, term.rows.stop)
        left, right = max(columns.start, term.column), min(columns.stop, term.columns.stop)
        if top < bottom and left < right:
            down = slice(top - term.row, bottom - term.row)
            across = slice(left - term.column, right - term.column)
            part = _crop(term.atom, down, across)
            kept.append(Term(term.weight, part, top - rows.start, left - columns.start))
    return Sum((rows.stop - rows.start, columns.stop - columns.start), kept)


def _crop(atom: Operator, rows: slice, columns: slice) -> Operator:
    if (rows.stop - rows.start, columns.stop - columns.start) == atom.shape:
        return atom
    if isinstance(atom, Matrix):
        return Matrix(atom.A[rows, columns], precision=atom.precision)
    if isinstance(atom, Gram) and rows == columns:
        return gram(_corner(atom.factor, slice(0, atom.factor.shape[0]), columns))
    return Product(_embed(rows, atom.shape[0]).H, Product(atom, _embed(columns, atom.shape[1])))


def _embed(part: slice, size: int) -> Operator:
    width = part.stop - part.start
    return Sum((size, width), [Term(1.0, identity(width), part.start)])
