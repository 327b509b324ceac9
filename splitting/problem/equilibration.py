"""Equilibration: a scale for each variable and constraint, whatever units they were written in."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, cg

from splitting._budget import checkpoint
from splitting._checks import Array, Indices
from splitting.monotone.forms import sensitivities
from splitting.operators.blocks import hstack
from splitting.operators.classes import Diagonal, Operator, Product
from splitting.operators.scaling import COPY_LIMIT, diagonal_of, is_estimated, levelled, squared
from splitting.problem.block import Block
from splitting.problem.iterate import Iterate
from splitting.problem.problem import Problem
from splitting.prox import Prox, Stack
from splitting.prox.core import VANISHING_STEP
from splitting.prox.piecewise import Piecewise, piecewise_part
from splitting.prox.rescaled import cells, power_of_two, rescaled

MAX_BALANCING_SWEEPS = 10  # each costs two products, and most of the gain comes in the first few
BALANCED = 1.1  # a ratio of column norms that rounding to powers of two would undo anyway
MAX_LOG_SCALE = 70  # keeps scales within 10³⁰ of 1, so that their squares stay finite
LOG_FIT_TOL, LOG_FIT_STEPS = 0.01, 50  # rough, since the exact fit on a long chain spans any range


class Slack(NamedTuple):
    """Variables of v = (y, z) that each enter one constraint of their own, and with what gain."""

    columns: Indices
    rows: Indices
    gains: Array


class Coefficients(NamedTuple):
    """An operator, and the one whose entries are the squares of its entries."""

    operator: Operator
    squares: Operator

    @property
    def transposed(self) -> Coefficients:
        return Coefficients(self.operator.H, self.squares.H)

    def terms(self, v: Array) -> Array:
        """The size of the terms of each entry of the product with v, before they cancel."""
        return np.asarray(np.sqrt(self.squares._matvec(v**2)))

    def scaled(self, rows: Array, columns: Array) -> Coefficients:
        """With factors on the rows and the columns, and no copy of the entries."""

        def between(op: Operator, left: Array, right: Array) -> Operator:
            return Product(Diagonal(left.size, left), Product(op, Diagonal(right.size, right)))

        squares = between(self.squares, rows**2, columns**2)
        return Coefficients(between(self.operator, rows, columns), squares)


class Equilibration:
    """Sizes `variables` for v = (y, z) and `rows` for the constraints that equilibrate [A* B*].

    In these units its rows are about equally long, and so are its columns, counting Σ̂. A
    variable's unit is a power of two, and is the same throughout a cell of its prox term.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, y, z = problem, problem.y, problem.z
        with np.errstate(over="ignore"):
            self._sides = squared(y.A), squared(z.A)
            self.squares = hstack(self._sides)
            if not np.isfinite(self.squares._matvec(np.ones(y.size + z.size))).all():
                raise ValueError("A has entries that are too large to square; rescale the problem")
        self.terms = Piecewise.joined([piecewise_part(b.prox, b.size) for b in (y, z)])
        self.curvature = np.concatenate([_curvature(b) for b in (y, z)])
        self.cells = np.concatenate((cells(y.prox, y.size), y.size + cells(z.prox, z.size)))
        checkpoint()
        self.slack = self._find_slack()
        checkpoint()

        # Rows that meet in a cell of the slack share a unit, so that its step stays one prox.
        self._ties, self._gains = np.arange(problem.c.size), np.ones(problem.c.size)
        row_of = np.zeros(self.cells.size, dtype=np.intp)
        row_of[self.slack.columns] = self.slack.rows
        self._ties[self.slack.rows] = row_of[self.cells[self.slack.columns]]
        self._gains[self.slack.rows] = self.slack.gains

        self._curvatures = self.curvature + self.terms.curvature
        self._counted = np.ones(self.cells.size)  # a slack follows its row, and adds nothing to it
        self._counted[self.slack.columns] = 0.0
        is_small = self.squares.nnz_bound() <= COPY_LIMIT
        rows, variables = self._from_entries() if is_small else self._from_products()
        self.rows, self.variables = self._rounded(rows, variables)

    def cell_rms(self, values: Array) -> Array:
        """The root mean square of `values` over the cell of each variable."""
        return np.sqrt(_mean(values**2, self.cells))

    @cached_property
    def constraint(self) -> Coefficients:
        """[A* B*] in these units."""
        both = Coefficients(hstack([self.problem.y.A, self.problem.z.A]), self.squares)
        return both.scaled(1 / self.rows, self.variables)

    @cached_property
    def prox_term(self) -> Prox:
        """p + q in these units."""
        both = Stack([self.problem.y.prox, self.problem.z.prox], self.problem.sizes[:2])
        return rescaled(both, self.variables)

    def inward(self, u: Iterate) -> Array:
        """u's v in these units."""
        return np.asarray(np.concatenate((u.y, u.z)) / self.variables)

    def projection(self, v: Array) -> Array:
        """Onto the domain of p + q, in these units."""
        return self.prox_term._prox(v, VANISHING_STEP)

    def violation(self, v: Array) -> Array:
        """A*y + B*z − c in these units."""
        return np.asarray(self.constraint.operator._matvec(v) - self.problem.c / self.rows)

    def row_sizes(self, v: Array) -> Array:
        """The size of the terms of each entry of `violation`."""
        sizes = self.constraint.terms(self.cell_rms(v))
        return np.asarray(sizes + np.abs(self.problem.c) / self.rows)

    @cached_property
    def costs(self) -> Array:
        """About how steep the objective is along each variable, at the origin."""
        sides = self.problem.y, self.problem.z
        gradient = np.concatenate([b.smooth._gradient(np.zeros(b.size)) for b in sides])
        return np.nan_to_num(np.abs(gradient + self.terms.slope) + self.terms.weight, posinf=0.0)

    def _find_slack(self) -> Slack:
        """A whole side of such variables, if there is one; z is tried first."""
        for squares, start in ((self._sides[1], self.problem.y.size), (self._sides[0], 0)):
            if squares.nnz_bound() <= squares.shape[0]:
                found = sparse.coo_array(squares.entries())
                found.eliminate_zeros()
                rows, columns = np.unique(found.row), np.unique(found.col)
                if rows.size == columns.size == squares.shape[1] == found.nnz:
                    return Slack(start + found.col, found.row, np.sqrt(found.data))
        return Slack(np.empty(0, dtype=np.intp), np.empty(0, dtype=np.intp), np.empty(0))

    def _from_entries(self) -> tuple[Array, Array]:
        """Curtis and Reid's scaling, which brings the entries' logarithms closest to zero.

        Unlike a balance of norms, it gives the same matrix from any starting units. The root of
        Σ̂'s diagonal counts as one more row. Sweeps then undo the influence of tiny entries.
        """
        m, n = self.squares.shape
        found, curved = sparse.coo_array(self.squares.entries()), np.flatnonzero(self._curvatures)
        found.eliminate_zeros()
        heads = np.concatenate((self._ties[found.row], np.full(curved.size, m + n)))
        tails = m + self.cells[np.concatenate((found.col, curved))]
        sizes = np.concatenate((found.data / self._gains[found.row] ** 2, self._curvatures[curved]))
        levels, parts = _potentials(heads, tails, np.log(sizes) / 2, m + n + 1)
        nodes = m + self.cells
        if np.ptp(parts[nodes]):
            levels += self._offsets(levels[nodes], parts[nodes], parts[-1], parts.size)[parts]
        units = np.exp(np.clip(levels, -MAX_LOG_SCALE, MAX_LOG_SCALE))
        in_rows = np.bincount(found.row, self._counted[found.col], m).astype(float)
        in_columns = np.bincount(found.col, minlength=n).astype(float)
        variables = self._balanced(units[nodes], in_rows, in_columns, np.asarray)
        return self._gains * units[self._ties], variables

    def _from_products(self) -> tuple[Array, Array]:
        """For a large or matrix-free operator, on which small corrections would only drift."""
        m, n = self.squares.shape
        curvatures = _mean(self._curvatures, self.cells)
        typical = np.median(curvatures[curvatures > 0]) if curvatures.any() else 1.0
        variables = np.sqrt(typical / np.where(curvatures > 0, curvatures, typical))
        return self._gains, self._balanced(variables, np.ones(m), np.ones(n), levelled)

    def _offsets(self, levels: Array, parts: Indices, curved: int, count: int) -> Array:
        """Only the objective compares parts that no constraint joins: make their costs alike."""
        has_cost = self.costs > 0
        counts = np.bincount(parts[has_cost], minlength=count)
        totals = np.bincount(
            parts[has_cost], np.log(self.costs[has_cost]) + levels[has_cost], count
        )
        means = totals / np.maximum(counts, 1)
        target = means[curved] if counts[curved] else totals.sum() / (counts.sum() or 1)
        return np.where(counts > 0, target - means, 0.0)

    def _balanced(
        self, variables: Array, in_rows: Array, in_columns: Array, coarsen: Callable[[Array], Array]
    ) -> Array:
        """Even out the mean squares of the rows and of the columns, which have so many entries.

        `coarsen` takes the measured sizes to those that are to be corrected.
        """
        in_rows, in_columns = _mean(in_rows, self._ties), _mean(in_columns, self.cells)
        # A curved column's diagonal entry of Σ̂ counts as much as all its other entries.
        curved = np.maximum(in_columns, 1) * (
            _mean(self._counted * self._curvatures, self.cells) > 0
        )
        in_columns = in_columns + curved
        for _ in range(MAX_BALANCING_SWEEPS):
            checkpoint()
            weights = self._counted * variables**2
            lengths = coarsen(self._row_lengths(weights)) * self._gains
            shares = np.divide(in_rows, lengths**2, out=np.zeros(lengths.size), where=lengths > 0)
            curvatures = curved * weights * self._curvatures
            curvatures *= curved.sum() / (curvatures.sum() or 1.0)
            totals = _mean(weights * self.squares._rmatvec(shares) + curvatures, self.cells)
            sizes = coarsen(np.sqrt(totals / np.maximum(in_columns, 1)))
            if not (seen := sizes > 0).any() or sizes.max() < BALANCED * sizes[seen].min():
                break
            variables[seen] *= np.median(sizes[seen]) / sizes[seen]
        return variables

    def _rounded(self, rows: Array, variables: Array) -> tuple[Array, Array]:
        """Powers of two, with rows of unit length and a slack whose gains are ±1."""
        if estimated := is_estimated(self.squares):
            sides = np.split(variables, [self.problem.y.size])
            variables = np.concatenate([levelled(side) for side in sides])
        variables = power_of_two(variables)
        lengths = self._row_lengths(self._counted * variables**2)
        lengths = np.where(lengths > 0, lengths, rows / self._gains)
        lengths = power_of_two(levelled(lengths) if estimated else lengths)
        variables[self.slack.columns] = lengths[self.slack.rows]
        return self._gains * lengths, variables

    def _row_lengths(self, weights: Array) -> Array:
        """Per unit of the slack's gain, and equal for rows that are tied."""
        return np.sqrt(_mean(self.squares._matvec(weights) / self._gains**2, self._ties))


def _curvature(block: Block) -> Array:
    if block.has_gradient:
        return diagonal_of(block.majorant)
    return sensitivities(block.smooth, block.size)


def _mean(values: Array, labels: Indices) -> Array:
    """For each entry, the mean of those that share its label."""
    return np.asarray(np.bincount(labels, values)[labels] / np.bincount(labels)[labels])


def _potentials(heads: Indices, tails: Indices, drops: Array, size: int) -> tuple[Array, Indices]:
    """Levels on a graph's nodes whose differences fit `drops` in least squares, and its parts."""
    links = sparse.csr_array((np.ones(drops.size), (heads, tails)), (size, size))
    links = links + links.T
    roots = np.sqrt(np.maximum(links.sum(axis=1), 1.0))
    right_side = np.bincount(heads, drops, size) - np.bincount(tails, drops, size)

    def times_laplacian(v: Array) -> Array:
        checkpoint()
        return np.asarray(v - links @ (v / roots) / roots)

    laplacian = LinearOperator(links.shape, times_laplacian, dtype=float)
    fit, _ = cg(laplacian, right_side / roots, rtol=0.0, atol=LOG_FIT_TOL, maxiter=LOG_FIT_STEPS)
    return fit / roots, connected_components(links, directed=False)[1]
