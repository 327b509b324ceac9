"""What must hold of the real solver before a trace of it is believed."""

import inspect
import random
import warnings
from collections.abc import Hashable, Iterator
from functools import partial
from typing import Any

import numpy as np

from splitting.algorithms import Algorithm
from splitting.algorithms.purity import ImpureStepWarning, marks
from splitting.verify.claims import Claim
from splitting.verify.proof.examples import SIZES, example
from splitting.verify.proof.formal import Scalar
from splitting.verify.proof.replay import Replay
from splitting.verify.proof.setting import Setting
from splitting.verify.proof.signals import Untraceable
from splitting.verify.proof.tracing import FormalRun
from splitting.verify.run import Run
from splitting.verify.script.namespace import is_installed
from splitting.verify.strategies import Planted
from splitting.verify.trial import STEPS, Maker


def require_plain_loop(solver: Any) -> None:
    if not isinstance(solver, Algorithm):
        raise TypeError(f"make_solver must return an Algorithm, got {solver!r}")
    if type(solver)._run is not Algorithm._run or type(solver).iterate is not Algorithm.iterate:
        raise Untraceable(
            f"{type(solver).__name__} has a loop of its own, which is more than `step`"
        )


class Guard:
    """Real runs on a few problems of a setting, each made once."""

    def __init__(self, make_solver: Maker) -> None:
        self.make_solver, self.runs = make_solver, dict[Any, tuple[Run, Planted]]()

    def run(self, setting: Setting, number: int, in_blocks: bool = False) -> tuple[Run, Planted]:
        key = setting, number, in_blocks
        if key not in self.runs:
            case = example(*key)
            require_plain_loop(solver := self.make_solver(case.problem))
            before = _memory(solver)
            try:
                with warnings.catch_warnings(action="error", category=ImpureStepWarning):
                    self.runs[key] = Run(solver, case.solution, STEPS, case.start), case
            except ImpureStepWarning as warning:
                raise Untraceable(str(warning).partition(". Keep")[0]) from None
            _require_unchanged(before, _memory(solver))
        return self.runs[key]

    def replay(
        self, formal: FormalRun, claim: Claim | None, sides: list[tuple[Scalar, Scalar]]
    ) -> None:
        window, record = formal.window, formal.record
        for number in range(len(SIZES)):
            real, case = self.run(record.setting, number, record.has_sweeps)
            replay, before = Replay(formal, real, case.start), _memory(claim)
            starts = range(len(real.u) - window.last + window.first)
            if window.is_general:  # a claim says nothing before its first step
                starts = starts[max(claim.first + 1 - len(formal.states) + 1, 0) if claim else 0 :]
            for first in starts[: 2 if number else None] if window.is_general else [window.first]:
                replay.compare(first, claim, sides)
            _require_unchanged(before, _memory(claim))


def _require_unchanged(before: dict[str, Hashable], after: dict[str, Hashable]) -> None:
    if changed := [name for name, mark in before.items() if after.get(name) != mark]:
        raise Untraceable(f"it is random or keeps memory outside its state, in {changed[0]}")


def _memory(owner: Any) -> dict[str, Hashable]:
    """Marks for the random generators, and for the variables that the user's functions can see."""
    found: dict[str, Hashable] = {
        "random": hash(random.getstate()),
        "np.random": repr(np.random.get_state()[1][:4]) + repr(np.random.get_state()[2:]),  # noqa: NPY002
    }
    seen: set[int] = set()
    for name, value in _reachable({"self": owner}, seen, 4):
        if isinstance(value, np.random.Generator):
            found[name] = repr(value.bit_generator.state)
        elif isinstance(value, random.Random | np.random.RandomState):
            found[name] = repr(
                value.__getstate__() if not isinstance(value, random.Random) else value.getstate()
            )
        elif isinstance(value, Iterator):
            found[name] = repr(value)
        elif value is not owner:
            found |= marks({name: value})
    return found


def _reachable(held: dict[str, Any], seen: set[int], depth: int) -> Iterator[tuple[str, Any]]:
    for name, value in held.items():
        yield name, value
        if depth and id(value) not in seen:
            seen.add(id(value))
            yield from _reachable(_inside(name, value), seen, depth - 1)


def _inside(name: str, value: Any) -> dict[str, Any]:
    if isinstance(value, partial):
        return {name: value.func, **value.keywords}
    if inspect.isfunction(value):
        if is_installed(str(value.__module__)):
            return {}
        names = inspect.getclosurevars(value)
        defaults = {f"a default of {value.__name__}": list(value.__defaults__ or ())}
        return {**names.globals, **names.nonlocals, **defaults}
    if not isinstance(value, Algorithm | Claim):
        return {}
    kinds = [kind for kind in type(value).__mro__ if not is_installed(str(kind.__module__))]
    members = {key: part for kind in kinds for key, part in vars(kind).items() if key[:2] != "__"}
    parts = members | {key: part for key, part in vars(value).items() if key != "_call"}
    return {f"{name}.{key}": part for key, part in parts.items() if key != "_abc_impl"}
