"""Run a user's own `prepare`, `initial`, `step`, `point` and claim on a formal problem."""

import math
import numbers
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

from splitting.algorithms import Algorithm
from splitting.algorithms.core.state import State, leaves, mapped
from splitting.algorithms.core.stepping import checked_step, first_state, has_own_state, point_of
from splitting.problem import Iterate
from splitting.verify.claims import Claim
from splitting.verify.proof.statement import degree
from splitting.verify.proof.trace import counterparts  # noqa: F401 (it registers them)
from splitting.verify.proof.trace.formal import (
    Exact,
    Norm,
    Parameter,
    Scalar,
    Vector,
    as_scalar,
    as_vector,
    lifted,
)
from splitting.verify.proof.trace.maps import Blocks, as_map, as_term
from splitting.verify.proof.trace.problem import FormalProblem
from splitting.verify.proof.trace.record import Origin
from splitting.verify.proof.trace.setting import Setting
from splitting.verify.proof.trace.signals import (
    ARITHMETIC,
    COMPARISONS,
    CONVERSIONS,
    NeedsStep,
    TooEarly,
    Untraceable,
    refusing,
)
from splitting.verify.run import Run
from splitting.verify.trial import Maker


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


@refusing(NeedsStep, COMPARISONS, CONVERSIONS, ARITHMETIC, "hash str format")
class AnyStep:
    """The k of a claim about every step. It can only be shifted, and used as an index."""

    def __init__(self, step: int) -> None:
        self._step = step

    def __add__(self, shift: Any) -> "AnyStep":
        if not isinstance(shift, numbers.Integral):
            raise NeedsStep
        return AnyStep(self._step + int(shift))

    __radd__ = __add__

    def __sub__(self, shift: Any) -> "AnyStep":
        return self.__add__(-shift)


@refusing(lambda: Untraceable("it looks at the whole run, not at numbered steps"), "len iter")
class _Steps:
    def __init__(self, window: Window, find: Callable[[int], Any]) -> None:
        self.window, self.find, self.found = window, find, dict[int, Any]()

    def __getitem__(self, index: Any) -> Any:
        if self.window.is_general and not isinstance(index, AnyStep):
            raise NeedsStep
        if isinstance(index, slice):
            return [self[step] for step in range(index.start or 0, index.stop, index.step or 1)]
        step = index._step if isinstance(index, AnyStep) else index
        if step < 0 or step > self.window.last:
            raise Untraceable("it looks before the start, or beyond step k + 1")
        return self.at(step)

    def at(self, step: int) -> Any:
        if step < self.window.first:
            raise TooEarly
        if step not in self.found:
            self.found[step] = self.find(step)
        return self.found[step]


class FormalRun(Run):
    """A `Run` of a window. `template` is a state of the kind that it starts from, if it is free."""

    problem: FormalProblem
    u: Any
    state: Any

    def __init__(
        self, make_solver: Maker, setting: Setting, window: Window, template: State = None
    ) -> None:
        self.problem, self.window = FormalProblem(setting), window
        self.record, self.solution = self.problem.record, self.problem.solution
        self.solver = make_solver(self.problem)
        if self.solver.problem is not self.problem:
            raise Untraceable("the solver is for another problem than the one that it was given")
        _make_exact(self.solver)
        self.sigma, self.fixed = lifted(self.solver.sigma), self.begin(self.solution)
        self.states = [self._free(template) if window.is_free else self.begin(self._start())]
        for _ in range(window.first, window.last):
            self.states.append(mapped(_exact, checked_step(self.solver, self.states[-1])))
        self.state = _Steps(window, lambda step: self.states[step - window.first])
        self.u = _Steps(window, lambda step: point_of(self.solver, self.state.at(step)))

    def begin(self, u: Iterate) -> State:
        return mapped(_exact, first_state(self.solver, u))

    def _start(self) -> Iterate:
        parts = zip("yzx", map(as_vector, self.solution), strict=True)
        at = "[start]" if has_own_state(self.solver) else "[0]"  # state 0 may differ from it
        return Iterate(*(self._near(v, Origin("start", name), name + at) for name, v in parts))

    def _near(self, anchor: Vector, origin: Origin, name: str) -> Vector:
        return anchor + self.record.base(anchor.space, origin, name, degree(anchor, self.record))

    def _free(self, template: State) -> State:
        names, fixed = (name for name, _ in leaves(template)), dict(leaves(self.fixed))

        def freed(leaf: Any) -> Any:
            name = next(names)
            if not isinstance(leaf, Vector) or leaf.space is None:
                return leaf
            anchor = fixed[name] if isinstance(fixed.get(name), Vector) else 0 * leaf
            label = self.label(name, self.window.first)
            return self._near(anchor.within(leaf.space), Origin("leaf", "", (name,)), label)

        return mapped(freed, template)

    def label(self, leaf: str, step: int) -> str:
        """At step k, state.y is y[k], state[0] is s0[k], and a bare array is s[k]."""
        parts = leaf.removeprefix("state").replace("[", ".").replace("]", "").strip(".")
        name = "".join(parts.split()) if parts[:1].isalpha() else f"s{parts}"
        return f"{name}[{self.window.label(step)}]"

    def inequalities(self, claim: Claim) -> list[tuple[Scalar, Scalar]]:
        """The claim at the last step but one. Two norms are compared by their squares."""
        step = self.window.last - 1
        k: Any = AnyStep(step) if self.window.is_general else step
        sides = claim.sides(self, k)
        if not isinstance(sides, tuple | list) or len(sides) != 2:
            raise TypeError(f"the claim {claim.name!r} must return (left, right)")
        left, right = ([*side] if isinstance(side, tuple | list) else [side] for side in sides)
        count = max(len(left), len(right))
        pairs = zip(
            *(side * count if len(side) == 1 else side for side in (left, right)), strict=True
        )
        return [_scalars(*pair) for pair in pairs]

    def squared(self, v: Any, G: Any = None) -> Any:
        v = as_vector(v.flat() if isinstance(v, Iterate) else v)
        return v @ (v if G is None else (G if isinstance(G, Blocks) else as_map(G)).matvec(v))

    def rounded(self, value: Any, size: Callable[[], float]) -> Any:
        return value

    def _term(self, name: str, block: Any) -> Any:
        return as_term(getattr(self.solver, name))

    def _diag(self, y: Any, z: Any, x: Any) -> Any:
        return Blocks([(i, i, as_term(op)) for i, op in enumerate((y, z, x))])

    @cached_property
    def _EE(self) -> Any:
        sides = list(enumerate(as_map(block.A) for block in (self.problem.y, self.problem.z)))
        return Blocks([(i, j, A.H @ B) for i, A in sides for j, B in sides])


def _scalars(left: Any, right: Any) -> tuple[Scalar, Scalar]:
    if isinstance(left, Norm) and isinstance(right, Norm):
        return left.square, right.square
    return as_scalar(left), as_scalar(right)


def _exact(leaf: Any) -> Any:
    if leaf is None or isinstance(leaf, numbers.Integral | str):
        return leaf
    if isinstance(leaf := lifted(leaf), Vector) and isinstance(leaf.space, tuple):
        raise Untraceable("its state holds vectors end to end; keep them apart")
    if not isinstance(leaf, Vector | numbers.Real):
        raise Untraceable(
            f"its state holds a {type(leaf).__name__}, not a vector or a fixed number"
        )
    return leaf


def _make_exact(solver: Algorithm) -> None:
    """With exact parameters, 1/(τσ) in a claim cancels τσ in a step."""
    inherited = {name: getattr(type(solver), name) for name in dir(type(solver))}
    for name, value in (inherited | vars(solver)).items():
        if isinstance(value, Exact) or (isinstance(value, float) and math.isfinite(value)):
            vars(solver)[name] = Parameter(lifted(value))
        elif isinstance(value, Algorithm) and value is not solver and name in vars(solver):
            _make_exact(value)


def signature(state: State) -> list[tuple[str, Any]]:
    """What must stay the same for one step to stand for all: each vector's space, and all else."""
    return [
        (name, ("vector", leaf.space) if isinstance(leaf, Vector) else repr(_key(leaf)))
        for name, leaf in leaves(state)
    ]


def _key(leaf: Any) -> Any:
    return (lifted(leaf).value, lifted(leaf).power) if isinstance(leaf, numbers.Real) else leaf


def fits(state: State, template: State) -> bool:
    """Whether a state is one of those that the freed template stands for."""
    own, general = signature(state), signature(template)
    return len(own) == len(general) and all(
        mine == theirs or (mine == (theirs[0], ("vector", None)) and theirs[1][0] == "vector")
        for mine, theirs in zip(own, general, strict=True)
    )
