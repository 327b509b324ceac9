"""An inclusion whose affine backward operators are applied, as forward ones are.

It has the same solutions. An operator's values show each entry's error and its scale, where its
resolvent would mix all entries, and would need a factorisation for each step that is tried.
"""

from splitting.monotone.affine import AffineMap
from splitting.monotone.affine_parts import affine_part
from splitting.monotone.terms import ForwardTerm
from splitting.operators.classes import terms_of
from splitting.problem.block import Block
from splitting.problem.problem import Problem


def with_affine_terms_applied(problem: Problem) -> Problem:
    """The problem itself, if it has no such operator."""
    y, z = tuple(map(_applied, problem.y_blocks)), tuple(map(_applied, problem.z_blocks))
    return problem if (y, z) == (problem.y_blocks, problem.z_blocks) else Problem(y, z, problem.c)


def _applied(block: Block) -> Block:
    if block.has_subdifferential:
        return block
    M, offset, rest = affine_part(block.prox, block.size)
    if rest is not None and not terms_of(M) and not offset.any():
        return block
    moved = ForwardTerm(AffineMap(M, offset))
    return Block(block.A, block.smooth + moved if block.has_smooth else moved, rest)
