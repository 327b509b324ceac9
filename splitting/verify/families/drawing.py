"""Strategies of planted problems, from a family's declarations."""

import itertools
from collections.abc import Sequence
from typing import Literal

import numpy as np
from hypothesis import strategies as st

from splitting import prox, smooth
from splitting._checks import Array, norm
from splitting.operators.structure import private_generator
from splitting.problem import Block, Iterate, Problem, inclusion
from splitting.verify import engine, strategies
from splitting.verify.classes import TermClass
from splitting.verify.classes.base import Member
from splitting.verify.classes.multipliers import MEMBER_ROUNDING
from splitting.verify.families.declarations import Coupling, Declarations, DeclaredBlock
from splitting.verify.families.planting import backward_term, forward_term, forward_value, on_graph
from splitting.verify.strategies import Planted, vectors

# On the plane each term is a complex number and each map is ±I. Then come any linear members.
type Kind = Literal["plane", "linear", "any"]


def kinds(declared: Declarations) -> list[st.SearchStrategy[Planted]]:
    """The strategies of a family, the simplest first."""
    problems = _composite_problems if declared.is_composite else _block_problems
    names: list[Kind] = ["linear", "any"] if declared.has_objective else ["plane", "linear", "any"]
    return [problems(declared, kind) for kind in names]


def _size(draw: st.DrawFn, kind: Kind, most: int = 3) -> int:
    return 2 if kind == "plane" else draw(st.integers(1, 2 if kind == "linear" else most))


def _point(draw: st.DrawFn, kind: Kind, size: int) -> Array:
    return np.zeros(size) if kind == "plane" else draw(vectors(size))


def _member(draw: st.DrawFn, kind: Kind, of: TermClass, size: int, forward: bool) -> Member:
    return draw(of.members(size, forward) if kind == "any" else of.linear_members(size, forward))


def _matrix(draw: st.DrawFn, kind: Kind, coupling: Coupling, rows: int, columns: int) -> Array:
    matrix = np.eye(2) if kind == "plane" else draw(strategies.operators(rows, columns))
    return coupling.bounds.nearest(matrix)


def _backward(
    draw: st.DrawFn, kind: Kind, block: DeclaredBlock, size: int
) -> tuple[Member, Array, Array]:
    """A backward term, a point, and a value or a subgradient there."""
    member = _member(draw, kind, block.p_class, size, forward=False)
    return member, *on_graph(member, _point(draw, kind, size))


@st.composite
def _block_problems(draw: st.DrawFn, declared: Declarations, kind: Kind) -> Planted:
    rows = _size(draw, kind, most=4)
    x = _point(draw, kind, rows) * (not any(block.is_bare for block in declared.blocks))
    sides = [[_block(draw, kind, block, x) for block in declared.side(name)] for name in "yz"]
    return strategies.plant(draw, sides, x)


def _block(draw: st.DrawFn, kind: Kind, block: DeclaredBlock, x: Array) -> tuple[Block, Array]:
    """A block and its solution. A tilt of one of its terms cancels the rest of the KKT equation."""
    [coupling] = block.couplings
    size = max(_size(draw, kind), x.size * bool(coupling.bounds.least))
    A = _matrix(draw, kind, coupling, x.size, size)
    A = -A + 0.0 if kind == "plane" and block.name[0] == "z" else A
    if block.prox is False:
        member, point, slope = None, _point(draw, kind, size), A.T @ x
    else:
        member, point, slope = _backward(draw, kind, block, size)
        slope = slope + A.T @ x
    if block.smooth is False or kind == "plane":
        return Block(A, prox=member and backward_term(member, 0 * point, -slope)), point
    squares = st.builds(smooth.Quadratic, st.sampled_from([1.0, 0.0, 10.0, 0.1]))
    f = draw(strategies.smooth_terms(size) if kind == "any" else squares)
    return Block(A, forward_term(None, f, -slope - f.gradient(point)), member), point


@st.composite
def _composite_problems(draw: st.DrawFn, declared: Declarations, kind: Kind) -> Planted:
    block, *terms = declared.blocks
    size = _size(draw, kind)
    y = _point(draw, kind, size)
    p, slope = None, np.zeros(size)
    if block.prox:
        p, y, slope = _backward(draw, kind, block, size)
    members, shifts, maps, xs = [], [], list[Array](), []
    for term, coupling in zip(terms, block.couplings, strict=True):
        if term.prox:
            rows = draw(st.integers(1, 3)) if coupling.letter else size
            L = _matrix(draw, kind, coupling, rows, size) if coupling.letter else np.eye(size)
            L = _aligned(L, maps[0]) if maps else L
            q, point, x = _backward(draw, kind, term, len(L))
            members.append(q)
            shifts.append(L @ y - point)
            maps.append(L)
            xs.append(x)
            slope = slope + L.T @ x

    # A tilt of one of the terms, or else of all, cancels what is left of the KKT equation.
    h, tilts = None, [0 * x for x in xs]
    if block.smooth and block.f_class:
        member = _member(draw, kind, block.f_class, size, forward=True)
        h, slope = forward_term(block.f_class, member, -slope - forward_value(member, y)), 0 * slope
    elif p is None:
        moves = np.linalg.lstsq(np.vstack(maps).T, -slope)[0]
        tilts = np.split(moves, [*itertools.accumulate(x.size for x in xs)][:-1])
    qs = list(map(backward_term, members, shifts, tilts, strict=True))
    backward = None if p is None else backward_term(p, 0 * y, -slope)
    problem = composite_of(h, backward, qs, maps, size)
    solution = problem.complete(y, [x + tilt for x, tilt in zip(xs, tilts, strict=True)])
    return strategies.with_start(draw, problem, solution)


def _aligned(L: Array, first: Array) -> Array:
    """L, reflected to stretch the same vector most as the first map. Together they attain √n‖L‖."""
    own, wanted = (np.linalg.svd(M)[2][0] for M in (L, first))
    if np.isclose(norm(L @ wanted), norm(L @ own), rtol=MEMBER_ROUNDING, atol=0):
        return L
    mirror = own - wanted
    return np.asarray(L - 2 * np.outer(L @ mirror, mirror) / (mirror @ mirror))


def composite_of(
    h: smooth.Smooth | None,
    p: prox.Prox | None,
    qs: Sequence[prox.Prox],
    maps: Sequence[Array],
    size: int,
) -> Problem:
    return inclusion(h, p, list(zip(qs, maps, strict=True)), shape=size)


@st.composite
def parallel_blocks(draw: st.DrawFn, y: int, z: int) -> Planted:
    """Scalar blocks with no terms. For three, the first is that of Chen, He, Ye and Yuan (2016)."""
    count, seed = y + z, draw(engine.sampled_from(range(100)))
    steps = private_generator(seed).integers(0, 2, (count, count)) if seed else np.tri(count, k=-1)
    columns = 1.0 + np.sort(np.sort(steps, axis=1), axis=0)
    blocks = [Block(column[:, None]) for column in columns]
    problem = Problem(blocks[:y], blocks[y:])
    return strategies.with_start(draw, problem, Iterate(*map(np.zeros, problem.sizes)))
