"""The symmetric Gauss–Seidel operator of (4.3)."""

from collections.abc import Sequence

import numpy as np

from splitting._checks import Array, count
from splitting.operators import classes
from splitting.operators.blocks import slices
from splitting.operators.classes import Gram, Matrix, Operator, Product, Sum, Term, terms_of
from splitting.operators.convert import OperatorLike, as_self_adjoint
from splitting.operators.solve import NotPositiveDefinite, linear_solver
from splitting.operators.structure import gram


def sgs(M: OperatorLike, sizes: Sequence[int]) -> Operator:
    """Return the symmetric Gauss–Seidel operator of a symmetric block matrix.

    Write M = M_u + M_d + M_uᵀ, where M_d is the block diagonal and M_u lies strictly above it.
    Then, as in (4.3) of Zhang, Wu and Zhang::

        sGS(M) = M_u M_d⁻¹ M_uᵀ.

    A backward and a forward Gauss–Seidel sweep over the blocks of a quadratic with Hessian M are
    together one exact minimisation with this proximal term.

    Parameters
    ----------
    M : array_like, sparse matrix, or SciPy or pylops operator
        A symmetric operator. Only its diagonal blocks are factored; the rest is reached through
        products with M.
    sizes : sequence of int
        The sizes of the blocks, which add up to the order of M.

    Returns
    -------
    Operator
        sGS(M), which is positive semidefinite.

    Raises
    ------
    ValueError
        If M is not symmetric, or a diagonal block after the first is not positive definite.

    Examples
    --------
    >>> from splitting.operators import sgs
    >>> sgs([[3, 2], [2, 4]], sizes=[1, 1]).todense()
    array([[1., 0.],
           [0., 0.]])
    """
    sizes = [count(size, "sizes") for size in sizes]
    return SymmetricGaussSeidel(as_self_adjoint(M, "M", sum(sizes)), slices(sizes))


class SymmetricGaussSeidel(Operator):
    """sGS(M), for the blocks that lie at `parts`."""

    def __init__(self, M: Operator, parts: list[slice]) -> None:
        super().__init__(*M.shape)
        self.M, self.parts = M, parts[1:]  # M_u* has no first row, so M₁₁ is never inverted
        self.noise = self.precision = M.noise
        try:
            self.solvers = [linear_solver(_submatrix(M, part, part)) for part in self.parts]
        except NotPositiveDefinite:
            raise ValueError("the diagonal blocks of M must be positive definite") from None

    def _matvec(self, x: Array) -> Array:
        out = np.zeros_like(x, dtype=float)
        for part, solve in zip(self.parts, self.solvers, strict=True):
            before, own = np.zeros_like(out), np.zeros_like(out)
            before[: part.start] = x[: part.start]
            own[part] = solve(self.M._matvec(before)[part])
            out[: part.start] += self.M._matvec(own)[: part.start]
        return out


def _submatrix(op: Operator, rows: slice, columns: slice) -> Operator:
    """op[rows, columns], keeping the structure of each term."""
    kept = []
    for term in terms_of(op):
        top, bottom = max(rows.start, term.row), min(rows.stop, term.rows.stop)
        left, right = max(columns.start, term.column), min(columns.stop, term.columns.stop)
        if top < bottom and left < right:
            down = slice(top - term.row, bottom - term.row)
            across = slice(left - term.column, right - term.column)
            part = _submatrix_of_atom(term.atom, down, across)
            kept.append(Term(term.weight, part, top - rows.start, left - columns.start))
    return Sum((rows.stop - rows.start, columns.stop - columns.start), kept)


def _submatrix_of_atom(atom: Operator, rows: slice, columns: slice) -> Operator:
    if (rows.stop - rows.start, columns.stop - columns.start) == atom.shape:
        return atom
    if isinstance(atom, Matrix):
        return Matrix(atom.A[rows, columns], precision=atom.precision)
    if isinstance(atom, Gram) and rows == columns:
        return gram(_submatrix(atom.factor, slice(0, atom.factor.shape[0]), columns))
    return Product(_embed(rows, atom.shape[0]).H, Product(atom, _embed(columns, atom.shape[1])))


def _embed(part: slice, size: int) -> Operator:
    """The map that puts its argument at `part` of a vector of zeros."""
    width = part.stop - part.start
    return Sum((size, width), [Term(1.0, classes.identity(width), part.start)])
