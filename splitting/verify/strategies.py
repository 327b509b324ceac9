"""Hypothesis strategies for the parts of a problem, planted problems, and admissible solvers.

Numbers come from short lists with the simplest first. So ties, rank deficiency and degenerate
solutions are common, and a failure shrinks to small integers.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from hypothesis import strategies as st

from splitting import prox, smooth
from splitting._checks import Array
from splitting.algorithms import (
    ADMM,
    FISTA,
    PD3O,
    PDHG,
    Algorithm,
    DavisYin,
    DouglasRachford,
    ForwardBackward,
    ForwardReflectedBackward,
    MajorizedIPADMM,
    RelaxedADMM,
    SymmetricADMM,
)
from splitting.algorithms.admm import ProximalADMM
from splitting.algorithms.core.proximal_terms import GOLDEN_RATIO
from splitting.operators.classes import Operator, identity
from splitting.operators.solve import is_positive_definite
from splitting.problem import Block, Iterate, Problem

__all__ = [
    "Planted",
    "multi_block_problems",
    "operators",
    "parallel_block_problems",
    "parameters",
    "problems",
    "prox_terms",
    "quadratic_problems",
    "smooth_terms",
    "solvers",
    "two_block_problems",
    "vectors",
]

_ENTRIES = st.sampled_from([0.0, 1.0, -1.0, 2.0, -2.0, 0.5, -0.5, 3.0, -1.5, 0.3, -0.7])
_WEIGHTS = st.sampled_from([1.0, 0.5, 2.0, 0.1])
_SCALES = st.sampled_from([1.0] * 6 + [10.0, 0.1, 100.0, 0.01])


@dataclass(frozen=True)
class Planted:
    """A problem that was built around its KKT point `solution`, and a point to start from."""

    problem: Problem
    solution: Iterate
    start: Iterate


def vectors(size: int) -> st.SearchStrategy[Array]:
    return st.lists(_ENTRIES, min_size=size, max_size=size).map(np.array)


@st.composite
def operators(draw: st.DrawFn, rows: int, columns: int) -> Array:
    """A matrix that is like the identity, general or of rank one, and sometimes badly scaled."""
    kind = draw(st.sampled_from(["identity", "general", "general", "rank one"]))
    if kind == "identity":
        matrix = np.eye(rows, columns) * draw(st.sampled_from([1.0, -1.0]))
    elif kind == "general":
        matrix = draw(vectors(rows * columns)).reshape(rows, columns)
    else:
        matrix = np.outer(draw(vectors(rows)), draw(vectors(columns)))
    return np.asarray(draw(_SCALES) * matrix)


@st.composite
def smooth_terms(draw: st.DrawFn, size: int) -> smooth.Smooth:
    """A quadratic, which may be singular, a logistic loss, or the Moreau envelope of a norm."""
    kind = draw(st.sampled_from(["square", "quadratic", "logistic", "logistic", "envelope"]))
    if kind == "square":
        return smooth.Quadratic(draw(_WEIGHTS) * draw(_SCALES) * np.eye(size))
    if kind == "envelope":
        return prox.L2(draw(_WEIGHTS)).envelope(draw(_WEIGHTS)).sized(size)
    rows = draw(st.integers(2, 4))
    X = draw(operators(rows, size))
    if kind == "quadratic":
        return smooth.Quadratic(X.T @ X)
    return smooth.Logistic(X, np.arange(rows) % 2, intercept=False)


def prox_terms(size: int) -> st.SearchStrategy[prox.Prox]:
    """A norm or a set, polyhedral or curved."""
    return st.one_of(
        st.builds(prox.L1, _WEIGHTS),
        st.builds(prox.NonNegative),
        st.builds(prox.Box, st.sampled_from([-1.0, 0.0]), _WEIGHTS),
        st.builds(prox.L2, _WEIGHTS),
        st.builds(prox.L2Ball, _WEIGHTS),
        st.builds(prox.FusedLasso, _WEIGHTS, _WEIGHTS),
        st.builds(prox.GroupL2, st.just(np.arange(size) // 2), _WEIGHTS),
        st.builds(prox.Simplex, _WEIGHTS),
    )


def _planted_block(
    A: Array, f: smooth.Smooth | None, p: prox.Prox | None, v: Array, x: Array
) -> tuple[Block, Array]:
    """A block and its solution: a prox gives a subgradient, and a tilt cancels the rest."""
    point = v if p is None else p.prox(v)
    slope = v - point + A.T @ x + (0 if f is None else f.gradient(point))
    if slope.any():
        f = smooth.Linear(-slope) if f is None else f + smooth.Linear(-slope)
    return Block(A, f, p), point


def plant(draw: st.DrawFn, sides: list[list[tuple[Block, Array]]], x: Array) -> Planted:
    y, z = (np.concatenate([point for _, point in side]) for side in sides)
    c = sum(block.A.matvec(point) for side in sides for block, point in side)
    problem = Problem([block for block, _ in sides[0]], [block for block, _ in sides[1]], c)
    return started(draw, problem, Iterate(y, z, x))


def started(draw: st.DrawFn, problem: Problem, solution: Iterate) -> Planted:
    offset = draw(_SCALES) * (1 - draw(vectors(sum(problem.sizes))))
    return Planted(problem, solution, solution + problem.unflatten(offset))


@st.composite
def multi_block_problems(
    draw: st.DrawFn, min_blocks: int = 1, max_blocks: int = 3, max_size: int = 2
) -> Planted:
    """Each side has `min_blocks` to `max_blocks` blocks, with a prox term on the first at most."""
    rows = draw(st.integers(1, 4))
    x, sides = draw(vectors(rows)), []
    for _ in "yz":
        side = []
        for number in range(draw(st.integers(min_blocks, max_blocks))):
            size = draw(st.integers(1, max_size))
            f = draw(smooth_terms(size)) if draw(st.sampled_from([False, *[True] * 5])) else None
            p = draw(prox_terms(size)) if number == 0 and draw(st.booleans()) else None
            side.append(_planted_block(draw(operators(rows, size)), f, p, draw(vectors(size)), x))
        sides.append(side)
    return plant(draw, sides, x)


def two_block_problems(max_size: int = 3) -> st.SearchStrategy[Planted]:
    """Problem (1.1), in which p, f, q and g may all be present."""
    return multi_block_problems(1, 1, max_size)


@st.composite
def quadratic_problems(draw: st.DrawFn) -> Planted:
    """Two blocks with multiples of ‖·‖² and no prox term: majorants are tight and steps linear."""
    rows = draw(st.integers(1, 2))
    x, sides = draw(vectors(rows)), []
    for _ in "yz":
        size = draw(st.integers(1, 2))
        f = smooth.Quadratic(draw(st.sampled_from([1.0, 10.0, 3.0, 0.1])) * np.eye(size))
        sides.append([_planted_block(draw(operators(rows, size)), f, None, draw(vectors(size)), x)])
    return plant(draw, sides, x)


@st.composite
def parallel_block_problems(draw: st.DrawFn) -> Planted:
    """Three to five scalar blocks with no objective and nearly parallel columns.

    Strong coupling is where Gauss–Seidel methods are least stable.
    """
    count = draw(st.sampled_from([3, 4, 4, 5, 5]))
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    columns = 1.0 + np.sort(rng.integers(0, 2, (count, count, 1)), axis=0)
    x = np.zeros(count)
    blocks = [_planted_block(A, None, None, np.zeros(1), x) for A in columns]
    return plant(draw, [blocks[:-1], blocks[-1:]], x)


def families() -> list[st.SearchStrategy[Planted]]:
    return [
        quadratic_problems(),
        parallel_block_problems(),
        two_block_problems(),
        multi_block_problems(),
    ]


def problems() -> st.SearchStrategy[Planted]:
    """All the kinds above: what `falsify` searches by default."""
    return st.one_of(families())


@dataclass(frozen=True)
class ShiftedTerm:
    """S = −share·Σ̂ + shift·I, plus I if (3.16) needs it."""

    share: float
    shift: float

    def __call__(self, block: Block, sigma: float) -> Operator:
        S: Operator = self.shift * identity(block.size) - self.share * block.majorant
        if not is_positive_definite(0.5 * block.majorant + S + sigma * block.gram):
            S = S + identity(block.size)
        return S


def parameters(indefinite: bool = True) -> st.SearchStrategy[dict[str, Any]]:
    """σ, τ, S and T within the hypotheses on any problem, out to S = −½Σ̂ and both ends of τ."""
    shares = st.sampled_from([0.5, 0.25, 0.0] if indefinite else [0.0])
    terms = st.one_of(
        st.builds(ShiftedTerm, shares, st.sampled_from([0.0, 0.0, 1.0])),
        st.sampled_from([None, "linearized", "semidefinite", *["indefinite"] * indefinite]),
    )
    taus = st.sampled_from([1.0, 1.618, 0.5, 1.3, 0.1, 1e-3, GOLDEN_RATIO - 1e-9])
    sigmas = st.sampled_from([1.0, 0.3, 3.0, 0.01, 100.0])
    return st.fixed_dictionaries({"sigma": sigmas, "tau": taus, "S": terms, "T": terms})


# The names of the parameters, then values from the middle of the range out to its edges.
_ADMISSIBLE: dict[type[Algorithm], list[tuple[Any, ...]]] = {
    ForwardBackward: [("tau",), (1.0,), (1.999,), (0.01,)],
    FISTA: [("tau",), (1.0,), (0.5,), (0.01,)],
    DouglasRachford: [("tau", "alpha"), (1.0, 1.0), (1.0, 1.999), (100.0, 1.5), (0.01, 0.1)],
    DavisYin: [("tau", "alpha"), (1.0, 1.0), (1.999, 1.0), (1.0, 1.499), (0.01, 1.99)],
    PDHG: [("sigma", "tau"), (1.0, 0.5), (0.5, 0.999), (0.01, 1.96), (100.0, 0.0099)],
    PD3O: [("sigma", "tau"), (1.0, 1.0), (0.5, 1.999), (0.01, 1.0), (100.0, 0.01)],
    ForwardReflectedBackward: [("sigma", "tau"), (1.0, 0.1), (0.5, 0.249), (0.01, 0.49)],
    RelaxedADMM: [("sigma", "alpha"), (1.0, 1.5), (3.0, 1.999), (0.3, 0.1), (100.0, 1.0)],
    SymmetricADMM: [
        ("sigma", "rho", "tau"),
        (1.0, 0.9, 0.9),
        (3.0, 0.999, 0.999),
        (0.3, -0.3, 1.66),
        (100.0, 0.5, 1.39),
        (1.0, -0.9, 1.0),
    ],
}


def solvers(
    method: type[Algorithm] = MajorizedIPADMM,
) -> st.SearchStrategy[Callable[[Problem], Algorithm]]:
    """Functions from a problem to a built-in `method` with admissible parameters, for `falsify`.

    A method for composite problems gets steps that are admissible where L = ‖A‖ = 1.
    """
    for kind, (names, *rows) in _ADMISSIBLE.items():
        if issubclass(method, kind):
            makers = [partial(method, **dict(zip(names, row, strict=True))) for row in rows]
            return st.sampled_from(makers)
    if not issubclass(method, ProximalADMM):
        raise TypeError(f"method must be a built-in method or a subclass of one, got {method!r}")
    names = ("sigma", "tau") if issubclass(method, ADMM) else ("sigma", "tau", "S", "T")
    return parameters(method.indefinite).map(
        lambda drawn: partial(method, **{n: drawn[n] for n in names})
    )
