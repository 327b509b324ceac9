"""A problem whose terms are all quadratic or piecewise, as min ½⟨w, Qw⟩ + ⟨q, w⟩ + h(Gw)."""

import math
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from splitting._checks import Array, Explicit
from splitting.operators.blocks import block_diagonal, hstack
from splitting.operators.classes import PROBED_LIMIT, Operator, sparse_entries, terms_of
from splitting.operators.structure import as_diagonal
from splitting.problem import Iterate, Problem
from splitting.prox.piecewise import Piecewise, as_piecewise

MAX_PROGRAM_ENTRIES = 10_000_000  # of Q and G together, which are formed


class QuadraticProgram:
    """w is (y, z), or y alone if z is a slack, which the constraint B*z = c − A*y determines.

    The rows of G are the constraints, and then one for each entry of w that has a prox term.
    """

    def __init__(self, problem: Problem, p: Piecewise, q: Piecewise, gains: Array | None) -> None:
        self.problem, self.slack, self.gains = problem, q, gains
        c = problem.c
        if gains is None:
            blocks, self.own = [problem.y, problem.z], Piecewise.joined([p, q])
            coupled = Piecewise.of(c.size, lower=c, upper=c)
        else:
            blocks, self.own = [problem.y], p
            coupled = q.substituted(-1 / gains, c / gains)
        self.with_prox = np.flatnonzero(~self.own.is_indicator | self.own.is_bounded)
        self.h = Piecewise.joined([coupled, self.own.restricted(self.with_prox)])
        self._A = hstack([b.A for b in blocks])
        self._majorant = block_diagonal([b.majorant for b in blocks])
        self.entry_count = _entry_count(self._A) + _entry_count(self._majorant)
        self.q = np.concatenate([b.smooth._gradient(np.zeros(b.size)) for b in blocks])

    @classmethod
    def of(cls, problem: Problem) -> Self | None:
        """For quadratic f and g. None if p or q is not piecewise, or the matrices are too large."""
        y, z = problem.y, problem.z
        p, q = as_piecewise(y.prox, y.size), as_piecewise(z.prox, z.size)
        if p is None or q is None:
            return None
        gains = as_diagonal(z.A) if z.size == problem.c.size and not z.has_smooth else None
        program = cls(problem, p, q, gains if gains is not None and gains.all() else None)
        return program if program.entry_count <= MAX_PROGRAM_ENTRIES else None

    @cached_property
    def Q(self) -> Explicit:
        return sparse_entries(self._majorant)

    @cached_property
    def G(self) -> Explicit:
        picks = sparse.eye_array(self.q.size, format="csr")[self.with_prox]
        return sparse.vstack([sparse_entries(self._A), picks], format="csr")

    @cached_property
    def Gt(self) -> Explicit:
        return self.G.T.tocsr()

    def variables(self, u: Iterate) -> tuple[Array, Array]:
        """w and the multipliers of G's rows, at a point of the problem."""
        w = np.concatenate((u.y, u.z)) if self.gains is None else u.y
        slope = self.Q @ w + self.q + self.Gt @ np.concatenate((u.x, np.zeros(self.with_prox.size)))
        return w, np.concatenate((u.x, -slope[self.with_prox]))

    def point(self, w: Array, multipliers: Array, sigma: float) -> Iterate:
        """The reverse. A prox of step 1/σ puts entries exactly on their kinks and bounds."""
        rows, cut = self.problem.c.size, self.problem.y.size
        x, v = multipliers[:rows].copy(), w.copy()
        if self.with_prox.size:
            v[self.with_prox] += multipliers[rows:] / sigma
            v = self.own._prox(v, 1 / sigma)
        if self.gains is None:
            return Iterate(v[:cut], v[cut:], x)
        slack = (self.problem.c - (self.G @ w)[:rows] - x / sigma) / self.gains
        return Iterate(v, self.slack._prox(slack, 1 / (sigma * self.gains**2)), x)


def _entry_count(op: Operator) -> float:
    """A bound that needs no entries formed; inf if there are too many columns to probe."""
    atoms = [term.atom for term in terms_of(op)]
    if any(not atom.is_explicit and atom.shape[1] > PROBED_LIMIT for atom in atoms):
        return np.inf
    return sum(min(math.prod(atom.shape), atom.nnz_bound()) for atom in atoms)
