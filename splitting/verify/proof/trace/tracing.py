"""Run a user's own `prepare`, `initial`, `step`, `point` and claim on a formal problem."""

import math
import numbers
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from typing import Any, NamedTuple

from splitting._budget import checkpoint
from splitting.algorithms import Algorithm
from splitting.algorithms.core.state import State, leaves, mapped
from splitting.algorithms.core.stepping import checked_step, first_state, has_own_state, point_of
from splitting.problem import Iterate
from splitting.verify.claims import DECORATORS, Claim
from splitting.verify.proof.algebra import Space
from splitting.verify.proof.trace import counterparts, formal
from splitting.verify.proof.trace.branches import Place, recording
from splitting.verify.proof.trace.callers import HidesType, is_users_class
from splitting.verify.proof.trace.calls import remembering_calls
from splitting.verify.proof.trace.description import Description
from splitting.verify.proof.trace.formal import (
    Exact,
    FormalNorm,
    Scalar,
    Vector,
    as_vector,
    lifted,
    stacked,
    unstacked,
)
from splitting.verify.proof.trace.maps import as_map, as_proximal_term, block_diagonal, injections
from splitting.verify.proof.trace.problem import FormalProblem
from splitting.verify.proof.trace.record import Origin
from splitting.verify.proof.trace.setting import Setting
from splitting.verify.proof.trace.signals import NeedsStep, TooEarly, Untraceable, refusing
from splitting.verify.run import Run
from splitting.verify.trial import SolverFactory


class Window(NamedTuple):
    """The steps from `first` to `last`. If `is_free`, the first state's vectors are arbitrary.

    If `is_general`, they are counted from any k, which stands at `last` − 1.
    """

    first: int
    last: int
    is_free: bool = False
    is_general: bool = False

    def label(self, step: int) -> str:
        if not self.is_general:
            return str(step)
        ahead = step - self.last + 1
        return f"k{ahead:+}".replace("-", "−") if ahead else "k"


@refusing(
    "comparisons conversions arithmetic array_ufunc hash str repr format", "it uses k", NeedsStep
)
class AnyStep(HidesType):
    """The k of a claim about every step. It can only be shifted, and used as an index."""

    def __init__(self, step: int) -> None:
        self._step = step

    def __add__(self, shift: object) -> AnyStep:
        if not isinstance(shift, numbers.Integral):
            raise NeedsStep
        return AnyStep(self._step + int(shift))

    __radd__ = __add__

    def __sub__(self, shift: int) -> AnyStep:
        return self.__add__(-shift)


@refusing("len iter", "it looks at the whole run, not at numbered steps")
class _Steps:
    """What a claim gets as `run.u` or `run.state`. `found` has the steps that it asked for."""

    def __init__(self, window: Window, find: Callable[[int], State]) -> None:
        self.window, self.find = window, find
        self.found: dict[int, State] = {}

    def __getitem__(self, index: int | slice | AnyStep) -> State:
        if self.window.is_general and not isinstance(index, AnyStep):
            raise NeedsStep
        if isinstance(index, slice):
            return [self[step] for step in range(index.start or 0, index.stop, index.step or 1)]
        step = index._step if isinstance(index, AnyStep) else index
        if step < 0 or step > self.window.last:
            raise Untraceable("it looks before the start, or beyond step k + 1")
        return self.at(step)

    def at(self, step: int) -> State:
        if step < self.window.first:
            raise TooEarly
        if step not in self.found:
            self.found[step] = self.find(step)
        return self.found[step]


class FormalRun(HidesType, Run):
    """A `Run` of a window, on formal values. A free window starts from a state like `template`."""

    problem: FormalProblem
    u: Any
    state: Any

    def __init__(
        self, make_solver: SolverFactory, setting: Setting, window: Window, template: State = None
    ) -> None:
        self.problem, self.window = FormalProblem(setting), window
        self.record, self.solution = self.problem.record, self.problem.solution
        with remembering_calls() as calls:
            self.solver = make_solver(self.problem)
        if self.solver.problem is not self.problem:
            raise Untraceable("the solver is for another problem than the one that it was given")
        self.description = Description(self.solver, self.problem, calls)
        self.record.replaced = counterparts.replaced_terms(self.solver, self.record)
        _make_exact(self.solver)
        self.sigma = lifted(self.solver.sigma)
        self.places = set[Place]()  # in the user's code, that this trace has reached
        self.earlier_places = set[Place]()  # that other traces of this solver have
        self.claim: Claim | None = None
        with self._recording():
            self.fixed = self.initial(self.solution)
            self.states = [self._free(template) if window.is_free else self.initial(self._start())]
            for _ in range(window.first, window.last):
                checkpoint()
                self.states.append(mapped(_exact, checked_step(self.solver, self.states[-1])))
        self.state = _Steps(window, lambda step: self.states[step - window.first])
        self.u = _Steps(window, self._point)

    def _recording(self, claim: Claim | None = None) -> AbstractContextManager[None]:
        """It slows a trace down, so a built-in method with a built-in claim is spared."""
        is_users = is_users_class(type(self.solver)) or self.description.is_changed
        is_users |= is_users_class(type(claim)) or type(claim) in DECORATORS
        return recording(self.places) if is_users else nullcontext()

    def _point(self, step: int) -> Iterate:
        with self._recording():
            return point_of(self.solver, self.state.at(step))

    def initial(self, u: Iterate) -> State:
        return mapped(_exact, first_state(self.solver, u))

    def _start(self) -> Iterate:
        at = "[start]" if has_own_state(self.solver) else "[0]"  # state 0 may differ from it

        def arbitrary(name: str, fixed: Vector) -> Vector:
            return self._arbitrary(fixed, Origin("start", name.replace(".", "")), name + at)

        parts = zip("yzx", map(as_vector, self.solution), strict=True)
        return Iterate(*(piecewise(arbitrary, name, v) for name, v in parts))

    def _arbitrary(self, fixed: Vector, origin: Origin, name: str) -> Vector:
        """Any vector of its space, as its value at the solution plus a new base vector."""
        return fixed + self.record.new_vector(fixed.space, origin, name, self.record.degree(fixed))

    def _free(self, template: State) -> State:
        paths, fixed = (path for path, _ in leaves(template)), dict(leaves(self.fixed))

        def arbitrary(name: str, v: Vector) -> Vector:
            return self._arbitrary(
                v, Origin("leaf", "", (name,)), self.label(name, self.window.first)
            )

        def freed(leaf: object) -> object:
            path = next(paths)
            if not isinstance(leaf, Vector) or leaf.space is None:
                return leaf
            v = fixed[path] if isinstance(fixed.get(path), Vector) else 0 * leaf
            return piecewise(arbitrary, path, v.within(leaf.space))

        return mapped(freed, template)

    def pieces(self, state: State) -> dict[str, Vector]:
        """The vectors of a state by name, with each part of a stacked one by itself."""
        found: dict[str, Vector] = {}
        for path, leaf in leaves(state):
            if isinstance(leaf, Vector):
                typed = leaf if leaf.space else leaf.within(self.layout.get(path))
                found |= dict(named_pieces(path, typed))
        return found

    @cached_property
    def layout(self) -> dict[str, Space]:
        """The space of each vector of a state."""
        return {path: v.space for path, v in leaves(self.states[-1]) if isinstance(v, Vector)}

    def label(self, leaf: str, step: int) -> str:
        """At step k, state.y is y[k], state[0] is s0[k], and a bare array is s[k]."""
        parts = leaf.removeprefix("state").replace("[", ".").replace("]", "").strip(".")
        name = "".join(parts.split()) if parts[:1].isalpha() else f"s{parts}"
        return f"{name}[{self.window.label(step)}]"

    def inequalities(self, claim: Claim) -> list[tuple[Scalar, Scalar]]:
        """The claim at the last step but one. Two norms are compared by their squares."""
        self.claim, step = claim, self.window.last - 1
        k: Any = AnyStep(step) if self.window.is_general else step
        with self._recording(claim):
            sides = claim.sides(self, k)
        if not isinstance(sides, tuple | list) or len(sides) != 2:
            raise TypeError(f"the claim {claim.name!r} must return (left, right)")
        left, right = ([*side] if isinstance(side, tuple | list) else [side] for side in sides)
        count = max(len(left), len(right))
        left, right = (side * count if len(side) == 1 else side for side in (left, right))
        return [_scalars(*pair) for pair in zip(left, right, strict=True)]

    def squared(self, v: object, G: object = None) -> Any:
        w = as_vector(v.flat() if isinstance(v, Iterate) else v)
        return w @ (w if G is None else as_map(G).matvec(w))

    def rounded(self, value: float, size: Callable[[], float]) -> float:
        return value

    def _term(self, name: str, block: object) -> Any:
        return as_proximal_term(getattr(self.solver, name))

    def _diag(self, y: object, z: object, x: object) -> Any:
        return block_diagonal(self._space, map(as_proximal_term, (y, z, x)))

    @cached_property
    def _EE(self) -> Any:
        into_y, into_z, _ = injections(self._space)
        E = as_map(self.problem.y.A) @ into_y.H + as_map(self.problem.z.A) @ into_z.H
        return E.H @ E

    @property
    def _space(self) -> Space:
        return tuple(as_vector(v).space for v in self.solution)


def named_pieces(name: str, v: Vector) -> Iterator[tuple[str, Vector]]:
    """The parts of a stacked x are x.1, x.2, and so on."""
    if not isinstance(v.space, tuple):
        yield name, v
        return
    for number, part in enumerate(unstacked(v), 1):
        yield from named_pieces(f"{name}.{number}", part)


def piecewise(function: Callable[[str, Vector], Vector], name: str, v: Vector) -> Vector:
    """The vector whose named pieces are what the function makes of v's."""
    if not isinstance(v.space, tuple):
        return function(name, v)
    parts = enumerate(unstacked(v), 1)
    return stacked([piecewise(function, f"{name}.{number}", part) for number, part in parts])


def _scalars(left: object, right: object) -> tuple[Scalar, Scalar]:
    if isinstance(left, FormalNorm) and isinstance(right, FormalNorm):
        return left.square, right.square
    if isinstance(left, FormalNorm) and isinstance(bound := lifted(right), Exact) and bound >= 0:
        return left.square, formal.as_scalar(bound**2)
    return formal.as_scalar(left), formal.as_scalar(right)


def _exact(leaf: object) -> object:
    if leaf is None or isinstance(leaf, numbers.Integral | str):
        return leaf
    if not isinstance(leaf := lifted(leaf), Vector | numbers.Real):
        kind = type(leaf).__name__
        raise Untraceable(f"its state holds a {kind}, not a vector or a fixed number")
    return leaf


def _make_exact(solver: Algorithm) -> None:
    """With exact parameters, 1/(τσ) in a claim cancels τσ in a step."""
    inherited = {name: getattr(type(solver), name) for name in dir(type(solver))}
    for name, value in (inherited | vars(solver)).items():
        if isinstance(value, Exact) or (isinstance(value, float) and math.isfinite(value)):
            vars(solver)[name] = formal.Parameter(lifted(value))
        elif isinstance(value, Algorithm) and value is not solver and name in vars(solver):
            _make_exact(value)
