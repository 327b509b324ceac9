"""Linear solves with a matrix whose symmetric part is positive definite."""

from collections.abc import Callable
from functools import partial

from scipy import linalg

from splitting._checks import Array
from splitting.operators.classes import Operator, dense
from splitting.operators.solve import linear_solver
from splitting.operators.structure import fits_dense, gram, is_self_adjoint


def nonsymmetric_solver(M: Operator) -> Callable[[Array], Array]:
    """The function b ↦ M⁻¹b."""
    if is_self_adjoint(M):
        return linear_solver(M)
    if fits_dense(M, M.shape[0]):
        return partial(linalg.lu_solve, linalg.lu_factor(dense(M)), check_finite=False)
    return partial(_by_normal_equations, M, linear_solver(gram(M)))


def _by_normal_equations(M: Operator, solve: Callable[[Array], Array], b: Array) -> Array:
    return solve(M._rmatvec(b))
