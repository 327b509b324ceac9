"""The pieces of a backward term that are affine, and so could as well be applied."""

from typing import NamedTuple

import numpy as np

from splitting._checks import Array
from splitting.monotone.forms import linear_part
from splitting.monotone.terms import BackwardTerm
from splitting.operators.blocks import block_diagonal
from splitting.operators.classes import Operator, zero
from splitting.prox import Prox, Stack, Zero
from splitting.prox.calculus import Scaled, Shift, Tilt


class AffinePart(NamedTuple):
    """The operator v ↦ Mv + offset + rest(v). `rest` is None if there is nothing else."""

    M: Operator
    offset: Array
    rest: Prox | None


def affine_part(P: Prox, size: int) -> AffinePart:
    """P, with its affine operators taken out. Prox terms stay in the rest."""
    if type(P) is Stack and not P.is_function:
        parts = list(map(affine_part, P.terms, P.sizes, strict=True))
        rests = [part.rest or Zero() for part in parts]
        rest: Prox | None = Stack(rests, P.sizes) if any(part.rest for part in parts) else None
        offset = np.concatenate([part.offset for part in parts])
        return AffinePart(block_diagonal([part.M for part in parts]), offset, rest)
    if isinstance(P, BackwardTerm) and (M := linear_part(P.operator, size)) is not None:
        return AffinePart(M, P.operator._apply(np.zeros(size)), None)
    if type(P) in (Scaled, Shift, Tilt) and not P.is_function:
        assert isinstance(P, Scaled | Shift | Tilt)
        M, offset, rest = affine_part(P.f, size)
        if rest is None and isinstance(P, Scaled):
            return AffinePart(P.factor * M, P.factor * offset, None)
        if rest is None and isinstance(P, Shift):
            return AffinePart(M, offset - M._matvec(np.full(size, P.b)), None)
        if rest is None and isinstance(P, Tilt):
            return AffinePart(M, offset + P.a, None)
    return AffinePart(zero(size), np.zeros(size), None if type(P) is Zero else P)
