"""A problem rewritten in the units of its equilibration."""

import numpy as np

from splitting._checks import Array, norm
from splitting.monotone import MonotoneOperator
from splitting.monotone.rescaled import rescaled_operator
from splitting.operators import scaling
from splitting.operators.blocks import slices
from splitting.operators.classes import Operator
from splitting.operators.structure import probe
from splitting.problem import Block, Equilibration, Iterate, Problem, all_blocks
from splitting.prox import Stack, Zero
from splitting.prox.core import VANISHING_STEP
from splitting.prox.rescaled import power_of_two, rescaled
from splitting.smooth import Smooth

EQUALITY_WEIGHT = 32.0  # of an equality's row: it is always active, so it can bear a far larger σ
STEP_DEPENDENCE = 1e-3  # an entry of a prox that depends this much on a tiny step is on no bound


class Equilibrated:
    """`problem` has the variables (v − offsets)/scales and the multiplier x·rows.

    A slack's offset takes over its row's right side, so that a loose bound is no large number.
    """

    def __init__(self, equilibration: Equilibration) -> None:
        self.original = original = equilibration.problem
        self.rows, self.scales = equilibration.rows.copy(), equilibration.variables.copy()
        self.offsets, c = np.zeros(self.scales.size), original.c.copy()
        self._move_slack(equilibration, c)
        self.slope_over_length = self._slope_over_length(equilibration, c)
        if self.slope_over_length:  # scale all units alike, to make σ = 1 a fair start
            factor = float(power_of_two(np.array(self.slope_over_length**-0.5)))
            self.scales, self.rows = factor * self.scales, factor * self.rows
            self.slope_over_length *= factor**2
        blocks = all_blocks(original)
        parts = slices(block.size for block in blocks)
        scaled = list(map(self._block, blocks, parts, strict=True))
        count = len(original.y_blocks)
        self.problem = Problem(scaled[:count], scaled[count:], c / self.rows)

    def _move_slack(self, equilibration: Equilibration, c: Array) -> None:
        """Weight the equalities, and move what can be moved of c into the offsets."""
        columns, rows, _ = equilibration.slack
        terms, original = equilibration.terms, self.original
        fixed = terms.lower[columns] == terms.upper[columns]
        equalities = np.ones(c.size, dtype=bool)
        equalities[rows[~fixed]] = False
        self.rows[equalities] /= EQUALITY_WEIGHT
        self.scales[columns[fixed]] /= EQUALITY_WEIGHT

        block = original.z if columns.size and columns[0] >= original.y.size else original.y
        if columns.size and not block.has_smooth:
            movable = (terms.is_indicator & terms.is_bounded)[columns]
            signed = block.A._matvec(np.ones(block.size))[rows]
            self.offsets[columns[movable]] = (c[rows] / signed)[movable]
            c[rows[movable]] = 0.0

    def _slope_over_length(self, equilibration: Equilibration, c: Array) -> float:
        """How steep the objective is over how long the data are; 0 if either is unknown."""
        y, z = self.original.y, self.original.z
        both = Stack([b.prox if b.prox.convex else Zero() for b in (y, z)], [y.size, z.size])
        term = rescaled(both, self.scales, self.offsets)
        origin, again = (
            term._prox(0 * self.scales, t) for t in (VANISHING_STEP, VANISHING_STEP**2)
        )
        origin[np.abs(origin - again) > STEP_DEPENDENCE * np.abs(origin)] = 0
        v = self.scales * origin
        violation = (y.image(v[: y.size]) + z.image(v[y.size :]) - c) / self.rows
        known = equilibration.terms.substituted(self.scales, self.offsets)
        bounds = np.abs([known.lower, known.upper])
        length = norm(violation) + norm(known.kink) or bounds[bounds > 0].min(initial=np.inf)
        if length == np.inf:
            return 0.0
        away = term._prox(origin + length * probe(origin.size), VANISHING_STEP)
        rise = abs(term._value(away) - term._value(origin)) / (norm(away - origin) or 1.0)
        return float(
            max(norm(equilibration.costs * self.scales), rise if rise < np.inf else 0.0) / length
        )

    def _block(self, block: Block, part: slice) -> Block:
        scale = self.scales[part]
        smooth: Smooth | MonotoneOperator | None = None
        if not block.has_gradient:
            smooth = rescaled_operator(block.smooth, scale)
        elif block.has_smooth:
            smooth = _RescaledSmooth(block, scale)
        prox = rescaled(block.prox, scale, self.offsets[part]) if block.has_prox else None
        return Block(scaling.rescaled(block.A, 1 / self.rows, scale), smooth, prox)

    def inward(self, u: Iterate) -> Iterate:
        v = (np.concatenate((u.y, u.z)) - self.offsets) / self.scales
        return Iterate(v[: u.y.size], v[u.y.size :], u.x * self.rows)

    def outward(self, u: Iterate, is_move: bool = False) -> Iterate:
        v = np.concatenate((u.y, u.z)) * self.scales + (0.0 if is_move else self.offsets)
        return Iterate(v[: u.y.size], v[u.y.size :], u.x / self.rows)


class _RescaledSmooth(Smooth, builtin=True):
    """v ↦ f(scale·v). It shares the block's latest gradient with the stopping test."""

    def __init__(self, block: Block, scale: Array) -> None:
        self.block, self.scale = block, scale
        self.size, self.quadratic = block.size, block.smooth.quadratic

    def _value(self, v: Array) -> float:
        return self.block.smooth._value(self.scale * v)

    def _gradient(self, v: Array) -> Array:
        return self.scale * self.block.gradient(self.scale * v)

    def _majorant(self, size: int) -> Operator:
        return scaling.rescaled(self.block.majorant, self.scale, self.scale)
