"""Hypothesis strategies for the parts of a problem, planted problems, and admissible solvers.

Numbers come from short lists with the simplest first. So ties, rank deficiency and degenerate
solutions are common, and a failure shrinks to small integers. A problem is built around its KKT
point, so no solver is needed to find that.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from hypothesis import strategies as st

from splitting import prox, smooth
from splitting._checks import Array
from splitting.algorithms import Algorithm
from splitting.algorithms.admm import ADMM, MajorizedIPADMM, ProximalADMM
from splitting.algorithms.core.proximal_terms import GOLDEN_RATIO
from splitting.algorithms.douglas_rachford import DavisYin, DouglasRachford
from splitting.algorithms.extragradient import Extragradient, Tseng
from splitting.algorithms.forward_backward import FISTA, ForwardBackward
from splitting.algorithms.primal_dual import PD3O, PDHG, ForwardReflectedBackward
from splitting.algorithms.resolvent_splitting import MalitskyTam, Ryu
from splitting.algorithms.symmetric import RelaxedADMM, SymmetricADMM
from splitting.operators.classes import Operator, identity
from splitting.operators.solve import is_positive_definite
from splitting.operators.structure import private_generator
from splitting.problem import Block, Iterate, Problem
from splitting.verify import engine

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
_TAUS = st.sampled_from([1.0, 1.618, 0.5, 1.3, 0.1, 1e-3, GOLDEN_RATIO - 1e-9])
_SIGMAS = st.sampled_from([1.0, 0.3, 3.0, 0.01, 100.0])


@dataclass(frozen=True)
class Planted:
    """A problem that was built around a known KKT point, and a point to start from.

    Parameters
    ----------
    problem : Problem
        The problem.
    solution : Iterate
        A KKT point of it.
    start : Iterate
        The first point of a run.
    """

    problem: Problem
    solution: Iterate
    start: Iterate


def vectors(size: int) -> st.SearchStrategy[Array]:
    """Draw vectors of simple numbers, such as 0, ±1, ±2 and ±½.

    Parameters
    ----------
    size : int
        The number of entries.

    Returns
    -------
    strategy of ndarray
        The vectors shrink toward zero.
    """
    return st.lists(_ENTRIES, min_size=size, max_size=size).map(np.array)


@st.composite
def operators(draw: st.DrawFn, rows: int, columns: int) -> Array:
    """Draw matrices that are like the identity, general, or of rank one.

    Parameters
    ----------
    rows, columns : int
        The shape.

    Returns
    -------
    strategy of ndarray
        Some of the matrices are scaled, by up to 100 either way.
    """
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
    """Draw smooth convex terms.

    Parameters
    ----------
    size : int
        The length of the term's argument.

    Returns
    -------
    strategy of Smooth
        A quadratic, which may be singular, a logistic loss, or the Moreau envelope of a norm.
    """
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
    """Draw convex terms that have a prox map.

    Parameters
    ----------
    size : int
        The length of the term's argument.

    Returns
    -------
    strategy of Prox
        A norm, or the indicator of a set, which may be polyhedral or curved.
    """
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
    """The case whose blocks, each with its solution, are `sides`, and whose multiplier is x."""
    y, z = (np.concatenate([point for _, point in side]) for side in sides)
    c = sum(block.A.matvec(point) for side in sides for block, point in side)
    problem = Problem([block for block, _ in sides[0]], [block for block, _ in sides[1]], c)
    return with_start(draw, problem, Iterate(y, z, x))


def with_start(draw: st.DrawFn, problem: Problem, solution: Iterate) -> Planted:
    """The case of a problem and its solution, with a start drawn around that."""
    offset = draw(_SCALES) * (1 - draw(vectors(sum(problem.sizes))))
    return Planted(problem, solution, solution + problem.unflatten(offset))


@st.composite
def multi_block_problems(
    draw: st.DrawFn, min_blocks: int = 1, max_blocks: int = 3, max_size: int = 2
) -> Planted:
    """Draw problems (4.1), which have several blocks on each side.

    Any block may have a smooth term, but only the first of a side may have a prox term.

    Parameters
    ----------
    min_blocks, max_blocks : int, default 1 and 3
        The range of the number of blocks on a side.
    max_size : int, default 2
        The most variables in a block.

    Returns
    -------
    strategy of Planted
        The problems are often degenerate, or have many solutions.
    """
    rows = draw(st.integers(1, 4))
    x = draw(vectors(rows))

    def block(number: int) -> tuple[Block, Array]:
        size = draw(st.integers(1, max_size))
        f = draw(smooth_terms(size)) if draw(st.sampled_from([False, *[True] * 5])) else None
        p = draw(prox_terms(size)) if number == 0 and draw(st.booleans()) else None
        return _planted_block(draw(operators(rows, size)), f, p, draw(vectors(size)), x)

    counts = st.integers(min_blocks, max_blocks)
    return plant(draw, [[block(number) for number in range(draw(counts))] for _ in "yz"], x)


def two_block_problems(max_size: int = 3) -> st.SearchStrategy[Planted]:
    """Draw problems (1.1), in which p, f, q and g may all be present.

    Parameters
    ----------
    max_size : int, default 3
        The most variables in a block.

    Returns
    -------
    strategy of Planted
        The problems are often degenerate, or have many solutions.
    """
    return multi_block_problems(1, 1, max_size)


@st.composite
def quadratic_problems(draw: st.DrawFn) -> Planted:
    """Draw two-block problems with multiples of ‖·‖² as their smooth terms, and no prox term.

    Returns
    -------
    strategy of Planted
        On these problems the majorants are tight, and the steps are linear.
    """
    rows = draw(st.integers(1, 2))
    x = draw(vectors(rows))
    sides = []
    for _ in "yz":
        size = draw(st.integers(1, 2))
        f = smooth.Quadratic(draw(st.sampled_from([1.0, 10.0, 3.0, 0.1])) * np.eye(size))
        sides.append([_planted_block(draw(operators(rows, size)), f, None, draw(vectors(size)), x)])
    return plant(draw, sides, x)


@st.composite
def parallel_block_problems(draw: st.DrawFn) -> Planted:
    """Draw problems of three to five scalar blocks, with no objective and nearly parallel columns.

    Returns
    -------
    strategy of Planted
        The blocks are strongly coupled, which is where Gauss–Seidel methods are least stable.
    """
    count = draw(st.sampled_from([3, 4, 4, 5, 5]))
    rng = private_generator(draw(engine.sampled_from(range(1000))))
    columns = 1.0 + np.sort(rng.integers(0, 2, (count, count, 1)), axis=0)
    x = np.zeros(count)
    blocks = [_planted_block(A, None, None, np.zeros(1), x) for A in columns]
    return plant(draw, [blocks[:-1], blocks[-1:]], x)


def two_block_kinds() -> list[st.SearchStrategy[Planted]]:
    """The strategies of the family `TwoBlock()`, the simplest first."""
    kinds = quadratic_problems, parallel_block_problems, two_block_problems, multi_block_problems
    return [kind() for kind in kinds]


def problems() -> st.SearchStrategy[Planted]:
    """Draw quadratic, parallel-block, two-block and multi-block problems.

    Returns
    -------
    strategy of Planted
        These are the problems of the family `TwoBlock()`, which gives each kind an equal share.

    Examples
    --------
    >>> from hypothesis import given
    >>> from splitting.verify import strategies
    >>> @given(strategies.problems())
    ... def test_the_solution_is_a_kkt_point(case):
    ...     assert case.problem.residual(case.solution) < 1e-10
    """
    return st.one_of(two_block_kinds())


@dataclass(frozen=True)
class ShiftedTerm:
    """A rule for a proximal term: S = −share·Σ̂ + shift·I, plus I if (3.16) needs it."""

    share: float
    shift: float

    def __call__(self, block: Block, sigma: float) -> Operator:
        S: Operator = self.shift * identity(block.size) - self.share * block.majorant
        if not is_positive_definite(0.5 * block.majorant + S + sigma * block.gram):
            S = S + identity(block.size)
        return S


def parameters(indefinite: bool = True) -> st.SearchStrategy[dict[str, Any]]:
    """Draw σ, τ, S and T that satisfy the hypotheses of Theorem 3.1 on any problem.

    They go out to both ends of the range of τ, and to S = −½Σ̂_f and T = −½Σ̂_g.

    Parameters
    ----------
    indefinite : bool, default True
        If false, S and T are semidefinite.

    Returns
    -------
    strategy of dict
        Keyword arguments for `MajorizedIPADMM`, with the keys "sigma", "tau", "S" and "T".
    """
    shares = st.sampled_from([0.5, 0.25, 0.0] if indefinite else [0.0])
    terms = st.one_of(
        st.builds(ShiftedTerm, shares, st.sampled_from([0.0, 0.0, 1.0])),
        st.sampled_from([None, "linearized", "semidefinite", *["indefinite"] * indefinite]),
    )
    return st.fixed_dictionaries({"sigma": _SIGMAS, "tau": _TAUS, "S": terms, "T": terms})


# The names of the parameters, then values from the middle of the range out to its edges.
_ADMISSIBLE: dict[type[Algorithm], list[tuple[Any, ...]]] = {
    ForwardBackward: [("tau",), (1.0,), (1.999,), (0.01,)],
    FISTA: [("tau",), (1.0,), (0.5,), (0.01,)],
    DouglasRachford: [("tau", "alpha"), (1.0, 1.0), (1.0, 1.999), (100.0, 1.5), (0.01, 0.1)],
    DavisYin: [("tau", "alpha"), (1.0, 1.0), (1.999, 1.0), (1.0, 1.499), (0.01, 1.99)],
    PDHG: [("sigma", "tau"), (1.0, 0.5), (0.5, 0.999), (0.01, 1.96), (100.0, 0.0099)],
    PD3O: [("sigma", "tau"), (1.0, 1.0), (0.5, 1.999), (0.01, 1.0), (100.0, 0.01)],
    ForwardReflectedBackward: [("sigma", "tau"), (1.0, 0.1), (0.5, 0.249), (0.01, 0.49)],
    Tseng: [("tau",), (0.5,), (0.999,), (0.01,)],
    Extragradient: [("tau",), (0.5,), (0.999,), (0.01,)],
    MalitskyTam: [("tau", "alpha"), (1.0, 0.5), (1.0, 0.999), (100.0, 0.9), (0.01, 0.01)],
    Ryu: [("tau", "alpha"), (1.0, 0.5), (1.0, 0.999), (100.0, 0.9), (0.01, 0.01)],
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
    """Draw admissible parameters of a built-in method, as a `make_solver` for `falsify`.

    Parameters
    ----------
    method : type, default MajorizedIPADMM
        A built-in method, or a subclass of one. A method for composite problems gets step sizes
        that are admissible where L = ‖A‖ = 1, as on its default family.

    Returns
    -------
    strategy of callable
        Each function takes a problem and returns a solver.

    Examples
    --------
    >>> from splitting import verify
    >>> from splitting.algorithms import PDHG
    >>> verify.falsify(verify.strategies.solvers(PDHG), max_examples=10) is None
    True
    """
    for kind, (names, *rows) in _ADMISSIBLE.items():
        if issubclass(method, kind):
            makers = [partial(method, **dict(zip(names, row, strict=True))) for row in rows]
            return st.sampled_from(makers)
    if not issubclass(method, ProximalADMM):
        raise TypeError(f"method must be a built-in method or a subclass of one, got {method!r}")
    names = ("sigma", "tau") if issubclass(method, ADMM) else ("sigma", "tau", "S", "T")
    admissible = parameters(method.indefinite)
    return admissible.map(lambda drawn: partial(method, **{name: drawn[name] for name in names}))
