"""One variable of problem (1.1), and several taken as one."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from splitting import _checks
from splitting._checks import Array, norm
from splitting._compiled import kernel
from splitting.monotone import MonotoneOperator
from splitting.monotone.forms import Summand, constants, opened, reciprocal
from splitting.monotone.terms import as_backward, as_forward
from splitting.operators import spectra, structure
from splitting.operators.blocks import block_diagonal, hstack, slices
from splitting.operators.classes import Diagonal, Operator, Term, terms_of
from splitting.operators.convert import OperatorLike, as_operator
from splitting.operators.memory import check_shape_fits
from splitting.operators.pairs import has_complex_values
from splitting.operators.spectra import Spectrum, extreme_eigenvalues
from splitting.prox import Prox, Stack, Zero
from splitting.prox.base import Step
from splitting.prox.foreign import ProxLike
from splitting.smooth import Linear, Smooth

CHORD_MARGIN = 1e-6  # keeps a bound on an eigenvalue strictly above it


class LastResult:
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

    def __reduce__(self) -> tuple[type, tuple[object]]:
        return LastResult, (self.function,)


class Block:
    """One variable v of problem (1.1), with its map into the constraint space and its two terms.

    The block adds f(v) + p(v) to the objective, and A*v to the left side of the constraint.

    Parameters
    ----------
    A : array, sparse matrix, or SciPy or pylops operator
        The paper's A*, which is real and has one row for each constraint.
    smooth : Smooth or MonotoneOperator, optional
        The smooth term f, which is zero by default. An operator F takes the place of ∇f.
    prox : Prox, MonotoneOperator or a PyProximal operator, optional
        The prox term p, which is zero by default. An operator P takes the place of ∂p.

    Attributes
    ----------
    size : int
        The number of entries of v.
    has_smooth : bool
        Whether the block was given a smooth term.
    has_prox : bool
        Whether it was given a prox term.
    has_gradient : bool
        Whether `gradient` is that of a function. It is not if `smooth` is a monotone operator.
    has_subdifferential : bool
        Whether the prox is that of a function. It is not if `prox` is a monotone operator.
    image : callable
        `image(v)` is A*v. The block keeps the latest result, so treat it as read-only.
    adjoint : callable
        `adjoint(x)` is Ax.
    gradient : callable
        `gradient(v)` is ∇f(v), which is kept in the same way.
    forward : callable
        `forward(v)` is Fv. It is `gradient` under the name that suits an inclusion.

    Examples
    --------
    >>> from splitting import Block, prox
    >>> block = Block([[3, 4]], prox=prox.L1())
    >>> block.size, round(block.norm, 6)
    (2, 5.0)
    """

    def __init__(
        self,
        A: OperatorLike,
        smooth: Smooth | MonotoneOperator | None = None,
        prox: ProxLike | MonotoneOperator | None = None,
    ) -> None:
        is_complex = not isinstance(A, Operator) and "complex" in str(getattr(A, "dtype", ""))
        if is_complex and has_complex_values(A, "A"):
            raise ValueError("A is complex, but a Block is real: use composite")
        self.A = as_operator(A, "A")
        check_shape_fits(self.A.shape, "A")
        self.size: int = self.A.shape[1]
        self.smooth = Linear(0.0) if smooth is None else as_forward(smooth, "smooth")
        self.prox: Prox = Zero() if prox is None else as_backward(prox, "prox")
        for name, term in (("smooth", self.smooth), ("prox", self.prox)):
            if term.has_complex_data:
                raise ValueError(f"{name} has complex data, but a Block is real: use composite")
        self.smooth.check_size(self.size, f"with A of shape {self.A.shape}, smooth's argument")
        self.prox.check_size(self.size, f"with A of shape {self.A.shape}, prox's argument")
        self.smooth = self.smooth.sized(self.size)
        self.has_smooth, self.has_prox = smooth is not None, type(self.prox) is not Zero
        self.has_gradient, self.has_subdifferential = self.smooth.is_function, self.prox.is_function
        trivial = all(isinstance(term.atom, Diagonal) for term in terms_of(self.A))
        self.image = self.A._matvec if trivial else LastResult(self.A._matvec)
        self._multiple = _leading_multiple(self.A)
        self.adjoint = self.A._rmatvec
        self.gradient = self.forward = LastResult(self.smooth._gradient)
        self._parts = [slice(None)]
        self._last_prox: tuple[bytes, Array, Step] = b"", np.empty(0), 1.0

    @property
    def majorant(self) -> Operator:
        """The operator Σ̂ for which the smooth term satisfies (1.5)."""
        return self.smooth.majorant

    @cached_property
    def gram(self) -> Operator:
        """The operator AA*, on vectors of the block's size."""
        return structure.gram(self.A)

    @cached_property
    def norm(self) -> float:
        """A bound on ‖A‖, which is exact if A is structured or has a side of at most 500."""
        return math.sqrt(max(self.gram_spectrum.bound, 0.0))

    @cached_property
    def majorant_bound(self) -> float:
        """Such a bound on λmax(Σ̂). For an operator F, it is 1/β if F is cocoercive."""
        return max(self.majorant_spectrum.bound, 0.0)

    @cached_property
    def lipschitz(self) -> float:
        """A Lipschitz constant L of ∇f, which is `majorant_bound`, or of the operator F."""
        return self.majorant_bound if self.has_gradient else constants(self.smooth, self.size)[0]

    @cached_property
    def cocoercive(self) -> float:
        """A β with ⟨Fu − Fv, u − v⟩ ≥ β‖Fu − Fv‖². For the gradient of a convex f, it is 1/L."""
        if not self.has_gradient:
            return constants(self.smooth, self.size)[1]
        return reciprocal(self.lipschitz) if self.smooth.convex else 0.0

    @cached_property
    def gram_spectrum(self) -> Spectrum:
        """The extreme eigenvalues of AA*."""
        return extreme_eigenvalues(self.gram)

    @cached_property
    def majorant_spectrum(self) -> Spectrum:
        """The extreme eigenvalues of Σ̂."""
        return extreme_eigenvalues(self.majorant)

    def top(self, share: float, sigma: float) -> float:
        """Return a number just above λmax(share·Σ̂ + σAA*), with no Lanczos run for each σ.

        It is convex in σ, so it lies under the chords through the σ at which the two weigh alike.
        """
        total = share * self.majorant + sigma * self.gram
        if spectra.has_cheap_spectrum(total) or not (self.majorant_bound and self.norm):
            return spectra.upper_bound(total)
        curved, coupled = share * self.majorant_bound, sigma * self.norm**2
        chord = min(curved, coupled) * self._top_at_balance + abs(curved - coupled)
        return (1 + CHORD_MARGIN) * chord

    @cached_property
    def _top_at_balance(self) -> float:
        balanced = (1 / self.majorant_bound) * self.majorant + self.norm**-2 * self.gram
        return min(extreme_eigenvalues(balanced).bound, 2.0)

    def factored_image(self, v: Array) -> tuple[float, Array]:
        """Return A*v as a number and a vector. For A* = c·[I 0], that vector is a view of v."""
        if self._multiple is None or type(v) is not np.ndarray or v.shape != (self.size,):
            return 1.0, self.image(v)
        return self._multiple[0], v[self._multiple[1]]

    def slope(self, v: Array, x: Array) -> Array:
        """Return ∇f(v) + Ax, the gradient in v of the smooth part of the Lagrangian."""
        return self.gradient(v) + self.adjoint(x) if self.has_smooth else self.adjoint(x)

    def stationarity(self, v: Array, slope: Array) -> Array:
        """Return v − Pr_p(v − slope), this block's part of (2.2)."""
        if not self.has_prox:
            return slope
        step = self.prox.residual_step
        return v - self.prox._prox(v - (slope if step == 1 else step * slope), step)

    def proximal(self, v: Array, step: Step) -> Array:
        """Return the prox of step·p at v. This is `prox.prox` without its checks, for a `step`."""
        point = self.prox._prox(v, step)
        self._last_prox = point.tobytes(), v, step  # its subgradient serves the residual
        return point

    def resolvent(self, v: Array, step: float) -> Array:
        """Return the u with v ∈ u + step·P(u), which for a prox term is the prox of step·p."""
        return self.proximal(_checks.flattened(v, "v", self.size), _checks.positive(step, "step"))

    def parts(self, v: Array) -> list[Array]:
        """Split a vector of a side into one for each of its blocks. `np.concatenate` undoes it."""
        v = _checks.flattened(v, "v", self.size)
        return [v[part] for part in self._parts]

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
            point, source, step = self._last_prox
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


def _leading_multiple(A: Operator) -> tuple[float, slice] | None:
    """c and the columns of I, if A is c·I beside columns of zeros."""
    match terms_of(A):
        case [Term(atom=Diagonal(values=float() as value)) as term]:
            if term.atom.shape[0] == A.shape[0]:
                return term.weight * value, term.columns
    return None


class _Separable(Smooth, builtin=True):
    """The smooth terms of several blocks as one, with the majorant (4.2)."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.pieces = list(zip(blocks, slices(b.size for b in blocks), strict=True))
        self.size = sum(b.size for b in blocks)
        self.quadratic = all(b.smooth.quadratic for b in blocks)
        self.is_function = all(b.has_gradient for b in blocks)

    def _value(self, v: Array) -> float:
        return sum(b.smooth._value(v[part]) for b, part in self.pieces)

    def _gradient(self, v: Array) -> Array:
        return np.concatenate([b.gradient(v[part]) for b, part in self.pieces])

    def _majorant(self, size: int) -> Operator:
        return block_diagonal([b.majorant for b, _ in self.pieces])


@constants.register
def _(f: _Separable, size: int) -> tuple[float, float]:
    return max(b.lipschitz for b, _ in f.pieces), min(b.cocoercive for b, _ in f.pieces)


@opened.register
def _(f: _Separable, size: int) -> list[Summand]:
    return [p.moved(start=at.start) for b, at in f.pieces for p in opened(b.smooth, b.size)]


def join(blocks: Sequence[Block]) -> Block:
    """The blocks of one side as one block."""
    if len(blocks) == 1:
        return blocks[0]
    smooth = _Separable(blocks) if any(b.has_smooth for b in blocks) else None
    sizes = [b.size for b in blocks]
    prox = Stack([b.prox for b in blocks], sizes) if any(b.has_prox for b in blocks) else None
    side = Block(hstack([b.A for b in blocks]), smooth, prox)
    side._parts = slices(sizes)
    return side


def largest(a: float, b: float) -> float:
    """Return max(a, b), except that a NaN is never lost.

    Parameters
    ----------
    a, b : float
        Two residuals.
    """
    return a if a >= b or a != a else b


@kernel
def _distance(slope: Array, source: Array, point: Array, step: Step) -> float:
    """‖slope + subgradient‖, for the subgradient that a prox from `source` to `point` reveals."""
    return math.sqrt(np.sum((slope + (source - point) / step) ** 2))
