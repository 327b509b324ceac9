"""Problem (1.1), its points, and its KKT map (2.2)."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from splitting import _checks
from splitting._checks import Array, norm
from splitting._compiled import kernel
from splitting.operators import structure
from splitting.operators.blocks import block_diagonal, hstack, slices
from splitting.operators.classes import Diagonal, Operator, terms_of
from splitting.operators.convert import as_operator
from splitting.prox import Prox, Stack, Zero
from splitting.prox.base import as_prox
from splitting.smooth import Linear, Smooth


@dataclass(init=False, eq=False, slots=True)
class Iterate:
    """u = (y, z, x). It unpacks as such, and can be added, subtracted and scaled."""

    y: Array
    z: Array
    x: Array

    __array_ufunc__ = None  # lets a NumPy scalar on the left defer to __rmul__

    def __init__(self, y: Any, z: Any, x: Any) -> None:
        self.y, self.z, self.x = _checks.real(y, "y"), _checks.real(z, "z"), _checks.real(x, "x")

    def __iter__(self) -> Iterator[Array]:
        return iter((self.y, self.z, self.x))

    def __add__(self, other: "Iterate") -> "Iterate":
        return Iterate(self.y + other.y, self.z + other.z, self.x + other.x)

    def __sub__(self, other: "Iterate") -> "Iterate":
        return Iterate(self.y - other.y, self.z - other.z, self.x - other.x)

    def __mul__(self, factor: float) -> "Iterate":
        return Iterate(factor * self.y, factor * self.z, factor * self.x)

    __rmul__ = __mul__

    def copy(self) -> "Iterate":
        return Iterate(self.y.copy(), self.z.copy(), self.x.copy())

    def flat(self) -> Array:
        return np.concatenate((self.y, self.z, self.x))

    def norm(self) -> float:
        return math.sqrt(self.y.dot(self.y) + self.z.dot(self.z) + self.x.dot(self.x))


class _Remembered:
    """A function that keeps its last result, so a step and the stopping test share their work.

    The key is the argument's content, so overwriting an array cannot leave a stale result.
    """

    def __init__(self, function: Callable[[Array], Array]) -> None:
        self.function = function
        self.last: tuple[bytes, Array] | None = None

    def __call__(self, v: Array) -> Array:
        v = _checks.real(v, "v")
        key, last = v.tobytes(), self.last
        if last is None or last[0] != key:
            self.last = last = key, self.function(v)
            last[1].setflags(write=False)
        return last[1]

    def __reduce__(self) -> tuple[type, tuple[Any]]:
        return _Remembered, (self.function,)


class Block:
    """One variable v of (1.1): its map A* into the constraint space, and its two terms.

    `image(v)` is A*v, `adjoint(x)` is Ax and `gradient(v)` is ∇f(v). The first and last keep
    their latest result, so treat it as read-only.
    """

    def __init__(self, A: Any, smooth: Smooth | None = None, prox: Any = None) -> None:
        self.A = as_operator(A, "A")
        self.size: int = self.A.shape[1]
        if not isinstance(smooth, Smooth | None):
            raise TypeError(
                f"smooth must be a smooth term such as smooth.Quadratic, got {smooth!r}"
            )
        self.smooth = Linear(0.0) if smooth is None else smooth
        self.prox: Prox = Zero() if prox is None else as_prox(prox, "prox")
        self.smooth.check_size(self.size, f"with A of shape {self.A.shape}, smooth's argument")
        self.prox.check_size(self.size, f"with A of shape {self.A.shape}, prox's argument")
        self.smooth = self.smooth.sized(self.size)
        self.has_smooth, self.has_prox = smooth is not None, type(self.prox) is not Zero
        trivial = all(isinstance(term.atom, Diagonal) for term in terms_of(self.A))
        self.image = self.A._matvec if trivial else _Remembered(self.A._matvec)
        self.adjoint = self.A._rmatvec
        self.gradient = _Remembered(self.smooth._gradient)
        self._revealed = b"", np.empty(0), 1.0

    @property
    def majorant(self) -> Operator:
        """Σ̂."""
        return self.smooth.majorant

    @cached_property
    def gram(self) -> Operator:
        """AA*."""
        return structure.gram(self.A)

    def slope(self, v: Array, x: Array) -> Array:
        """∇f(v) + Ax."""
        return self.gradient(v) + self.adjoint(x) if self.has_smooth else self.adjoint(x)

    def stationarity(self, v: Array, slope: Array) -> Array:
        """v − Pr_p(v − slope), this block's part of (2.2)."""
        return v - self.prox._prox(v - slope, 1.0) if self.has_prox else slope

    def _prox_step(self, v: Array, step: Any) -> Array:
        """The prox of step·p. It keeps v, which reveals a subgradient to the stopping test."""
        point = self.prox._prox(v, step)
        self._revealed = point.tobytes(), v, step
        return point

    def _raise_residual(self, residual: float, v: Array, x: Array) -> float:
        """The larger of `residual` and this block's relative part of (2.2)."""
        slope = self.adjoint(x)
        scale = 1 + norm(slope)
        if self.has_smooth:
            gradient = self.gradient(v)
            slope, scale = slope + gradient, scale + norm(gradient)
        if not scale < np.inf:
            return np.nan
        if self.has_prox:
            scale += norm(v)
            point, source, step = self._revealed
            # The prox is nonexpansive, so a subgradient at v bounds this part, and often saves it.
            if (
                self.prox.convex
                and point == v.tobytes()
                and _distance(slope, source, v, step) < residual * scale
            ):
                return residual
        return largest(residual, norm(self.stationarity(v, slope)) / scale)

    def __repr__(self) -> str:
        return f"Block({self.A!r}, smooth={self.smooth!r}, prox={self.prox!r})"


class _Separable(Smooth):
    """The smooth terms of several blocks as one, with the majorant (4.2)."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.pieces = list(zip(blocks, slices(b.size for b in blocks), strict=True))
        self.size = sum(b.size for b in blocks)
        self.quadratic = all(b.smooth.quadratic for b in blocks)

    def _value(self, v: Array) -> float:
        return sum(b.smooth._value(v[part]) for b, part in self.pieces)

    def _gradient(self, v: Array) -> Array:
        return np.concatenate([b.gradient(v[part]) for b, part in self.pieces])

    def _majorant(self, size: int) -> Operator:
        return block_diagonal([b.majorant for b, _ in self.pieces])


class Problem:
    """min p(y) + f(y) + q(z) + g(z) subject to A*y + B*z = c.

    Each side is a `Block` or a list of them, of which only the first may have a prox term, as in
    (4.1). `y_blocks` and `z_blocks` hold them as given; `y` and `z` are each side as one block.
    """

    def __init__(self, y: Block | Sequence[Block], z: Block | Sequence[Block], c: Any = 0) -> None:
        self.y_blocks, self.z_blocks = _side(y, "y"), _side(z, "z")
        rows = [b.A.shape[0] for b in (*self.y_blocks, *self.z_blocks)]
        if len(set(rows)) > 1:
            raise ValueError(
                f"the blocks of y and z must map into one space, but A has {rows} rows"
            )
        self.c = _checks.filled(c, "c", rows[0])
        self.y, self.z = _join(self.y_blocks), _join(self.z_blocks)
        self.sizes = (self.y.size, self.z.size, self.c.size)
        self._shapes = tuple((size,) for size in self.sizes)
        self._pieces = [
            list(zip(blocks, slices(b.size for b in blocks), strict=True))
            for blocks in (self.y_blocks, self.z_blocks)
        ]

    def point(self, u: Any = None, name: str = "u") -> Iterate:
        """A checked copy of an `Iterate`, a `Result` or a triple (y, z, x); zero for None."""
        if u is None:
            return Iterate(*map(np.zeros, self.sizes))
        if not hasattr(u, "x") and not (isinstance(u, tuple | list) and len(u) == 3):
            raise TypeError(f"{name} must be an Iterate or a Result, got {type(u).__name__}")
        parts = zip((u.y, u.z, u.x) if hasattr(u, "x") else u, "yzx", self.sizes, strict=True)
        return Iterate(*(_checks.vector(v, f"{name}.{part}", n).copy() for v, part, n in parts))

    def unpack(self, u: Iterate, name: str = "u") -> Iterate:
        """Like `point`, but an `Iterate` of the right shapes passes at no cost."""
        if type(u) is Iterate and (u.y.shape, u.z.shape, u.x.shape) == self._shapes:
            return u
        return self.point(u, name)

    def unflatten(self, vector: Array) -> Iterate:
        return Iterate(*(vector[part] for part in slices(self.sizes)))

    def violation(self, y: Array, z: Array) -> Array:
        """r = A*y + B*z − c."""
        return self.y.image(y) + self.z.image(z) - self.c

    def advance(self, x: Array, step: float, y: Array, z: Array) -> Array:
        """x + step·(A*y + B*z − c), in one pass."""
        return _advance(x, step, self.y.image(y), self.z.image(z), self.c)

    def objective(self, u: Iterate) -> float:
        u = self.point(u)
        return sum(b.smooth._value(v) + b.prox._value(v) for b, v in ((self.y, u.y), (self.z, u.z)))

    def kkt(self, u: Iterate) -> Array:
        """R(u) of (2.2), as one flat vector; `unflatten` gives its three parts."""
        y, z, x = self.point(u)
        parts = [b.stationarity(v, b.slope(v, x)) for b, v in ((self.y, y), (self.z, z))]
        return np.concatenate([*parts, -self.violation(y, z)])

    def residual(self, u: Iterate) -> float:
        """The relative KKT residual, equal to (5.7) on problem (5.5)."""
        return self._residuals(self.unpack(u))[1]

    def _residuals(self, u: Iterate) -> tuple[float, float]:
        """The primal part of `residual`, and the whole."""
        primal = residual = _relative_violation(self.y.image(u.y), self.z.image(u.z), self.c)
        for side, pieces in zip((u.y, u.z), self._pieces, strict=True):
            for block, part in pieces:
                residual = block._raise_residual(residual, side[part], u.x)
        return primal, residual

    def __repr__(self) -> str:
        y, z = ([b.size for b in side] for side in (self.y_blocks, self.z_blocks))
        return f"<Problem with blocks of sizes y={y}, z={z} and {self.c.size} constraints>"


def largest(a: float, b: float) -> float:
    """max(a, b), except that a NaN is never lost."""
    return a if a >= b or a != a else b


@kernel
def _relative_violation(Ay: Array, Bz: Array, c: Array) -> float:
    r = a = b = d = 0.0
    for i in range(c.size):
        r, a, b, d = r + (Ay[i] + Bz[i] - c[i]) ** 2, a + Ay[i] ** 2, b + Bz[i] ** 2, d + c[i] ** 2
    return math.sqrt(r) / (1 + math.sqrt(a) + math.sqrt(b) + math.sqrt(d))


@kernel
def _distance(slope: Array, source: Array, point: Array, step: Any) -> float:
    """‖slope + subgradient‖, for the subgradient that a prox from `source` to `point` reveals."""
    return math.sqrt(np.sum((slope + (source - point) / step) ** 2))


@kernel
def _advance(x: Array, step: float, Ay: Array, Bz: Array, c: Array) -> Array:
    if not x.size == Ay.size == Bz.size == c.size:
        raise ValueError("x, A*y and B*z must each have one entry per constraint")
    out = np.empty(c.size)
    for i in range(c.size):
        out[i] = x[i] + step * (Ay[i] + Bz[i] - c[i])
    return out


def _side(side: Block | Sequence[Block], name: str) -> tuple[Block, ...]:
    blocks = tuple(side) if isinstance(side, list | tuple) else (side,)
    if not blocks or not all(isinstance(block, Block) for block in blocks):
        raise TypeError(f"{name} must be a Block or a nonempty list of them")
    checked = tuple(block for block in blocks if isinstance(block, Block))
    for number, block in enumerate(checked[1:], 1):
        if block.has_prox:
            raise ValueError(
                f"{name}[{number}] has a prox term, but only the first block of a side may, as in "
                "(4.1). Put it first, join it to the first block with prox.Stack, or copy the "
                "variable by a new constraint and put the term on the other side's first block"
            )
    return checked


def _join(blocks: Sequence[Block]) -> Block:
    if len(blocks) == 1:
        return blocks[0]
    smooth = _Separable(blocks) if any(b.has_smooth for b in blocks) else None
    prox = Stack([b.prox for b in blocks], [b.size for b in blocks]) if blocks[0].has_prox else None
    return Block(hstack([b.A for b in blocks]), smooth, prox)
