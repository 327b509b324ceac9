"""Guard a trace: give its base vectors values on a concrete problem, and compare with a real run.

Formal vectors refuse whatever they cannot follow. This catches code that treats them differently.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from splitting._checks import Array, norm
from splitting.algorithms.core import subproblems
from splitting.algorithms.core.state import leaves
from splitting.operators.classes import Matrix, dense
from splitting.problem import Block, Iterate
from splitting.verify.proof.algebra import Space, Word
from splitting.verify.proof.guards.real import Letters, RealParts
from splitting.verify.proof.trace.counterparts import FormalSubproblem
from splitting.verify.proof.trace.formal import FormalSum, Scalar, Vector, as_vector, unstacked
from splitting.verify.proof.trace.functions import FormalFunction, SmoothFunction
from splitting.verify.proof.trace.maps import Map, injections
from splitting.verify.proof.trace.signals import Untraceable
from splitting.verify.proof.trace.tracing import FormalRun
from splitting.verify.run import Run

REPLAY_TOL = 1e-8  # relative to the largest term: room for rounding to grow over a window
REPLAY_INNER_TOL = 1e-13  # of the replay's own subproblems, so that they add no error
REPLAY_INNER_SAFETY = 1e3  # how much an inexact subproblem's reported error may be magnified


class Replay:
    """The values of a trace on a real run, in which the trace's first state is at step `first`."""

    def __init__(self, formal: FormalRun, real: Run, start: Iterate) -> None:
        self.formal, self.real, self.start = formal, real, start
        letters, self.parts = Letters(formal), RealParts(formal.record.setting, real.problem)
        self._matrix = cache(lambda letter: dense(letters.operator(letter, real.solver)))
        self._solver = cache(self._subproblem)
        self._norm = cache(lambda letter: float(np.linalg.norm(self._matrix(letter), 2)))
        blocks = real.problem.y, real.problem.z
        gain = blocks[0].norm or 1.0
        self.dual_unit = real.sigma * gain
        self.curvature = max(real.sigma * gain**2, *(block.lipschitz for block in blocks))

    def compare(self, first: int, stated: Array, sides: list[tuple[Scalar, Scalar]]) -> None:
        formal, real = self.formal, self.real
        self.first, self._value = first, cache(self._found)
        shift, last = first - formal.window.first, first + len(formal.states) - 1
        met = real.solution, *real.u[first : last + 1]
        self.length = 1 + max(max(norm(u.y), norm(u.z), norm(u.x) / self.dual_unit) for u in met)
        inner_error = sum(real._inner_errors[first : last + 1]) / self.length
        self.tolerance = REPLAY_TOL + REPLAY_INNER_SAFETY * inner_error
        self._size = cache(self._size_of)
        for traced, state in zip(formal.states, real.state[first:], strict=False):
            self._require_same(traced, state, "step")
        self._require_same(formal.fixed, real.fixed, "initial")
        for step, u in formal.u.found.items():
            self._require_same(u, real.u[step + shift], "point")
        self._require_same_sides(stated, sides)

    def _require_same(self, traced: object, state: object, what: str) -> None:
        ours, theirs = dict(leaves(traced)), dict(leaves(state))
        is_same = ours.keys() == theirs.keys()
        for name, leaf in ours.items() if is_same else ():
            if isinstance(leaf, Vector):
                error = self.tolerance * max(self._magnitude(leaf), norm(np.ravel(theirs[name])))
                is_same &= norm(np.ravel(self.vector(leaf) - theirs[name])) <= error
        if not is_same:
            raise Untraceable(f"on a concrete problem, `{what}` differs from its trace")

    def _require_same_sides(self, real: Array, sides: list[tuple[Scalar, Scalar]]) -> None:
        is_same = len(real) == len(sides)
        for values, pair in zip(real, sides, strict=True) if is_same else ():
            traced = np.array([*map(self.scalar, pair)])
            # Where all terms have cancelled, the real sides are the rounding of terms of any size.
            largest = (self.length * max(1.0, self.dual_unit, self.curvature)) ** 2
            allowed = self.tolerance * (max(map(self._magnitude, pair)) or self.tolerance * largest)
            fits = [np.abs(form - traced) <= allowed for form in (values, values**2)]  # or norms
            is_same &= bool(np.any(np.all(fits | np.isinf(traced), axis=1)))
        if not is_same:
            raise Untraceable("on a concrete problem, the claim is not what it was when traced")

    def vector(self, v: object) -> Any:
        if isinstance(space := (v := as_vector(v)).space, tuple):
            return np.concatenate([*map(self.vector, unstacked(v))])
        zero = 0.0 if space is None else np.zeros(self.parts.size(space))
        terms = v.terms.items()
        return sum(
            (float(c) * self.real.sigma**n * self._atom(atom) for (n, atom), c in terms), zero
        )

    def scalar(self, scalar: Scalar) -> float:
        value = 0.0
        for (power, key), c in scalar.terms.items():
            term = self._value(key[0]) @ self._atom(key[1:]) if key[1:] else self._value(key[0])
            value += float(c) * self.real.sigma**power * term
        return value

    def _magnitude(self, v: FormalSum) -> float:
        """About its largest term, with each symbol at the size that its rounding is relative to."""
        sizes = [
            abs(float(c)) * self.real.sigma**power * math.prod(map(self._size, key))
            for (power, key), c in v.terms.items()
        ]
        return max(sizes, default=0.0)

    def _size_of(self, name: str) -> float:
        """Points, multipliers and slopes are in different units, so each has its own size."""
        record = self.formal.record
        if name.isdigit():  # the place of a part in a stacked vector
            return 1.0
        if name not in record.origins:
            if name in record.spaces:
                return self._norm(name)
            return self.curvature * self.length**2 if name else 1.0
        kind, side, arguments = record.origins[name]
        if kind == "leaf":
            fixed = self.formal.pieces(self.formal.fixed).get(arguments[0])
            at_solution = self._magnitude(fixed) if isinstance(fixed, Vector) else 0.0
            return max(at_solution, norm(np.ravel(self._value(name)))) or self.length
        if kind == "inverse":
            return max(norm(self._value(name)), self.length)
        if kind == "subgradient" or side.startswith("x"):
            return self.dual_unit * self.length
        slope = self.curvature * self.length
        return {"value": slope * self.length, "tangent": slope}.get(kind, self.length)

    def _atom(self, atom: Word) -> Any:
        return self._matrix(atom[0]) @ self._atom(atom[1:]) if atom[1:] else self._value(atom[0])

    def _dense(self, op: Map, space: Space) -> Array:
        into = injections(space)
        return np.block([[self._dense_block(I.H @ op @ J) for J in into] for I in into])

    def _dense_block(self, op: Map) -> Array:
        rows, columns = (np.eye(self.parts.size(space)) for space in (op.target, op.source))
        total = np.zeros((len(rows), len(columns)))
        for (power, word), c in op.terms.items():
            product = np.linalg.multi_dot([rows, *map(self._matrix, word), columns])
            total += float(c) * self.real.sigma**power * product
        return total

    def _found(self, name: str) -> Any:
        """A base vector or a function's value, from the real call that its origin names."""
        formal, real, parts = self.formal, self.real, self.parts
        if name not in formal.record.origins:  # 1, or a function's value at the solution
            least = [f for f in formal.record.functions if name == f"{f.name}(solution)"]
            return self._term(least[0])._value(self.vector(least[0].solution)) if least else 1.0
        kind, side, arguments = formal.record.origins[name]
        solution = parts.of(real.solution, side or "y")
        match kind, arguments:
            case "solution", _:
                return solution
            case "tangent", _:
                return parts.tangent(side, True, real.solution)
            case "start", _:
                return parts.of(self.start, side) - solution
            case "leaf", (leaf,):
                traced = formal.pieces(formal.states[0])[leaf]
                fixed = Vector({k: c for k, c in traced.terms.items() if k[1] != (name,)}, None)
                return parts.pieces(real.state[self.first], formal.layout)[leaf] - self.vector(
                    fixed
                )
            case "prox" | "subgradient", (f, v, step):
                v, step = self.vector(v) + 0 * solution, float(step.value) * real.sigma**step.power
                point = self._term(f).prox(v, step)
                if kind == "prox":
                    return point - solution
                return (v - point) / step - self.vector(f.tangent)
            case "gradient", (f, at):
                return self._w(f, self.vector(at), solution)
            case "value", (f, at):
                term, move = self._term(f), self.vector(at)
                rise = term._value(solution + move) - term._value(solution)
                return rise - self.vector(f.tangent) @ move
            case "inverse", (H, b):
                return np.linalg.solve(self._dense(H, H.source), self.vector(b))
        traced, v, slope = arguments
        w = self._solver(traced)(self.vector(v), self.vector(slope))
        return (w if traced.block.name == side else parts.of(Iterate(w, w, w), side)) - solution

    def _subproblem(self, traced: FormalSubproblem) -> subproblems.Subproblem:
        block = self.parts.block(traced.block.name)
        if not any(piece.p for piece in traced.block.pieces):
            block = Block(block.A, block.smooth)
        choose = subproblems.exact if traced.exact else subproblems.choose
        return choose(block, Matrix(self._dense(traced.H, traced.block.space)), REPLAY_INNER_TOL)

    def _term(self, f: FormalFunction) -> Any:
        return self.parts.term(f.side, isinstance(f, SmoothFunction))

    def _w(self, f: SmoothFunction, move: Array, solution: Array) -> Any:
        gradient = self._term(f).gradient
        change = gradient(solution + move) - gradient(solution) - float(f.strong) * move
        return np.linalg.lstsq(self._dense(f.curvature, f.solution.space), change)[0]
