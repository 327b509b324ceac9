"""Indicators of convex sets. The conjugate of each is its support function."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from splitting import _checks
from splitting._arrays import Shape, numeric, shaped
from splitting._checks import EPS, Array, norm
from splitting.operators.classes import DENSE_LIMIT, dense
from splitting.operators.convert import OperatorLike
from splitting.operators.pairs import real_form
from splitting.operators.solve import LinearSolver, is_positive_definite, linear_solver
from splitting.operators.structure import gram
from splitting.prox.core import MEMBERSHIP_TOL, Prox, Set, Step, indicator
from splitting.prox.kernels import clipped, unwrap_scalar
from splitting.prox.moduli import SignInvariant
from splitting.terms import common

_NO_ORDER = "they have no order"


class Box(Set, builtin=True):
    """The indicator of the box lower ≤ v ≤ upper.

    Parameters
    ----------
    lower, upper : float or array_like
        The bounds: one number, or one for each entry. They may be infinite.

    Examples
    --------
    >>> from splitting import prox
    >>> prox.Box(0, 1).prox([-2, 0.5, 3])
    array([0. , 0.5, 1. ])
    """

    separable = True
    _why_real = _NO_ORDER

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        self.lower, lower_shape = self._bound(lower, "lower")
        self.upper, upper_shape = self._bound(upper, "upper")
        self.argument_shape = common([lower_shape, upper_shape], "lower and upper differ in shape")
        sizes = map(_checks.length, (self.lower, self.upper))
        self.size = common(sizes, "lower and upper differ in size")
        if ((self.lower > self.upper) | (self.lower == np.inf) | (self.upper == -np.inf)).any():
            raise ValueError("the box is empty: lower must not exceed upper")

    @staticmethod
    def _bound(value: ArrayLike, name: str) -> tuple[Array, Shape | None]:
        bound = _checks.real(value, name)
        flat, shape = shaped(np.tanh(bound), name)  # refuses NaN, but not inf
        return _checks.frozen(bound.reshape(flat.shape)), shape

    def _project(self, v: Array) -> Array:
        return clipped(v, unwrap_scalar(self.lower), unwrap_scalar(self.upper))

    def _prox(self, v: Array, step: Step) -> Array:
        return self._project(v)  # exact, so it needs no second pass

    def _value(self, v: Array) -> float:
        is_inside = np.abs(v - self._project(v)) <= MEMBERSHIP_TOL * (1 + np.abs(v))
        return 0.0 if np.all(is_inside) else np.inf

    def _conjugate_value(self, v: Array) -> float:
        corner = np.where(v > 0, self.upper, self.lower)
        infinite = np.isinf(corner)
        return float(v[~infinite] @ corner[~infinite]) + indicator(norm(v[infinite]), v)


class NonNegative(Box, builtin=True):
    """The indicator of the nonnegative orthant, v ≥ 0.

    Examples
    --------
    >>> from splitting import prox
    >>> prox.NonNegative().prox([-2, 3])
    array([0., 3.])
    """

    homogeneous = True

    def __init__(self) -> None:
        super().__init__(0.0, np.inf)


class L2Ball(Set, builtin=True):
    """The indicator of the Euclidean ball ‖v‖₂ ≤ radius. To move its centre, use `shift`.

    Parameters
    ----------
    radius : float
        A nonnegative number.

    Examples
    --------
    >>> from splitting import prox
    >>> prox.L2Ball(1).prox([3, 4])
    array([0.6, 0.8])
    """

    def __init__(self, radius: float) -> None:
        self.radius = _checks.nonnegative(radius, "radius")

    def on_complex(self) -> Prox:
        return self

    def _project(self, v: Array) -> Array:
        length = norm(v)
        return v.copy() if length <= self.radius else v * (self.radius / length)

    def _conjugate_value(self, v: Array) -> float:
        return self.radius * norm(v)


class L1Ball(Set, SignInvariant, builtin=True):
    """The indicator of the ball ‖v‖₁ ≤ radius.

    Parameters
    ----------
    radius : float
        A nonnegative number.

    Examples
    --------
    >>> from splitting import prox
    >>> prox.L1Ball(2).prox([3, -2])
    array([ 1.5, -0.5])
    """

    def __init__(self, radius: float) -> None:
        self.radius = _checks.nonnegative(radius, "radius")

    def _project(self, v: Array) -> Array:
        return project_l1_ball(v, self.radius)

    def _conjugate_value(self, v: Array) -> float:
        return self.radius * float(np.abs(v).max())


class Simplex(Set, builtin=True):
    """The indicator of the simplex v ≥ 0, Σ vᵢ = total.

    Parameters
    ----------
    total : float
        A nonnegative number.

    Examples
    --------
    >>> from splitting import prox
    >>> prox.Simplex().prox([1, 0.5, -1])
    array([0.75, 0.25, 0.  ])
    """

    _why_real = _NO_ORDER

    def __init__(self, total: float = 1) -> None:
        self.total = _checks.nonnegative(total, "total")

    def _project(self, v: Array) -> Array:
        return _project_simplex(v, self.total)

    def _conjugate_value(self, v: Array) -> float:
        return self.total * float(v.max())


class Halfspace(Set, builtin=True):
    """The indicator of the halfspace ⟨a, v⟩ ≤ b.

    Parameters
    ----------
    a : array_like
        The outward normal, which must not be zero.
    b : float
        The bound.

    Examples
    --------
    >>> from splitting import prox
    >>> prox.Halfspace([1, 1], 1).prox([2, 1])
    array([1., 0.])
    """

    _why_real = _NO_ORDER

    def __init__(self, a: ArrayLike, b: float) -> None:
        normal, self.argument_shape = shaped(a, "a")
        self.a, self.b = _checks.vector(normal, "a"), _checks.number(b, "b")
        self.size = self.a.size
        if not self.a.any():
            raise ValueError("a must not be zero")

    def _project(self, v: Array) -> Array:
        return v - max(float(self.a @ v) - self.b, 0) / float(self.a @ self.a) * self.a

    def _conjugate_value(self, v: Array) -> float:
        t = max(float(self.a @ v) / float(self.a @ self.a), 0)
        return t * self.b + indicator(norm(v - t * self.a), v)


class Affine(Set, builtin=True):
    """The indicator of the affine set Av = b.

    Parameters
    ----------
    A : matrix or operator
        It may be complex. Its rows may be dependent if it has at most 4,000² entries.
    b : float or array_like
        One number, or one for each row. It may be complex.

    Raises
    ------
    ValueError
        If the set is empty, or if a larger A is found to have dependent rows.

    Examples
    --------
    >>> from splitting import prox
    >>> prox.Affine([[1, 1]], 2).prox([3, 0])
    array([ 2.5, -0.5])
    """

    _solve: LinearSolver | None = None  # with AA*, if A is too large for an SVD

    def __init__(self, A: OperatorLike, b: ArrayLike) -> None:
        op, is_complex = real_form(A, "A", from_complex=False)
        self.A: Any = op
        rows, self.size = op.shape
        if is_complex or np.iscomplexobj(numeric(b, "b")):
            self._complex_form = self._on_pairs(A, b)
            self.A, self.b = A, numeric(b, "b").copy()
            self.has_complex_data = True
            return
        self.b = _checks.filled(b, "b", rows)
        if rows * op.shape[1] <= DENSE_LIMIT**2:
            self._decompose(_checks.precision(b))
        elif is_positive_definite(outer := gram(op.H)) is False:
            raise ValueError(f"A has dependent rows, and over {DENSE_LIMIT}² entries; drop them")
        else:
            self._solve = linear_solver(outer)
            self._point = op._rmatvec(self._solve(self.b))

    def _decompose(self, b_precision: float) -> None:
        """Find an orthonormal basis of A's rows, and the point of the set that is nearest to 0."""
        matrix = dense(self.A) if self.A.shape[0] >= self.A.shape[1] else dense(self.A.H).T
        lengths = np.linalg.norm(matrix, axis=1)
        lengths[lengths == 0] = 1  # unit rows, so that the rank does not depend on their scale
        U, s, Vt = np.linalg.svd(matrix / lengths[:, None], full_matrices=False)
        # Rows that were dependent before rounding to float32 must not become a new constraint.
        negligible = max(max(matrix.shape) * EPS, 4 * self.A.precision)
        kept, target = s > negligible * s[0], self.b / lengths
        self._basis = Vt[kept]
        self._point = (target @ U[:, kept] / s[kept]) @ self._basis
        allowed = _checks.tolerance(MEMBERSHIP_TOL, max(self.A.precision, b_precision))
        if norm(target - U[:, kept] @ (target @ U[:, kept])) > allowed * norm(target):
            raise ValueError("the set is empty: b is not in the range of A")

    @staticmethod
    def _on_pairs(A: OperatorLike, b: ArrayLike) -> Affine:
        op = real_form(A, "A", from_complex=True, to_complex=True).operator
        target = numeric(b, "b")
        parts = [_checks.filled(part, "b", op.shape[0] // 2) for part in (target.real, target.imag)]
        return Affine(op, np.column_stack(parts).ravel())

    def on_complex(self) -> Prox:
        return vars(self).get("_complex_form") or self._on_pairs(self.A, self.b)

    def _normal_part(self, v: Array) -> Array:
        """The projection onto the span of A's rows."""
        if self._solve is None:
            return np.asarray((self._basis @ v) @ self._basis)
        return np.asarray(self.A._rmatvec(self._solve(self.A._matvec(v))))

    def _project(self, v: Array) -> Array:
        self._require_real()
        return v - self._normal_part(v - self._point)

    def _conjugate_value(self, v: Array) -> float:
        self._require_real()
        return float(v @ self._point) + indicator(norm(v - self._normal_part(v)), v)


class SecondOrderCone(Set, builtin=True):
    """The indicator of the second-order cone, `‖v[1:]‖₂ ≤ v[0]`.

    Examples
    --------
    >>> from splitting import prox
    >>> prox.SecondOrderCone().prox([0, 3, 4])
    array([2.5, 1.5, 2. ])
    """

    homogeneous = True
    _why_real = _NO_ORDER

    def _project(self, v: Array) -> Array:
        height, radius = v[0], norm(v[1:])
        if radius <= abs(height):
            return v.copy() if height >= 0 else np.zeros_like(v)
        return np.asarray(np.append(radius, v[1:]) * (height + radius) / (2 * radius))


class PSDCone(Set, builtin=True):
    """The indicator of the cone of real, symmetric, positive semidefinite matrices.

    Parameters
    ----------
    n : int
        The order of the matrices. The argument is an n × n array, or its n² entries.

    Examples
    --------
    >>> from splitting import prox
    >>> prox.PSDCone(2).prox([[4, 0], [0, -1]])
    array([[4., 0.],
           [0., 0.]])
    """

    homogeneous = True
    _why_real = "it holds real symmetric matrices, not Hermitian ones"

    def __init__(self, n: int) -> None:
        self.n = _checks.count(n, "n")
        self.size = self.n**2

    def _check_axes(self, shape: Shape, name: str) -> None:
        self._expect((self.n, self.n), shape, name)

    def _project(self, v: Array) -> Array:
        if not norm(v) < np.inf:  # LAPACK would raise, or hide the NaN
            return v.copy()
        V = v.reshape(self.n, self.n)
        values, vectors = np.linalg.eigh((V + V.T) / 2)
        root = vectors[:, values > 0] * np.sqrt(values[values > 0])
        return np.ravel(root @ root.T)


def project_l1_ball(v: Array, radius: float) -> Array:
    """The projection onto ‖v‖₁ ≤ radius, by sorting."""
    sizes = np.abs(v)
    return v.copy() if sizes.sum() <= radius else np.sign(v) * _project_simplex(sizes, radius)


def _project_simplex(v: Array, total: float) -> Array:
    lowered = v - v.max()  # the projection is the same, and large entries do not swamp `total`
    levels = (np.cumsum(np.sort(lowered)[::-1]) - total) / np.arange(1, v.size + 1)
    return np.asarray(np.maximum(lowered - levels.max(), 0))
