"""Problems of a setting in general position, on which a trace is compared with real runs."""

from dataclasses import replace

import numpy as np

from splitting import prox, smooth
from splitting._checks import Array
from splitting.operators.spectra import extreme_eigenvalues
from splitting.operators.structure import private_generator
from splitting.problem import Block, Iterate, Problem
from splitting.verify.classes import Convex, TermClass
from splitting.verify.classes.base import Member
from splitting.verify.classes.members import affine_member, matrix_of
from splitting.verify.families.base import is_plain_convex
from splitting.verify.families.declarations import Coupling, DeclaredBlock
from splitting.verify.families.drawing import composite_of
from splitting.verify.families.planting import backward_term, forward_term, forward_value, on_graph
from splitting.verify.proof.trace.setting import Setting
from splitting.verify.strategies import Planted

# For each problem, the sizes of a block of y, one of z and x, and how far the start is.
REPLAY_PROBLEMS = [(3, 2, 5, 1.0), (1, 1, 1, 1e6), (2, 3, 4, 1e-3)]


def example(setting: Setting, number: int, in_blocks: bool, sigma: float = 1.0) -> Planted:
    """A problem whose slopes and multipliers suit that σ, so that rounding hides no part of a step.

    With `in_blocks`, a side of more than one variable is two blocks.
    """
    maker = _ExampleMaker(setting, number, sigma)
    problem, solution = maker.composite() if setting.is_composite else maker.constrained(in_blocks)
    offset = problem.unflatten(maker.rng.normal(size=sum(problem.sizes)))
    offset.x *= maker.dual_unit
    return Planted(problem, solution, solution + REPLAY_PROBLEMS[number][-1] * offset)


class _ExampleMaker:
    def __init__(self, setting: Setting, number: int, sigma: float) -> None:
        self.declared, self.number, self.rng = setting.declared, number, private_generator(number)
        first = self.declared.blocks[0]
        gain = float(first.couplings[0].squared_bounds[1] or 1) ** 0.5
        lipschitz = first.f_class.constants[0] if first.f_class and first.smooth else 0.0
        self.dual_unit, self.slope_unit = sigma * gain, max(sigma * gain**2, lipschitz)
        self.is_bare = any(b.is_bare and b.multiple != 0 for b in self.declared.blocks)

    def _multiplier(self, size: int) -> Array:
        """A block with no term needs it to be 0."""
        return self.rng.normal(scale=self.dual_unit, size=size) * (not self.is_bare)

    def composite(self) -> tuple[Problem, Iterate]:
        size, _, rows, _ = REPLAY_PROBLEMS[self.number]
        block, *terms = self.declared.blocks
        y, longest = self.rng.normal(size=size), self.rng.normal(size=size)
        qs, maps, xs = [], [], []
        for term, coupling in zip(terms, block.couplings, strict=True):
            for _ in range(coupling.copies * bool(term.prox)):
                L = self._map_of_term(coupling, rows, longest)
                maps.append(L)
                xs.append(self._multiplier(len(L)))
                qs.append(self._backward(term.p_class, L @ y, xs[-1], self.dual_unit))
        slope = -sum((L.T @ x for L, x in zip(maps, xs, strict=True)), 0 * y)
        problem = composite_of(*self._terms(block, y, slope, self.slope_unit), qs, maps, size)
        return problem, problem.complete(y, xs)

    def _map_of_term(self, coupling: Coupling, rows: int, longest: Array) -> Array:
        """All attain their bound on the vector `longest`, so that together they attain theirs."""
        if not coupling.letter or not coupling.is_any:
            return np.eye(longest.size)
        left, values, right = np.linalg.svd(self.rng.normal(size=(rows, longest.size)), False)
        axes = np.linalg.qr(np.column_stack([longest, *right[1:]]))[0]
        return np.asarray(coupling.bounds.norm / values[0] * left * values @ axes.T)

    def constrained(self, in_blocks: bool) -> tuple[Problem, Iterate]:
        *sizes, rows, _ = REPLAY_PROBLEMS[self.number]
        self.is_bare |= in_blocks and any(b.smooth is False for b in self.declared.blocks)
        x = self._multiplier(rows)
        sides = [
            [
                pair
                for block in self.declared.side(name)
                for pair in self._blocks(block, size, x, in_blocks)
            ]
            for name, size in zip("yz", sizes, strict=True)
        ]
        y, z = (np.concatenate([v for _, v in side]) for side in sides)
        c = sum(block.image(v) for side in sides for block, v in side)
        y_blocks, z_blocks = ([block for block, _ in side] for side in sides)
        return Problem(y_blocks, z_blocks, c), Iterate(y, z, x)

    def _blocks(
        self, block: DeclaredBlock, size: int, x: Array, in_two: bool
    ) -> list[tuple[Block, Array]]:
        """Each with its solution. A map that is bounded below is square, so it is injective too."""
        bounds = block.couplings[0].bounds
        size = x.size if bounds.least else size
        A, v = bounds.nearest(self.rng.normal(size=(x.size, size))), self.rng.normal(size=size)
        unit = self.slope_unit if block.name[0] == "y" else self.dual_unit
        pieces = [(block, slice(None))]
        if in_two and size > 1:
            pieces = [(block, slice(-1)), (replace(block, prox=False), slice(-1, None))]
        return [
            (Block(A[:, at], *self._terms(piece, v[at], -A[:, at].T @ x, unit)), v[at])
            for piece, at in pieces
        ]

    def _terms(
        self, block: DeclaredBlock, v: Array, slope: Array, unit: float
    ) -> tuple[smooth.Smooth | None, prox.Prox | None]:
        """The block's two terms, whose slopes at v add up to `slope`."""
        p = None
        if block.prox is not False:
            own = slope if block.smooth is False else unit * self.rng.normal(size=v.size)
            p, slope = self._backward(block.p_class, v, own, unit), slope - own
        if block.smooth is False:
            return None, p
        f = self._forward(block, v.size, unit)
        return forward_term(block.f_class, f, slope - forward_value(f, v)), p

    def _backward(self, kind: TermClass, v: Array, slope: Array, unit: float) -> prox.Prox:
        """A member with that slope at v."""
        member: Member
        if is_plain_convex(kind):
            member = unit * (prox.L1(0.7) if self.number else prox.L2(0.5))
        else:
            member = self._linear(kind, v.size, forward=False)
        point, own = on_graph(member, self.rng.normal(size=v.size), 1 / unit)
        return backward_term(member, v - point, slope - own)

    def _forward(self, block: DeclaredBlock, size: int, unit: float) -> Member:
        kind = block.f_class
        if kind is not None and not isinstance(kind, Convex):
            return self._linear(kind, size, forward=True)
        is_quadratic = bool(self.number) if block.quadratic is None else block.quadratic
        X, b = self.rng.normal(size=(6, size)), np.arange(6) % 2
        f = smooth.LeastSquares(X, b) if is_quadratic else smooth.Logistic(X, b, intercept=False)
        top = extreme_eigenvalues(f.majorant).largest
        if kind is None:
            return unit / top * f
        return kind.smooth_member((kind.lipschitz - kind.strong) / top * f)

    def _linear(self, kind: TermClass, size: int, forward: bool) -> Member:
        """Of an operator, in a basis that is not the coordinates'."""
        factors = [kind.factors[i] for i in self.rng.integers(len(kind.factors), size=size)]
        member = kind.linear_member(factors, size, forward)
        if (affine := matrix_of(member)) is None:
            return member
        axes = np.linalg.qr(self.rng.normal(size=(size, size)))[0]
        return affine_member(axes @ affine[0] @ axes.T)
