"""The expressions that pylops builds from operators: their parts, and how to keep them shallow."""

from typing import Any

import pylops

# The classes of pylops' sums, products and the like are private, so an example gives them.
_ZERO = pylops.Zero(1)
PYLOPS_TRANSPOSE, PYLOPS_COMPONENT = type(_ZERO.T), type(_ZERO.toreal())
PYLOPS_PARTS = {
    pylops.MatrixMult: ("matrix", "A"),
    pylops.HStack: ("hstack", "ops"),
    pylops.VStack: ("vstack", "ops"),
    pylops.BlockDiag: ("block diagonal", "ops"),
    type(_ZERO.H): ("adjoint", "args"),
    type(2 * _ZERO): ("multiple", "args"),
    type(_ZERO + _ZERO): ("sum", "args"),
    type(_ZERO @ _ZERO): ("product", "args"),
}
PYLOPS_BUILDERS = {kind: builder for builder, (kind, _) in PYLOPS_PARTS.items()}
MAX_EXPRESSION_DEPTH = 32  # left as it was written; each level costs a few frames of Python's stack


def parts_of(A: object) -> tuple[str, list[Any]]:
    """How pylops put A together, and from what; "whole" if it did not, or we cannot tell.

    The kinds are those of `PYLOPS_PARTS`. The parts of a multiple are an operator and a number.
    """
    kind, attribute = PYLOPS_PARTS.get(type(A), ("whole", ""))
    parts = getattr(A, attribute, None)
    if parts is None or (kind == "matrix" and getattr(A, "reshape", True)):
        return "whole", [A]
    return kind, [parts] if kind == "matrix" else list(parts)


def claims_complex_linearity(A: object) -> bool:
    """pylops' `clinear`, which `toreal()` and `toimag()` fail to clear, at any depth in A."""
    pending, seen = [A], set()
    while pending:
        part = pending.pop()
        if isinstance(part, list | tuple) and part and hasattr(part[0], "matvec"):
            pending += part
        elif type(part) is PYLOPS_COMPONENT:
            return False
        elif isinstance(part, pylops.LinearOperator) and id(part) not in seen:
            seen.add(id(part))
            pending += vars(part).values()
    return getattr(A, "clinear", True)


def shallow(A: Any) -> Any:
    """The same operator, with each long chain of sums, products or stacks rebuilt to a low depth.

    pylops nests one level for each `+` or `@`, so a long chain would overflow the stack.
    """
    if not _is_deep(A):
        return A
    inner, factor = _unscaled(A)
    kind, parts = parts_of(inner)
    if kind == "whole" or kind == "matrix":
        rebuilt = factor * inner
    elif kind == "adjoint":
        rebuilt = factor * PYLOPS_BUILDERS[kind](shallow(parts[0]))
    else:
        rebuilt = _joined(kind, [shallow(link) for link in _links(A, kind)])
    rebuilt.dims, rebuilt.dimsd, rebuilt.clinear = A.dims, A.dimsd, A.clinear
    return rebuilt


def _operands(A: object) -> list[Any]:
    kind, parts = parts_of(A)
    return [] if kind in ("whole", "matrix") else parts[:1] if kind == "multiple" else parts


def _is_deep(A: object) -> bool:
    level = [A]
    for _ in range(MAX_EXPRESSION_DEPTH):
        level = list({id(part): part for op in level for part in _operands(op)}.values())
        if not level:
            return False
    return True


def _unscaled(A: Any) -> tuple[Any, Any]:
    """A as an operator that is no multiple, and a factor."""
    factor = 1.0
    while (found := parts_of(A))[0] == "multiple":
        A, factor = found[1][0], factor * found[1][1]
    return A, factor


def _links(A: Any, kind: str) -> list[Any]:
    """The operands of a chain of this kind, from the left, with its factors moved onto them."""
    links, pending = [], [(A, 1.0)]
    while pending:
        op, outer = pending.pop()
        op, factor = _unscaled(op)
        factor, (found, parts) = outer * factor, parts_of(op)
        if found != kind:
            links.append(op if factor == 1 else factor * op)
        else:
            factors = [factor, 1.0] if kind == "product" else [factor] * len(parts)
            pending += zip(parts[::-1], factors[::-1], strict=True)
    return links


def _joined(kind: str, links: list[Any]) -> Any:
    """One stack, or a balanced tree of sums or products."""
    if kind not in ("sum", "product"):
        return PYLOPS_BUILDERS[kind](links)
    if len(links) == 1:
        return links[0]
    half = len(links) // 2
    return PYLOPS_BUILDERS[kind](_joined(kind, links[:half]), _joined(kind, links[half:]))
