"""min h(y) + p(y) + Σ qᵢ(Lᵢy), written as problem (1.1)."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from splitting import _checks
from splitting.operators.blocks import vstack
from splitting.operators.classes import Diagonal, MatrixFree, Operator, Sum, identity
from splitting.operators.convert import as_operator
from splitting.problem.block import Block
from splitting.problem.problem import Problem
from splitting.prox import Prox, Stack
from splitting.prox.base import as_prox
from splitting.smooth import Smooth

Shape = tuple[int, ...]
MAX_SIZE = 10**9  # entries of y, at 8 GB a vector


def composite(
    smooth: Smooth | None = None,
    prox: Any = None,
    terms: Iterable[tuple[Any, Any]] = (),
    shape: Any = None,
    dtype: Any = float,
) -> Problem:
    """min smooth(y) + prox(y) + Σ q(Ly) over the pairs (q, L) in `terms`; L = None is the identity.

    The `Problem` has A* the stacked L, B* = −I and c = 0. With no terms, its one constraint is
    0·y − z = 0. `shape` is y's size or shape, by default what the terms and the operators' `dims`
    imply.
    """
    _check_dtype(dtype)
    pairs = _pairs(terms)
    if not isinstance(smooth, Smooth | None):
        kinds = "smooth.LeastSquares or smooth.Function"
        raise TypeError(f"smooth must be a smooth term such as {kinds}, got {smooth!r}")
    p = None if prox is None else as_prox(prox, "prox")
    if smooth is None and p is None and not pairs:
        raise ValueError("there is nothing to minimise: give smooth, prox or terms")
    qs = [_term(q, f"terms[{i}][0]") for i, (q, _) in enumerate(pairs)]
    given = {f"terms[{i}][1]": L for i, (_, L) in enumerate(pairs)}
    known = {name: as_operator(L, name) for name, L in given.items() if L is not None}

    sizes = {"smooth": smooth and smooth.size, "prox": p and p.size}
    for i, (name, q) in enumerate(zip(given, qs, strict=True)):
        sizes |= {name: known[name].shape[1]} if name in known else {f"terms[{i}][0]": q.size}
    shape = _shape(shape, sizes, [*given.values(), getattr(smooth, "X", None)])
    size = math.prod(shape)

    operators = [known[name] if name in known else identity(size) for name in given]
    for name, term in (("smooth", smooth), ("prox", p)):
        if term is not None:
            term.check_size(size, f"y, the argument of {name},")
    A = vstack(operators) if operators else Sum((1, size))
    z = Block(Diagonal(A.shape[0], -1.0), prox=_stacked(qs, operators))
    problem = Problem(Block(A, smooth, p), z)
    problem._variable_shape = shape
    return problem


def _check_dtype(dtype: Any) -> None:
    try:
        is_double = np.dtype(dtype) == np.float64
    except TypeError:
        is_double = False
    if not is_double:
        raise ValueError(f"dtype must be float, since y is real and float64; got {dtype!r}")


def _pairs(terms: Any) -> list[Any]:
    advice = "a pair (q, L), with L = None for the identity"
    if terms is not None and not isinstance(terms, Iterable):
        raise TypeError(f"terms must be a list, each entry {advice}; got {terms!r}")
    pairs = [] if terms is None else list(terms)
    for i, pair in enumerate(pairs):
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise TypeError(f"terms[{i}] must be {advice}; got {pair!r}")
    return pairs


def _term(q: Any, name: str) -> Prox:
    if isinstance(q, Smooth):
        raise TypeError(
            f"{name} must be a prox term, but {type(q).__name__} is a smooth one: pass it as "
            "smooth, or write ½‖Ly − d‖² as (prox.SquaredL2().shift(d), L)"
        )
    return as_prox(q, name)


def _shape(shape: Any, sizes: dict[str, Any], operators: list[Any]) -> Shape:
    """The shape of y, on which `shape` and every term of a fixed size must agree."""
    sizes = {name: size for name, size in sizes.items() if size is not None}
    if shape is not None:
        lengths = shape if isinstance(shape, tuple | list) and shape else [shape]
        shape = tuple(_checks.count(length, "shape") for length in lengths)
        sizes = {"shape": math.prod(shape), **sizes}
    if not sizes:
        raise ValueError("shape is needed, since no term or operator fixes the size of y")
    (first, size), *others = sizes.items()
    for name, other in others:
        if other != size:
            raise ValueError(f"{name} takes a y of {other} entries, but {first} has {size}")
    if size > MAX_SIZE:
        raise ValueError(f"{first} gives y {size} entries, and the limit is {MAX_SIZE}")
    return shape or _implied(operators, size)


def _implied(operators: list[Any], size: int) -> Shape:
    """The `dims` of the pylops operators that have more than one axis."""
    unwrapped = (L.op if isinstance(L, MatrixFree) else L for L in operators)
    every = (getattr(L, "dims", None) for L in unwrapped)
    dims = {tuple(map(int, d)) for d in every if isinstance(d, tuple) and len(d) > 1}
    dims = {d for d in dims if math.prod(d) == size}
    if len(dims) > 1:
        raise ValueError(f"shape is needed, since the operators' dims differ: {sorted(dims)}")
    return dims.pop() if dims else (size,)


def _stacked(terms: list[Prox], operators: list[Operator]) -> Prox | None:
    rows = [L.shape[0] for L in operators]
    for i, (q, size) in enumerate(zip(terms, rows, strict=True)):
        q.check_size(size, f"the image of terms[{i}][1]")
    if len(terms) > 1:
        return Stack(terms, rows)
    return terms[0] if terms else None
