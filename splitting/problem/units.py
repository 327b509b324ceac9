"""Natural units for a problem's variables and constraints, whatever units it was written in."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, cg

from splitting._checks import Array, Indices
from splitting.operators.blocks import hstack
from splitting.operators.classes import Operator
from splitting.operators.scaling import COPY_LIMIT, diagonal_of, is_estimated, levelled, squared
from splitting.operators.structure import entries, stored
from splitting.problem.problem import Problem
from splitting.prox.piecewise import Piecewise, known_part
from splitting.prox.rescaled import cells, power_of_two

SWEEPS = 4


class Slack(NamedTuple):
    """Variables of v = (y, z) that each enter one constraint of their own, and with what gain."""

    columns: Indices
    rows: Indices
    gains: Array


class Units:
    """Sizes `variables` for v = (y, z) and `rows` for the constraints that equilibrate [A* B*].

    In these units its rows are about equally long, and so are its columns, counting Σ̂. A
    variable's unit is a power of two, and is the same throughout a cell of its prox term.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, y, z = problem, problem.y, problem.z
        self._sides = squared(y.A), squared(z.A)
        self.squares = hstack(self._sides)
        self.terms = Piecewise.joined([known_part(b.prox, b.size) for b in (y, z)])
        self.curvature = np.concatenate([diagonal_of(b.majorant) for b in (y, z)])
        self.cells = np.concatenate((cells(y.prox, y.size), y.size + cells(z.prox, z.size)))
        self.slack = self._find_slack()

        # Rows that meet in a cell of the slack share a unit, so that its step stays one prox.
        self._ties, self._gains = np.arange(problem.c.size), np.ones(problem.c.size)
        row_of = np.zeros(self.cells.size, dtype=np.intp)
        row_of[self.slack.columns] = self.slack.rows
        self._ties[self.slack.rows] = row_of[self.cells[self.slack.columns]]
        self._gains[self.slack.rows] = self.slack.gains

        self._bends = self.curvature + self.terms.curvature
        self.rows, self.variables = self._balanced(*self._first_guess())

    def pooled(self, values: Array) -> Array:
        """The root mean square of `values` over the cell of each variable."""
        return np.sqrt(_mean(values**2, self.cells))

    @cached_property
    def costs(self) -> Array:
        """About how steep the objective is along each variable, at the origin."""
        sides = self.problem.y, self.problem.z
        gradient = np.concatenate([b.smooth._gradient(np.zeros(b.size)) for b in sides])
        return np.nan_to_num(np.abs(gradient + self.terms.slope) + self.terms.weight, posinf=0.0)

    def _find_slack(self) -> Slack:
        """A whole side of such variables, if there is one; z is tried first."""
        for squares, start in ((self._sides[1], self.problem.y.size), (self._sides[0], 0)):
            if stored(squares) <= squares.shape[0]:
                found = sparse.coo_array(entries(squares))
                found.eliminate_zeros()
                if (
                    np.unique(found.row).size
                    == np.unique(found.col).size
                    == squares.shape[1]
                    == found.nnz
                ):
                    return Slack(start + found.col, found.row, np.sqrt(found.data))
        return Slack(np.empty(0, dtype=np.intp), np.empty(0, dtype=np.intp), np.empty(0))

    def _first_guess(self) -> tuple[Array, Array]:
        """Curtis and Reid's scaling, which brings the entries' logarithms closest to zero.

        Unlike a balance of norms, it gives the same matrix from any starting units. The root of
        Σ̂'s diagonal counts as one more row.
        """
        m, n = self.squares.shape
        curved = np.flatnonzero(self._bends)
        if stored(self.squares) > COPY_LIMIT:
            bends = _mean(self._bends, self.cells)
            typical = np.median(bends[curved]) if curved.size else 1.0
            return self._gains.copy(), np.sqrt(typical / np.where(bends > 0, bends, typical))
        found = sparse.coo_array(entries(self.squares))
        found.eliminate_zeros()
        heads = np.concatenate((self._ties[found.row], np.full(curved.size, m + n)))
        tails = m + self.cells[np.concatenate((found.col, curved))]
        sizes = np.concatenate((found.data / self._gains[found.row] ** 2, self._bends[curved]))
        levels, parts = _potentials(heads, tails, np.log(sizes) / 2, m + n + 1)
        nodes = m + self.cells
        if np.ptp(parts[nodes]):
            levels += self._offsets(levels[nodes], parts[nodes], parts[-1], parts.size)[parts]
        units = np.exp(np.clip(levels, -70, 70))
        return self._gains * units[self._ties], units[nodes]

    def _offsets(self, levels: Array, parts: Indices, curved: int, count: int) -> Array:
        """Only the objective compares parts that no constraint joins: make their costs alike."""
        priced = self.costs > 0
        counts = np.bincount(parts[priced], minlength=count)
        totals = np.bincount(parts[priced], np.log(self.costs[priced]) + levels[priced], count)
        means = totals / np.maximum(counts, 1)
        target = means[curved] if counts[curved] else totals.sum() / max(counts.sum(), 1)
        return np.where(counts > 0, target - means, 0.0)

    def _balanced(self, rows: Array, variables: Array) -> tuple[Array, Array]:
        """Sweeps that even out the norms of the rows and of the columns, leaving out the slack."""
        counted = np.ones(variables.size)
        counted[self.slack.columns] = 0.0
        for _ in range(SWEEPS):
            rows = self._row_units(self.squares, counted * variables**2, rows)
            coupling = counted * variables**2 * self.squares._rmatvec(1 / rows**2)
            bends = counted * variables**2 * self._bends
            lengths = _mean(coupling + bends * coupling.sum() / (bends.sum() or 1.0), self.cells)
            if (seen := lengths > 0).any():
                variables[seen] *= np.sqrt(lengths[seen].mean() / lengths[seen])
        if estimated := is_estimated(self.squares):
            variables = np.concatenate(
                list(map(levelled, np.split(variables, [self.problem.y.size])))
            )
        variables = power_of_two(variables)
        rows = self._row_units(self.squares, counted * variables**2, rows) / self._gains
        rows = power_of_two(levelled(rows) if estimated else rows)
        variables[self.slack.columns] = rows[self.slack.rows]
        return self._gains * rows, variables

    def _row_units(self, squares: Operator, weights: Array, otherwise: Array) -> Array:
        lengths = np.sqrt(_mean(squares._matvec(weights) / self._gains**2, self._ties))
        return np.where(lengths > 0, self._gains * lengths, otherwise)


def _mean(values: Array, labels: Indices) -> Array:
    """For each entry, the mean of those that share its label."""
    return np.asarray(np.bincount(labels, values)[labels] / np.bincount(labels)[labels])


def _potentials(heads: Indices, tails: Indices, drops: Array, size: int) -> tuple[Array, Indices]:
    """Levels on a graph's nodes whose differences fit `drops` in least squares, and its parts.

    The iteration is cut short, since the exact fit on a long chain can span any range.
    """
    links = sparse.csr_array((np.ones(drops.size), (heads, tails)), (size, size))
    links = links + links.T
    roots = np.sqrt(np.maximum(links.sum(axis=1), 1.0))
    pull = np.bincount(heads, drops, size) - np.bincount(tails, drops, size)
    laplacian = LinearOperator(links.shape, lambda v: v - links @ (v / roots) / roots, dtype=float)
    levels = cg(laplacian, pull / roots, rtol=0.0, atol=0.01, maxiter=50)[0] / roots
    return levels, connected_components(links, directed=False)[1]
