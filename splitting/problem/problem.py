"""Problem (1.1) and its KKT map (2.2)."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from splitting import _checks
from splitting._arrays import Numbers, Shape, interleaved, numeric, paired
from splitting._checks import Array
from splitting._compiled import kernel
from splitting.monotone.quadratic import QuadraticTerm
from splitting.monotone.terms import BackwardTerm, ForwardTerm
from splitting.operators.blocks import slices
from splitting.operators.structure import as_diagonal, gram, probe
from splitting.problem.block import Block, join
from splitting.problem.composite_term import CompositeTerm
from splitting.problem.iterate import Iterate, PointLike


class Problem:
    """Problem (1.1) of Zhang, Wu and Zhang.

    ::

        min p(y) + f(y) + q(z) + g(z)    subject to    A*y + B*z = c

    Its Lagrangian adds ⟨x, A*y + B*z − c⟩. `composite` writes the most common kind for you.

    Parameters
    ----------
    y, z : Block or list of Block
        The two sides.
    c : float or array_like
        The right side of the constraint.

    Attributes
    ----------
    y : Block
        The first side, as one block. Likewise `z` is the second.
    y_blocks : tuple of Block
        The blocks of the first side, as they were given. Likewise `z_blocks`.
    terms : tuple of CompositeTerm
        Of a composite problem or an inclusion, each term qᵢ(Lᵢy).
    sizes : tuple of int
        The numbers of entries of y, z and x.
    grid : tuple of int
        The shape of the flat, real y as an array. A complex y adds a last axis of 2.
    is_complex : bool
        Whether y holds the real and imaginary parts of a complex variable, interleaved.

    Examples
    --------
    >>> from splitting import Block, Problem, prox, smooth, solve
    >>> y = Block([[1, 1]], smooth=smooth.Quadratic(1.0))  # ½‖y‖² with y₁ + y₂ ≥ 2
    >>> z = Block([[-1]], prox=prox.NonNegative())
    >>> solve(Problem(y, z, c=2)).y.round(4)
    array([1., 1.])
    """

    is_complex = False
    _dtype: DTypeLike = float  # of `variable`
    _terms: tuple[CompositeTerm, ...] | None = None  # as they were given to `composite`

    def __init__(
        self, y: Block | Sequence[Block], z: Block | Sequence[Block], c: ArrayLike = 0
    ) -> None:
        self.y_blocks, self.z_blocks = _side(y, "y"), _side(z, "z")
        rows = [b.A.shape[0] for b in all_blocks(self)]
        if len(set(rows)) > 1:
            raise ValueError(
                f"the blocks of y and z must map into one space, but A has {rows} rows"
            )
        self.c = _right_side(c, rows[0])
        self.y, self.z = join(self.y_blocks), join(self.z_blocks)
        self.sizes = (self.y.size, self.z.size, self.c.size)
        self.grid: Shape = (self.y.size,)
        self._shapes = tuple((size,) for size in self.sizes)
        self._pieces = [
            list(zip(blocks, slices(b.size for b in blocks), strict=True))
            for blocks in (self.y_blocks, self.z_blocks)
        ]

    def point(self, u: PointLike | None = None, name: str = "u") -> Iterate:
        """Make a checked `Iterate` of this problem, which shares no memory with its source.

        Parameters
        ----------
        u : Iterate, Result, (y, z, x) or array, optional
            The point, which is zero by default. An array is the y of a composite problem.
        name : str
            What to call it in an error message.
        """
        if u is None:
            return Iterate(*map(np.zeros, self.sizes))
        if isinstance(u, np.ndarray) and self.is_composite:
            return self.complete(_checks.finite(self._flat(u, name), name))
        return Iterate(*(v.copy() for v in self._checked(u, name)))

    def _checked(self, u: Any, name: str) -> list[Array]:
        if not hasattr(u, "x") and not (isinstance(u, tuple | list) and len(u) == 3):
            raise TypeError(f"{name} must be an Iterate or a Result, got {type(u).__name__}")
        parts = zip((u.y, u.z, u.x) if hasattr(u, "x") else u, "yzx", self.sizes, strict=True)
        return [_checks.vector(v, f"{name}.{part}", n) for v, part, n in parts]

    def unpack(self, u: PointLike, name: str = "u") -> Iterate:
        """Check u as `point` does, but return an `Iterate` of the right shapes as it is."""
        if type(u) is Iterate and (u.y.shape, u.z.shape, u.x.shape) == self._shapes:
            return u
        if isinstance(u, np.ndarray):  # from a step, it is likelier a mistake than a y
            raise TypeError(f"{name} must be an Iterate or a Result, got ndarray")
        return self.point(u, name)

    def unflatten(self, vector: Array) -> Iterate:
        """Split one flat vector into an `Iterate`, whose parts are views of it."""
        return Iterate(*(vector[part] for part in slices(self.sizes)))

    @cached_property
    def is_composite(self) -> bool:
        """Whether this is min f(y) + p(y) + q(A*y), so that B* = −I, c = 0 and g = 0."""
        if self.z.size != self.c.size or self.c.any() or self.z.has_smooth:
            return False
        v = probe(self.z.size)
        return np.array_equal(self.z.image(v), -v)

    @property
    def has_objective(self) -> bool:
        """Whether every term is a function. If one is a monotone operator, the objective is NaN."""
        return all(side.has_gradient and side.has_subdifferential for side in (self.y, self.z))

    @property
    def terms(self) -> tuple[CompositeTerm, ...]:
        """Each term qᵢ(Lᵢy). A composite problem that was built from blocks has one, or none."""
        if self._terms is None:
            self._require_composite("terms")
            has_term = self.z.has_prox or self.y.norm > 0
            self._terms = (CompositeTerm(self.z.prox, self.y.A),) * has_term
        return self._terms

    def parts(self, x: Array) -> list[Array]:
        """Split z or x of a composite problem into a list, with one entry for each of `terms`."""
        x = _checks.flattened(x, "x", self.c.size)
        return [x[part] for part in slices(term.size for term in self.terms)]

    def _require_composite(self, name: str) -> None:
        if not self.is_composite:
            raise ValueError(
                f"{name} needs a composite problem, with B* = −I, c = 0 and no smooth term in z. "
                "Make one with splitting.composite, or draw them with problems=verify.Composite()"
            )

    def complete(self, y: ArrayLike, x: ArrayLike | Sequence[Array] | None = None) -> Iterate:
        """Make the `Iterate` of a composite problem at y, with z = A*y.

        Parameters
        ----------
        y : array_like
            The variable, either flat or as `variable` gives it.
        x : array_like or list of arrays, optional
            The multiplier, whole or with one entry for each of `terms`. By default it is the one
            that balances ∇f(y), if there is no p and A*A is diagonal, as for one term with L = I.
            Otherwise y does not reveal it and it is zero, so a method must then pass its own.
        """
        self._require_composite("complete")
        y = self._flat(y, "y")
        if x is not None:
            x = self._multiplier(x)
        elif self._row_squares is None:
            x = np.zeros(self.c.size)
        else:
            x = -self.y.A._matvec(self.y.gradient(y)) / self._row_squares
        return Iterate(y, self.y.A._matvec(y), x)

    def _multiplier(self, x: Any) -> Array:
        is_by_term = isinstance(x, list | tuple) and all(isinstance(v, np.ndarray) for v in x)
        if not is_by_term:
            return _checks.flattened(x, "x", self.c.size)
        if len(x) != len(self.terms):
            raise ValueError(f"x must list one vector per term: {len(self.terms)}, not {len(x)}")
        pairs = enumerate(zip(x, self.terms, strict=True))
        parts = [_checks.flattened(v, f"x[{i}]", term.size) for i, (v, term) in pairs]
        return np.concatenate(parts) if parts else np.zeros(self.c.size)

    @property
    def _variable_shape(self) -> Shape:
        return self.grid[:-1] if self.is_complex else self.grid

    def _flat(self, y: ArrayLike, name: str) -> Array:
        """A flat, real copy of y."""
        if not self.is_complex or isinstance(y, _checks.Formal):
            return _checks.flattened(y, name, self.y.size, self.grid)
        values, shape = numeric(y, name), self._variable_shape
        if values.shape in (shape, (self.y.size // 2,)):
            return interleaved(values.astype(complex))
        if np.iscomplexobj(values) or values.size != self.y.size:
            raise ValueError(f"{name} has shape {values.shape}, expected {shape}")
        return _checks.flattened(values, name, self.y.size, self.grid)

    @cached_property
    def _row_squares(self) -> Array | None:
        """The diagonal of A*A, if the multiplier can be read off with it."""
        squares = None if self.y.has_prox else as_diagonal(gram(self.y.A.H))
        return squares if squares is not None and squares.min() > 0 else None

    def variable(self, u: PointLike) -> Numbers:
        """Return a copy of the y of a `Result` or an `Iterate`, in `composite`'s shape and type."""
        if u is None:
            raise TypeError("u must be an Iterate or a Result, got None")
        y = self._checked(u, "u")[0]
        values = paired(y) if self.is_complex else y
        return values.reshape(self._variable_shape).astype(self._dtype)

    def violation(self, y: Array, z: Array) -> Array:
        """Return the primal residual A*y + B*z − c."""
        return self.y.image(y) + self.z.image(z) - self.c

    def advance(self, x: Array, step: float, y: Array, z: Array) -> Array:
        """Return the multiplier x + step·(A*y + B*z − c), in one pass."""
        return _advance(x, step, *self.y.factored_image(y), *self.z.factored_image(z), self.c)

    def objective(self, u: PointLike) -> float:
        """Return p(y) + f(y) + q(z) + g(z), whether or not the constraint holds, or else NaN."""
        y, z, _ = self.point(u)
        return sum(b.smooth._value(v) + b.prox._value(v) for b, v in ((self.y, y), (self.z, z)))

    def kkt(self, u: PointLike) -> Array:
        """Return the KKT map R(u) of (2.2), as one flat vector that `unflatten` splits."""
        y, z, x = self.point(u)
        parts = [b.stationarity(v, b.slope(v, x)) for b, v in ((self.y, y), (self.z, z))]
        return np.concatenate([*parts, -self.violation(y, z)])

    def residual(self, u: PointLike) -> float:
        """Return the relative KKT residual, which is equal to (5.7) on problem (5.5)."""
        return self._residual(self.unpack(u))

    def _residual(self, u: Iterate) -> float:
        images = *self.y.factored_image(u.y), *self.z.factored_image(u.z)
        residual = _relative_violation(*images, self.c)
        for side, pieces in zip((u.y, u.z), self._pieces, strict=True):
            for block, part in pieces:
                residual = block._raise_residual(residual, side[part], u.x)
        return residual

    def __repr__(self) -> str:
        sides = ("y", self.y_blocks), ("z", self.z_blocks)
        y, z = (f"{name}: {' | '.join(map(_summary, blocks))}" for name, blocks in sides)
        return f"<Problem with {self.c.size} constraint{'s' * (self.c.size > 1)}; {y}; {z}>"


def require_problem(problem: object) -> Problem:
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, got {type(problem).__name__}")
    return problem


def all_blocks(problem: Problem) -> tuple[Block, ...]:
    return *problem.y_blocks, *problem.z_blocks


def by_block(problem: Problem, u: Iterate) -> list[Array]:
    """The parts of (y, z) that belong to each of `all_blocks`."""
    v = np.concatenate((u.y, u.z))
    return [v[part] for part in slices(block.size for block in all_blocks(problem))]


def _summary(block: Block) -> str:
    terms = [block.smooth] * block.has_smooth + [block.prox] * block.has_prox
    return f"size {block.size}, {' + '.join(map(_kind, terms)) or 'no term'}"


def _kind(f: object) -> str:
    """The class of a term, or of what it stands for."""
    inner = f.operator if isinstance(f, ForwardTerm | BackwardTerm) else f
    return type(f.f if isinstance(f, QuadraticTerm) else inner).__name__


@kernel
def _relative_violation(alpha: float, y: Array, beta: float, z: Array, c: Array) -> float:
    """Where A*y and B*z are alpha·y and beta·z, as in the next kernel."""
    r = a = b = d = 0.0
    for i in range(c.size):
        Ay, Bz = alpha * y[i], beta * z[i]
        r, a, b, d = r + (Ay + Bz - c[i]) ** 2, a + Ay**2, b + Bz**2, d + c[i] ** 2
    return math.sqrt(r) / (1 + math.sqrt(a) + math.sqrt(b) + math.sqrt(d))


@kernel
def _advance(
    x: Array, step: float, alpha: float, y: Array, beta: float, z: Array, c: Array
) -> Array:
    if not x.size == y.size == z.size == c.size:
        raise ValueError("x, A*y and B*z must each have one entry per constraint")
    out = np.empty(c.size)
    for i in range(c.size):
        out[i] = x[i] + step * (alpha * y[i] + beta * z[i] - c[i])
    return out


def _right_side(c: ArrayLike, size: int) -> Array:
    if not (isinstance(c, int) and c == 0):
        return _checks.filled(c, "c", size)
    zeros = np.zeros(size)  # never written to, so the system gives it no memory
    zeros.setflags(write=False)
    return zeros


def _side(side: Block | Sequence[Block], name: str) -> tuple[Block, ...]:
    blocks: tuple[Any, ...] = tuple(side) if isinstance(side, list | tuple) else (side,)
    if not blocks or not all(isinstance(block, Block) for block in blocks):
        raise TypeError(f"{name} must be a Block or a nonempty list of them")
    return blocks
