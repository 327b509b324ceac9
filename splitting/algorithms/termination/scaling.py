"""The units in which the stopping test compares one variable or constraint with another."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from splitting._checks import Array, Indices
from splitting.problem import Equilibration, Problem
from splitting.prox import Prox, Stack
from splitting.prox.core import Step


class Part(NamedTuple):
    """The variables of one prox term. Each `Step` has a value for each, or one for all."""

    term: Prox
    side: int  # 0 for y and 1 for z
    at: slice
    unit: Step
    curvature: Step  # the diagonal of Σ̂, in those units
    cell_rms: Callable[[Step], Step]  # over each group of variables that must share a prox step


class Scaling(Protocol):
    """The units of a problem, and the sizes of the terms of its products before they cancel."""

    problem: Problem
    parts: list[Part]
    rows: Step

    def row_sizes(self, y: Array, z: Array) -> Array:
        """Of A*y + B*z."""

    def column_sizes(self, x: Array) -> list[Step]:
        """Of Ax and Bx, for each part."""


class EntrywiseScaling:
    """A unit for each variable and each constraint, from the equilibration."""

    def __init__(self, equilibration: Equilibration) -> None:
        self.problem = equilibration.problem
        self.rows: Step = equilibration.rows
        self._squares, self.parts, self._columns = equilibration.squares, [], []
        for side, block in enumerate((self.problem.y, self.problem.z)):
            offset = side * self.problem.y.size
            for term, at in pieces(block.prox, 0, block.size):
                columns = slice(offset + at.start, offset + at.stop)
                unit, cells = equilibration.variables[columns], equilibration.cells[columns]
                labels = cells - columns.start
                is_separable = np.array_equal(labels, np.arange(labels.size))
                cell_rms = np.abs if is_separable else partial(_rms_by_label, labels)
                curvature = equilibration.curvature[columns] * unit**2
                self.parts.append(Part(term, side, at, unit, curvature, cell_rms))
                self._columns.append(columns)

    def row_sizes(self, y: Array, z: Array) -> Array:
        return np.sqrt(self._squares._matvec(np.concatenate((y, z)) ** 2))

    def column_sizes(self, x: Array) -> list[Step]:
        sizes = np.sqrt(self._squares._rmatvec(x**2))
        return [sizes[columns] for columns in self._columns]


def pieces(term: Prox, start: int, stop: int) -> Iterator[tuple[Prox, slice]]:
    """The terms that a stack is made of, with their places."""
    if type(term) is not Stack:
        yield term, slice(start, stop)
        return
    for piece, size in zip(term.terms, term.sizes, strict=True):
        yield from pieces(piece, start, start := start + size)


def _rms_by_label(labels: Indices, values: Step) -> Array:
    return np.sqrt(np.bincount(labels, np.square(values))[labels] / np.bincount(labels)[labels])
