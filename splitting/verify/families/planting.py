"""A member of a class as a block's term, moved so that a given point is a solution.

No class notices a move or a tilt, since its inequalities are in differences.
"""

import math

from splitting import monotone, prox, smooth
from splitting._checks import Array
from splitting.monotone.terms import as_backward, as_forward
from splitting.verify.classes import TermClass
from splitting.verify.classes.base import Member
from splitting.verify.classes.members import affine_member, matrix_of

CONSTANTS_ROUNDING = 1e-13  # a member's own constants that are this near its class's are those


def forward_value(member: Member, v: Array) -> Array:
    if isinstance(member, monotone.MonotoneOperator):
        return member._apply(v)
    return as_forward(member, "a member")._gradient(v)


def on_graph(member: Member, v: Array, step: float = 1.0) -> tuple[Array, Array]:
    """A point near v, and a value or a subgradient there. A nonconvex term gets a shorter step."""
    if affine := matrix_of(member):
        return v, affine[0] @ v + affine[1]
    term = as_backward(member, "a member")
    step = step if term.convex else min(step, term.residual_step)
    point = term._prox(v, step)
    return point, (v - point) / step


def forward_term(kind: TermClass | None, member: Member, tilt: Array) -> smooth.Smooth:
    """The member plus `tilt`. A block that holds it reports the constants of its class."""
    if not isinstance(member, monotone.MonotoneOperator):
        f = as_forward(member, "a member")
        return f + smooth.Linear(tilt) if tilt.any() else f
    assert kind is not None
    if affine := matrix_of(member):
        operator = affine_member(affine[0], affine[1] + tilt) if tilt.any() else member
    else:
        operator = _declared(kind, member) + smooth.Linear(tilt) if tilt.any() else member
    return as_forward(_declared(kind, operator), "a member")


def _declared(kind: TermClass, F: monotone.MonotoneOperator) -> monotone.MonotoneOperator:
    pairs = zip((F.lipschitz, F.cocoercive), kind.constants, strict=True)
    agrees = all(math.isclose(own, stated, rel_tol=CONSTANTS_ROUNDING) for own, stated in pairs)
    return F if agrees else monotone.Function(F, *kind.constants)


def backward_term(member: Member, shift: Array, tilt: Array) -> prox.Prox:
    """v ↦ T(v − shift) + tilt."""
    if (affine := matrix_of(member)) and (shift.any() or tilt.any()):
        M, offset = affine
        return as_backward(affine_member(M, offset + tilt - M @ shift), "a member")
    p = as_backward(member, "a member")
    p = p.shift(shift) if shift.any() else p
    return p.tilt(tilt) if tilt.any() else p
