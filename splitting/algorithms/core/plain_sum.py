"""A composite problem with no operator, as min h(y) + p(y) + q(y), wherever its terms were put."""

from functools import singledispatch
from typing import NamedTuple

import numpy as np

from splitting._checks import Array, Indices
from splitting.algorithms.core.penalty import initial_sigma
from splitting.algorithms.core.step_sizes import CompositeMethod, require_composite
from splitting.operators.blocks import slices
from splitting.operators.classes import Diagonal, Selection, identity
from splitting.operators.structure import probe
from splitting.problem import Block, Iterate, Problem
from splitting.prox import Prox, Stack


class _PickedTerm(NamedTuple):
    """A prox term on some entries of y, which are these `rows` of z."""

    prox: Prox
    entries: Selection
    rows: slice

    def on_all_of_y(self) -> Prox:
        is_all = np.array_equal(self.entries.indices, np.arange(self.entries.size))
        return self.prox if is_all else self.prox.precompose(self.entries)


class PlainSum(NamedTuple):
    """`problem` is the same minimisation with the constraint y = z; a lone prox term is its q."""

    original: Problem
    problem: Problem
    terms: list[_PickedTerm]
    prox_count: int

    def inward(self, u: Iterate) -> Iterate:
        """A point of the original problem as one of `problem`."""
        if self.problem is self.original:
            return u
        if not self.terms:
            return Iterate(u.y, u.y, -self.original.y.gradient(u.y))
        _, entries, rows = self.terms[-1]
        return Iterate(u.y, u.y, entries._rmatvec(u.x[rows]))

    def outward(self, y: Array, z: Array, x: Array) -> Iterate:
        """The original's point, from y and z in the domains of p and q, and x in ∂q(z)."""
        if self.problem is self.original:
            return Iterate(y, z, x)
        if not self.terms:
            return self.original.complete(z)
        pairs = [(z, x)]
        if len(self.terms) == 2:
            pairs.insert(0, (y, -self.original.y.gradient(y) - x))
        places = (term.entries.indices for term in self.terms)
        picked = [np.array(pair)[:, at] for pair, at in zip(pairs, places, strict=True)]
        return Iterate(y, *np.hstack(picked))


@singledispatch
def plain_sum(problem: Problem, method: str) -> PlainSum:
    """Refuses over two prox terms, and an operator that does more than pick entries."""
    require_composite(problem, method)
    terms = _terms(problem)
    if terms is None or problem.y.has_prox + len(terms) > 2:
        fault = "a term with an operator" if terms is None else "over two prox terms"
        advice = "PDHG and PD3O take any composite problem"
        if not problem.has_objective:
            advice = "ForwardReflectedBackward and ADMM take any inclusion"
        raise ValueError(f"{method} cannot take {fault}; {advice}")
    y = problem.y
    functions = [y.prox] * y.has_prox + [term.on_all_of_y() for term in terms]
    *_, p, q = None, None, *functions
    if len(terms) == 1 and q is problem.z.prox:
        return PlainSum(problem, problem, terms, len(functions))
    first = Block(identity(y.size), y.smooth if y.has_smooth else None, p)
    plain = Problem(first, Block(Diagonal(y.size, -1.0), prox=q))
    return PlainSum(problem, plain, terms, len(functions))


def _terms(problem: Problem) -> list[_PickedTerm] | None:
    if not problem.z.has_prox:
        return []
    A, size, q = problem.y.A, problem.y.size, problem.z.prox
    places = np.rint(np.clip(A._matvec(np.arange(size, dtype=float)), 0, size - 1)).astype(np.intp)
    if not np.array_equal(A._matvec(v := probe(size)), v[places]):
        return None
    pieces = [(q, slice(None))]
    if type(q) is Stack and _has_repeats(places):
        pieces = list(zip(q.terms, slices(q.sizes), strict=True))
    if any(_has_repeats(places[rows]) for _, rows in pieces):
        return None
    return [_PickedTerm(f, Selection(places[rows], size), rows) for f, rows in pieces]


def _has_repeats(places: Indices) -> bool:
    return bool(np.bincount(places).max() > 1)


class PlainMethod(CompositeMethod):
    """A method for a `PlainSum`, which has the one step τ."""

    def __init__(self, problem: Problem, tau: float | None = None, check: bool = True) -> None:
        self.form = plain_sum(problem, type(self).__name__)
        self._check_class()
        super().__init__(problem, None, tau, check)

    def _check_class(self) -> None:
        """Refuse a sum of more functions than the method can split."""

    def _first_sigma(self) -> float:
        return initial_sigma(self.form.problem) if self._given is None else 1 / self._given

    def _parameters(self) -> str:
        return f"tau={self.tau:.4g}"
