"""Operators made of blocks."""

from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise

from splitting.operators.classes import Operator, Sum, Term


def hstack(ops: Sequence[Operator]) -> Operator:
    """[A₁ A₂ …]."""
    return _stack(ops, down=False, across=True)


def vstack(ops: Sequence[Operator]) -> Operator:
    """[A₁; A₂; …]."""
    return _stack(ops, down=True, across=False)


def block_diagonal(ops: Sequence[Operator]) -> Operator:
    """Diag(A₁, A₂, …)."""
    return _stack(ops, down=True, across=True)


def _stack(ops: Sequence[Operator], down: bool, across: bool) -> Operator:
    if len(ops) == 1:
        return ops[0]
    terms, row, column = [], 0, 0
    for op in ops:
        terms.append(Term(1.0, op, row, column))
        row, column = row + down * op.shape[0], column + across * op.shape[1]
    return Sum((terms[-1].rows.stop, terms[-1].columns.stop), terms)


def slices(sizes: Iterable[int]) -> list[slice]:
    """Where consecutive blocks of these sizes lie."""
    return [slice(start, stop) for start, stop in pairwise(accumulate(sizes, initial=0))]
