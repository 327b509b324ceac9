"""Families of problems. The falsifier draws from one, and the prover proves for all of one."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from hypothesis import strategies as st

from splitting import _checks, algorithms, prox, smooth
from splitting._checks import Array
from splitting.algorithms.core.step_sizes import OutsideTheorem
from splitting.algorithms.core.stepping import innermost
from splitting.operators.spectra import extreme_eigenvalues
from splitting.problem import Block, Iterate, Problem, composite
from splitting.verify import strategies
from splitting.verify.strategies import Planted, vectors

MAX_FAMILY_TERMS = 20  # far more than a lemma needs, so a larger count is taken for a mistake
MIN_DRAWN_CURVATURE = 1e-9  # a smooth term with less is linear, and cannot be scaled up to L


class Family(ABC):
    """A set of problems that is given by a description: `TwoBlock` or `Composite`."""

    @abstractmethod
    def strategies(self) -> list[st.SearchStrategy[Planted]]:
        """Strategies of planted problems in the family. Each gets an equal share of a search."""


@dataclass(frozen=True)
class TwoBlock(Family):
    """The family of all problems (1.1) of Zhang, Wu and Zhang.

    These are the convex problems::

        minimise p(y) + f(y) + q(z) + g(z)   subject to A*y + B*z = c

    It is the default family of the ADMMs, and of your own methods. The falsifier also draws
    problems whose two sides are made of several blocks.

    Parameters
    ----------
    smooth : bool, default True
        If false, the family holds only the problems with f = g = 0.
    """

    smooth: bool = True

    def __post_init__(self) -> None:
        _check_flags(self, "smooth")

    def strategies(self) -> list[st.SearchStrategy[Planted]]:
        if self.smooth:
            return strategies.two_block_kinds()
        return [_without_smooth_terms(squares) for squares in (True, False)]


@dataclass(frozen=True)
class Composite(Family):
    """A family of convex composite problems.

    These are the problems::

        minimise h(y) + p(y) + Σ qᵢ(Lᵢy)

    The problems that are drawn attain the bounds `lipschitz` and `norm`. So with the defaults, a
    step of `tau=1.9` means τL = 1.9 on each.

    Parameters
    ----------
    smooth : bool, default True
        Whether there is a smooth term h.
    prox : bool, default True
        Whether there is a term p.
    terms : int, default 1
        The number of terms qᵢ, from 0 to 20.
    operator : bool, default True
        If false, each Lᵢ is the identity.
    lipschitz : float, default 1.0
        The Lipschitz constant L of ∇h.
    norm : float, default 1.0
        The bound on each ‖Lᵢ‖.
    strong : float, default 0.0
        The modulus of strong convexity of h, at most `lipschitz`.

    Examples
    --------
    >>> from splitting import verify
    >>> from splitting.algorithms import ForwardBackward
    >>> family = verify.Composite(terms=0, lipschitz=4.0)
    >>> found = verify.falsify(lambda p: ForwardBackward(p, 0.49), None, family, max_examples=10)
    >>> found is None
    True
    """

    smooth: bool = True
    prox: bool = True
    terms: int = 1
    operator: bool = True
    lipschitz: float = 1.0
    norm: float = 1.0
    strong: float = 0.0

    def __post_init__(self) -> None:
        _check_flags(self, "smooth", "prox", "operator")
        vars(self).update(
            terms=_checks.count(self.terms, "terms", 0),
            lipschitz=_checks.positive(self.lipschitz, "lipschitz"),
            norm=_checks.positive(self.norm, "norm"),
            strong=_checks.nonnegative(self.strong, "strong"),
        )
        if self.terms > MAX_FAMILY_TERMS:
            raise ValueError(f"terms must be at most {MAX_FAMILY_TERMS}, got {self.terms}")
        if self.strong > self.lipschitz:
            raise ValueError(f"strong must be at most lipschitz, got {self.strong:g}")
        if self.strong and not self.smooth:
            raise ValueError("strong is a property of h, so it needs smooth=True")
        if not (self.smooth or self.prox or self.terms):
            raise ValueError("the family has no function: set smooth, prox or terms")

    def strategies(self) -> list[st.SearchStrategy[Planted]]:
        return [_composite_problems(self, squares) for squares in (True, False)]


def _check_flags(family: Family, *names: str) -> None:
    for name in names:
        if not isinstance(value := getattr(family, name), bool | np.bool_):
            raise TypeError(f"{name} must be True or False, got {value!r}")


def family_of(make_solver: Callable[[Problem], object]) -> Family:
    """A built-in method's own family, and `TwoBlock()` for any other."""
    method = _method_of(make_solver)
    if issubclass(method, algorithms.ForwardBackward | algorithms.FISTA):
        return Composite(terms=0)
    if issubclass(method, algorithms.DouglasRachford):
        return Composite(smooth=False, operator=False)
    if issubclass(method, algorithms.DavisYin):
        return Composite(operator=False)
    primal_dual = algorithms.PDHG, algorithms.PD3O, algorithms.ForwardReflectedBackward
    return Composite() if issubclass(method, primal_dual) else TwoBlock()


def _method_of(make_solver: Callable[[Problem], Any]) -> type:
    """The class that does the steps, seen on a problem that every built-in method takes."""
    made = make_solver.func if isinstance(make_solver, partial) else make_solver
    if isinstance(made, type):
        return made
    try:
        problem = composite(smooth.Quadratic(1.0), terms=[(prox.L1(), None)], shape=1)
        return type(innermost(make_solver(problem)))
    except OutsideTheorem as refusal:
        return refusal.method
    except Exception:  # it was written for other problems, and the search will tell
        return object


# On multiples of ‖·‖², every step is linear. Zero and a point are their two extremes.
_SQUARES = st.builds(prox.SquaredL2, st.sampled_from([0.0, 1.0, 0.1, 10.0]))
_ORIGIN = st.builds(prox.Box, st.just(0.0), st.just(0.0))


def _term_and_subgradient(draw: st.DrawFn, n: int, squares: bool) -> tuple[prox.Prox, Array, Array]:
    """A prox term on n variables, a point, and a subgradient there."""
    f = draw(_SQUARES | _ORIGIN if squares else strategies.prox_terms(n))
    v = draw(vectors(n))
    point = f.prox(v)
    return f, point, v - point


def _tilted(f: prox.Prox, slope: Array) -> prox.Prox:
    return f.tilt(slope) if slope.any() else f


@st.composite
def _without_smooth_terms(draw: st.DrawFn, squares: bool) -> Planted:
    rows = draw(st.integers(1, 2 if squares else 4))
    x = draw(vectors(rows))
    sides = []
    for _ in "yz":
        size = draw(st.integers(1, 2 if squares else 3))
        A = draw(strategies.operators(rows, size))
        f, point, subgradient = _term_and_subgradient(draw, size, squares)
        sides.append([(Block(A, prox=_tilted(f, -subgradient - A.T @ x)), point)])
    return strategies.plant(draw, sides, x)


@st.composite
def _composite_problems(draw: st.DrawFn, family: Composite, squares: bool) -> Planted:
    size = draw(st.integers(1, 2 if squares else 3))
    y = draw(vectors(size))
    p, slope = None, np.zeros(size)
    if family.prox:
        p, y, slope = _term_and_subgradient(draw, size, squares)
    qs, operators, xs = [], [], []
    for _ in range(family.terms):
        L = _operator(draw, size, family.norm) if family.operator else np.eye(size)
        q, point, x = _term_and_subgradient(draw, len(L), squares)
        qs.append(q.shift(L @ y - point) if (L @ y - point).any() else q)
        operators.append(L)
        xs.append(x)
        slope = slope + L.T @ x

    # A tilt of one of the functions cancels what is left of the KKT equation.
    h = _smooth_term(draw, size, family, squares) if family.smooth else None
    if h is not None:
        slope = slope + h.gradient(y)
        h = h + smooth.Linear(-slope) if slope.any() else h
    elif p is not None:
        p = _tilted(p, -slope)
    else:
        moves = np.linalg.lstsq(np.vstack(operators).T, -slope)[0]
        parts = np.split(moves, np.cumsum([x.size for x in xs])[:-1])
        qs, xs = (
            list(map(_tilted, qs, parts, strict=True)),
            list(map(np.add, xs, parts, strict=True)),
        )
    problem = composite(h, p, list(zip(qs, operators, strict=True)), shape=size)
    solution = Iterate(y, problem.y.A.matvec(y), np.concatenate(xs or [np.zeros(1)]))
    return strategies.with_start(draw, problem, solution)


def _operator(draw: st.DrawFn, columns: int, norm: float) -> Array:
    """A matrix that attains the bound on its norm, as the hardest cases do."""
    L = draw(strategies.operators(draw(st.integers(1, 3)), columns))
    L = L if L.any() else np.eye(*L.shape)
    return np.asarray(L / np.linalg.norm(L, 2) * norm)


def _smooth_term(draw: st.DrawFn, size: int, family: Composite, squares: bool) -> smooth.Smooth:
    """A term whose majorant attains `lipschitz`, so that a step of 1/L means the same on each."""
    spread = family.lipschitz - family.strong
    f = None if squares else draw(strategies.smooth_terms(size))
    if f is None or not (top := extreme_eigenvalues(f.majorant).largest) > MIN_DRAWN_CURVATURE:
        shares = np.array([1.0, *(draw(st.sampled_from([0.0, 1.0, 0.5])) for _ in range(size - 1))])
        return smooth.Quadratic(np.diag(family.strong + shares * spread))
    f = spread / top * f
    return f + smooth.Quadratic(family.strong) if family.strong else f
