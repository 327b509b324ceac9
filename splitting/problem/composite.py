"""min h(y) + p(y) + Σ qᵢ(Lᵢy), written as problem (1.1)."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, cast

import numpy as np
import pylops
from numpy.typing import DTypeLike

from splitting import _checks
from splitting._arrays import Shape
from splitting.monotone import MonotoneOperator
from splitting.operators.blocks import vstack
from splitting.operators.classes import Diagonal, Sum, identity
from splitting.operators.convert import OperatorLike
from splitting.operators.memory import check_fits
from splitting.operators.pairs import RealForm, real_form
from splitting.problem.block import Block
from splitting.problem.composite_term import CompositeTerm
from splitting.problem.input_warnings import warn_of_axes, warn_of_data_term
from splitting.problem.problem import Problem
from splitting.prox import L21, Prox, Stack
from splitting.prox.base import as_prox
from splitting.prox.calculus import Scaled
from splitting.prox.foreign import ProxLike
from splitting.smooth import LeastSquares, Smooth
from splitting.smooth.shapes import axes
from splitting.terms import Functional

DTYPES = (np.float64, np.float32, np.complex128, np.complex64)


def composite(
    smooth: Smooth | None = None,
    prox: ProxLike | None = None,
    terms: Iterable[tuple[ProxLike, OperatorLike | None]] = (),
    shape: int | Sequence[int] | None = None,
    dtype: DTypeLike = float,
) -> Problem:
    """Write min h(y) + p(y) + Σ qᵢ(Lᵢy) as a `Problem`.

    The problem has z = (L₁y, L₂y, …), so A* is the stacked Lᵢ, B* = −I and c = 0. With no terms,
    its one constraint is 0·y − z = 0.

    Parameters
    ----------
    smooth : Smooth, optional
        The smooth term h.
    prox : Prox or a PyProximal operator, optional
        The prox term p, which acts on y itself.
    terms : list of pairs (q, L)
        Each is a prox term and a matrix or an operator. L = None is the identity.
    shape : int or tuple of int, optional
        The size or the shape of y, with up to 10⁹ entries, and no more than one for each 64 bytes
        of memory. By default it is what the terms' data and the operators' `dims` imply.
    dtype : float, complex, float32 or complex64
        The type of y. Operators and data may be complex either way, and the work is always done in
        double precision.

    Returns
    -------
    Problem
        Its vectors are flat and real. `problem.variable(result)` gives y in its shape and type.

    Notes
    -----
    Data that have axes must have those of y, or the `dimsd` of their operator. `LeastSquares(X, d)`
    with a flat, real d takes no shape from an X that is diagonal, or a sum, product or stack. An
    `L21` on a `pylops.Gradient` must have its number of axes, or a multiple that also joins the
    leading axes, such as colour channels.

    There is a warning for what is well defined but hardly meant: a term whose own shape does not
    fit its argument's, transposed `dims`, and complex data that a real X and y cannot reach.

    Examples
    --------
    >>> from splitting import composite, prox, smooth, solve
    >>> misfit = smooth.LeastSquares([[1, 0], [0, 1]], [0, 3])
    >>> problem = composite(misfit, terms=[(prox.L1(1.0), [[-1, 1]])])
    >>> solve(problem).y.round(4)
    array([1., 2.])
    """
    kind, pairs = _dtype(dtype), term_pairs(terms)
    given = [("smooth", smooth), ("prox", prox)]
    for name, term in given + [(f"terms[{i}][0]", q) for i, (q, _) in enumerate(pairs)]:
        if isinstance(term, MonotoneOperator):
            raise TypeError(f"{name} is a monotone operator, not a function: use inclusion")
    if not isinstance(smooth, Smooth | None):
        kinds = "smooth.LeastSquares or smooth.Function"
        raise TypeError(f"smooth must be a smooth term such as {kinds}, got {smooth!r}")
    p = None if prox is None else as_prox(prox, "prox")
    if smooth is None and p is None and not pairs:
        raise ValueError("there is nothing to minimise: give smooth, prox or terms")
    return assembled(smooth, p, pairs, shape, kind)


def assembled(
    smooth: Smooth | None,
    p: Prox | None,
    pairs: list[Any],
    shape: int | Sequence[int] | None,
    dtype: DTypeLike = float,
    names: tuple[str, str] = ("smooth", "prox"),
) -> Problem:
    """The problem of `composite` or `inclusion`. Messages call the first two terms by `names`."""
    is_complex = np.dtype(dtype).kind == "c"
    parts = [_Pair(i, q, L, is_complex) for i, (q, L) in enumerate(pairs)]

    named = zip(names, (smooth, p), strict=True)
    own: dict[str, Functional] = {name: f for name, f in named if f is not None}
    shape = _shape(shape, own, parts)
    size = math.prod(shape)
    for name, f in own.items():
        f.check_size(size, f"y, the argument of {name},")
    warn_of_axes(p, names[1], shape, "y")
    warn_of_data_term(smooth, shape, is_complex)
    for part in parts:
        part.check_axes(shape)
    smooth = smooth and _on_y(smooth, names[0], is_complex)
    p = p and _on_y(p, names[1], is_complex)

    forms = [part.form(size) for part in parts]
    qs = [part.term(form) for part, form in zip(parts, forms, strict=True)]
    rows = [form.operator.shape[0] for form in forms]
    A = vstack([form.operator for form in forms]) if forms else Sum((1, (1 + is_complex) * size))
    q = Stack(qs, rows) if len(qs) > 1 else qs[0] if qs else None
    problem = Problem(Block(A, smooth, p), Block(Diagonal(A.shape[0], -1.0), prox=q))
    problem.grid = (*shape, 2) if is_complex else shape
    problem.is_complex, problem._dtype, problem.is_composite = is_complex, dtype, True
    problem._terms = tuple(map(CompositeTerm, qs, (form.operator for form in forms), strict=True))
    return problem


class _Pair:
    """One pair (q, L) of `terms`."""

    def __init__(self, number: int, q: ProxLike, L: Any, from_complex: bool) -> None:
        self.q_name, self.L_name = f"terms[{number}][0]", f"terms[{number}][1]"
        self.q, self.L, self.from_complex = _term(q, self.q_name), L, from_complex
        self._form = None if L is None else self._real_form(L)

    def _real_form(self, L: Any) -> RealForm:
        to_complex = self.q.has_complex_data
        return real_form(L, self.L_name, from_complex=self.from_complex, to_complex=to_complex)

    @property
    def size(self) -> tuple[str, int | None]:
        """The number of entries of y, if this pair fixes it, and the argument that does."""
        if self._form is None:
            return self.q_name, self.q.size
        return self.L_name, self._form.operator.shape[1] // (1 + self.from_complex)

    def form(self, size: int) -> RealForm:
        return self._form or self._real_form(identity(size))

    def term(self, form: RealForm) -> Prox:
        """q on the image of the real form, which it must fit."""
        shape, dimsd = self.q.argument_shape, axes(self.L, "dimsd")
        if shape and dimsd and shape != dimsd:
            raise ValueError(
                f"{self.q_name} has data of shape {shape}, but the dimsd of {self.L_name} "
                f"are {dimsd}"
            )
        count = form.operator.shape[0] // (1 + form.is_complex)
        self.q.check_size(count, f"the image of {self.L_name}")
        if not form.is_complex:
            return self.q
        cause = "y is" if self.from_complex else f"the image of {self.L_name} is"
        return _on_complex(self.q, self.q_name, cause)

    def check_axes(self, shape: Shape) -> None:
        """With another `ndim`, L21 would join the differences of unrelated pixels."""
        q = self.q
        while isinstance(q, Scaled):
            q = q.f
        if self.L is None:
            warn_of_axes(q, self.q_name, shape, "y")
        elif not isinstance(q, L21):
            return
        elif not isinstance(self.L, pylops.Gradient):
            warn_of_axes(q, self.q_name, axes(self.L, "dimsd"), f"the image of {self.L_name}")
        elif q.ndim not in np.cumprod(self.L.dimsd):
            raise ValueError(
                f"{self.q_name} is an L21 with ndim = {q.ndim}, but {self.L_name} is a "
                f"gradient along {len(self.L.dims)} axes"
            )


def _dtype(dtype: DTypeLike) -> np.dtype[Any]:
    try:
        if np.dtype(dtype) in DTYPES:
            return np.dtype(dtype)
    except TypeError:
        pass
    raise ValueError(f"dtype must be float, complex, float32 or complex64; got {dtype!r}")


def term_pairs(terms: object) -> list[Any]:
    advice = "a pair (q, L), with L = None for the identity"
    if terms is not None and not isinstance(terms, Iterable):
        raise TypeError(f"terms must be a list, each entry {advice}; got {terms!r}")
    pairs = [] if terms is None else list(terms)
    for i, pair in enumerate(pairs):
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise TypeError(f"terms[{i}] must be {advice}; got {pair!r}")
    return pairs


def _term(q: ProxLike, name: str) -> Prox:
    if isinstance(q, Smooth):
        raise TypeError(
            f"{name} must be a prox term, but {type(q).__name__} is a smooth one: pass it as "
            "smooth, or write ½‖Ly − d‖² as (prox.SquaredL2().shift(d), L)"
        )
    return as_prox(q, name)


def _on_y[F: Functional](f: F, name: str, is_complex: bool) -> F:
    if is_complex:
        return _on_complex(f, name, "y is")
    if f.has_complex_data:
        advice = "" if isinstance(f, Smooth) else f", or move it to terms as ({name}, None)"
        raise ValueError(f"{name} has complex data, but y is real: pass dtype=complex{advice}")
    return f


def _on_complex[F: Functional](f: F, name: str, cause: str) -> F:
    try:
        return cast(F, f.on_complex())
    except ValueError as error:
        raise ValueError(f"{name} gets a complex argument, as {cause} complex: {error}") from None


def _shape(
    shape: int | Sequence[int] | None, own: dict[str, Functional], parts: list[_Pair]
) -> Shape:
    """The shape of y, on which `shape` and every term of a fixed size or shape must agree."""
    every = {name: f.size for name, f in own.items()} | dict(part.size for part in parts)
    sizes = {name: size for name, size in every.items() if size is not None}
    on_y = own | {part.q_name: part.q for part in parts if part.L is None}
    shapes = {name: f.argument_shape for name, f in on_y.items() if f.argument_shape}
    if shape is not None:
        lengths = shape if isinstance(shape, tuple | list) and shape else [shape]
        shape = tuple(_checks.count(length, "shape") for length in lengths)
        sizes = {"shape": math.prod(shape), **sizes}
    size = _size(sizes)
    if shape is None:
        smooth = next((f for f in own.values() if isinstance(f, Smooth)), None)
        dims = [smooth.dims if isinstance(smooth, LeastSquares) else None]
        dims += [axes(L, "dims") for L in (getattr(smooth, "X", None), *(p.L for p in parts))]
        known = {d for d in dims if d and math.prod(d) == size}
        if len(known) > 1:
            raise ValueError(f"shape is needed, since the operators' dims differ: {sorted(known)}")
        shapes = {"the operators' dims": known.pop(), **shapes} if known else shapes
    elif len(shape) > 1:
        shapes = {"shape": shape, **shapes}
    first, agreed = next(iter(shapes.items()), ("", (size,)))
    for name, other in shapes.items():
        if other != agreed:
            raise ValueError(f"{name} takes a y of shape {other}, but by {first} it is {agreed}")
    return shape or agreed


def _size(sizes: dict[str, int]) -> int:
    if not sizes:
        raise ValueError("shape is needed, since no term or operator fixes the size of y")
    (first, size), *others = sizes.items()
    for name, other in others:
        if other != size:
            raise ValueError(f"{name} takes a y of {other} entries, but {first} has {size}")
    check_fits(size, f"{first} gives y")
    return size
