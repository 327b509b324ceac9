"""Indicators of convex sets. The conjugate of each is its support function."""

from typing import Any

import numpy as np

from splitting import _checks
from splitting._arrays import Shape, numeric, shaped
from splitting._checks import EPS, Array, norm
from splitting.operators.pairs import real_form
from splitting.operators.solve import LinearSolver, is_positive_definite, linear_solver
from splitting.operators.structure import DENSE_LIMIT, dense, gram
from splitting.prox.base import SLACK, Prox, Set, Step, indicator
from splitting.prox.kernels import bare, clipped
from splitting.prox.moduli import Moduli
from splitting.terms import common_shape, common_size

_UNORDERED = "they have no order"


class Box(Set, builtin=True):
    """lower ≤ v ≤ upper; a bound is a number or an array, and may be infinite."""

    separable = True
    _why_real = _UNORDERED

    def __init__(self, lower: Any, upper: Any) -> None:
        self.lower, lower_shape = self._bound(lower, "lower")
        self.upper, upper_shape = self._bound(upper, "upper")
        self.argument_shape = common_shape([lower_shape, upper_shape], "lower and upper")
        self.size = common_size(map(_checks.length, (self.lower, self.upper)), "lower and upper")
        if ((self.lower > self.upper) | (self.lower == np.inf) | (self.upper == -np.inf)).any():
            raise ValueError("the box is empty: lower must not exceed upper")

    @staticmethod
    def _bound(value: Any, name: str) -> tuple[Array, Shape | None]:
        bound = _checks.real(value, name)
        flat, shape = shaped(np.tanh(bound), name)  # refuses NaN, but not inf
        return _checks.frozen(bound.reshape(flat.shape)), shape

    def _project(self, v: Array) -> Array:
        return clipped(v, bare(self.lower), bare(self.upper))

    def _prox(self, v: Array, step: Step) -> Array:
        return self._project(v)  # exact, so it needs no second pass

    def _value(self, v: Array) -> float:
        return 0.0 if np.all(np.abs(v - self._project(v)) <= SLACK * (1 + np.abs(v))) else np.inf

    def _conjugate_value(self, v: Array) -> float:
        corner = np.where(v > 0, self.upper, self.lower)
        endless = np.isinf(corner)
        return float(v[~endless] @ corner[~endless]) + indicator(norm(v[endless]), v)


class NonNegative(Box, builtin=True):
    """v ≥ 0."""

    homogeneous = True

    def __init__(self) -> None:
        super().__init__(0.0, np.inf)


class L2Ball(Set, builtin=True):
    """‖v‖₂ ≤ radius."""

    def __init__(self, radius: float) -> None:
        self.radius = _checks.nonnegative(radius, "radius")

    def on_complex(self) -> Prox:
        return self

    def _project(self, v: Array) -> Array:
        length = norm(v)
        return v.copy() if length <= self.radius else v * (self.radius / length)

    def _conjugate_value(self, v: Array) -> float:
        return self.radius * norm(v)


class L1Ball(Set, builtin=True):
    """‖v‖₁ ≤ radius."""

    def __init__(self, radius: float) -> None:
        self.radius = _checks.nonnegative(radius, "radius")

    def on_complex(self) -> Prox:
        return Moduli(self)

    def _project(self, v: Array) -> Array:
        return project_l1_ball(v, self.radius)

    def _conjugate_value(self, v: Array) -> float:
        return self.radius * float(np.abs(v).max())


class Simplex(Set, builtin=True):
    """v ≥ 0 and Σ vᵢ = total."""

    _why_real = _UNORDERED

    def __init__(self, total: float = 1) -> None:
        self.total = _checks.nonnegative(total, "total")

    def _project(self, v: Array) -> Array:
        return _project_simplex(v, self.total)

    def _conjugate_value(self, v: Array) -> float:
        return self.total * float(v.max())


class Halfspace(Set, builtin=True):
    """⟨a, v⟩ ≤ b."""

    _why_real = _UNORDERED

    def __init__(self, a: Any, b: float) -> None:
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
    """Av = b. Dependent rows are fine in an A of up to 4,000² entries."""

    def __init__(self, A: Any, b: Any) -> None:
        op, is_complex = real_form(A, "A", from_complex=False)
        if is_complex or np.iscomplexobj(numeric(b, "b")):
            self._twin = self._on_pairs(A, b)
            self.A, self.b, self.has_complex_data = A, numeric(b, "b").copy(), True
            self.size = np.shape(A)[1]
            return
        self.A = op
        rows, self.size = self.A.shape
        self.b = _checks.filled(b, "b", rows)
        self._solve: LinearSolver | None = None
        if rows * self.A.shape[1] > DENSE_LIMIT**2:
            if is_positive_definite(outer := gram(self.A.H)) is False:
                raise ValueError(
                    f"A has dependent rows, and over {DENSE_LIMIT}² entries; drop them"
                )
            self._solve = linear_solver(outer)
            self._point = self.A._rmatvec(self._solve(self.b))
            return
        matrix = dense(self.A) if rows >= self.A.shape[1] else dense(self.A.H).T
        lengths = np.linalg.norm(matrix, axis=1)
        lengths[lengths == 0] = 1  # unit rows, so that the rank does not depend on their scale
        U, s, Vt = np.linalg.svd(matrix / lengths[:, None], full_matrices=False)
        # Rows that were dependent before rounding to float32 must not become a new constraint.
        negligible = max(max(matrix.shape) * EPS, 4 * self.A.precision)
        kept, target = s > negligible * s[0], self.b / lengths
        self._basis = Vt[kept]
        self._point = (target @ U[:, kept] / s[kept]) @ self._basis
        allowed = _checks.tolerance(SLACK, max(self.A.precision, _checks.precision(b)))
        if norm(target - U[:, kept] @ (target @ U[:, kept])) > allowed * norm(target):
            raise ValueError("the set is empty: b is not in the range of A")

    @staticmethod
    def _on_pairs(A: Any, b: Any) -> "Affine":
        op = real_form(A, "A", from_complex=True, to_complex=True).operator
        target = numeric(b, "b")
        parts = [_checks.filled(part, "b", op.shape[0] // 2) for part in (target.real, target.imag)]
        return Affine(op, np.column_stack(parts).ravel())

    def on_complex(self) -> Prox:
        return self._twin if "_twin" in vars(self) else self._on_pairs(self.A, self.b)

    def _normal_part(self, v: Array) -> Array:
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
    """‖v[1:]‖₂ ≤ v[0]."""

    homogeneous = True
    _why_real = _UNORDERED

    def _project(self, v: Array) -> Array:
        height, radius = v[0], norm(v[1:])
        if radius <= abs(height):
            return v.copy() if height >= 0 else np.zeros_like(v)
        return np.asarray(np.append(radius, v[1:]) * (height + radius) / (2 * radius))


class PSDCone(Set, builtin=True):
    """The symmetric positive semidefinite n × n matrices, on their n·n entries."""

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
    sizes = np.abs(v)
    return v.copy() if sizes.sum() <= radius else np.sign(v) * _project_simplex(sizes, radius)


def _project_simplex(v: Array, total: float) -> Array:
    lowered = v - v.max()  # the projection is the same, and large entries do not swamp `total`
    levels = (np.cumsum(np.sort(lowered)[::-1]) - total) / np.arange(1, v.size + 1)
    return np.asarray(np.maximum(lowered - levels.max(), 0))
