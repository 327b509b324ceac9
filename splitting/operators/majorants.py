"""One basis for several positive semidefinite operators, and a diagonal majorant of each in it."""

from collections.abc import Sequence

import numpy as np

from splitting._checks import Array
from splitting.operators.bases import Basis, Entries
from splitting.operators.classes import Grid, Operator
from splitting.operators.spectra import upper_bound
from splitting.operators.symbols import bases_for, symbol


def common_basis(ops: Sequence[Operator], grid: Grid | None = None) -> Basis:
    """One that diagonalises them all, or else the one in which the most have a varying symbol."""
    bases = bases_for(ops, grid)
    for basis in (Entries(), *bases):
        if all((found := symbol(op, basis)) and found.is_exact for op in ops):
            return basis

    def count_varying(basis: Basis) -> int:
        return sum(bool(np.ptp(found.values)) for op in ops if (found := symbol(op, basis)))

    best = max([*bases, Entries()], key=count_varying)
    return best if count_varying(best) else Entries()


def known_bound(op: Operator, basis: Basis) -> Array | None:
    """The symbol in this basis, or else the top of one in another; None if there is neither."""
    if found := symbol(op, basis):
        return found.values
    elsewhere = (symbol(op, other) for other in (Entries(), *bases_for([op])))
    return next((np.array(found.values.max()) for found in elsewhere if found), None)


def bound(op: Operator, basis: Basis) -> Array:
    """`known_bound`, with Lanczos' bound on the largest eigenvalue as the last resort."""
    known = known_bound(op, basis)
    return np.array(upper_bound(op)) if known is None else known
