"""What must hold of the real solver before a trace of it is believed."""

import warnings
from contextlib import nullcontext
from typing import Any

from splitting.algorithms import Algorithm
from splitting.algorithms.purity import ImpureStepWarning
from splitting.verify.claims import Claim
from splitting.verify.proof.guards.examples import SHAPES, example
from splitting.verify.proof.guards.memory import forgetful
from splitting.verify.proof.guards.replay import Replay
from splitting.verify.proof.trace.formal import Scalar
from splitting.verify.proof.trace.setting import Setting
from splitting.verify.proof.trace.signals import Untraceable
from splitting.verify.proof.trace.tracing import FormalRun
from splitting.verify.run import Run
from splitting.verify.strategies import Planted
from splitting.verify.trial import STEPS, Maker


class Unsuited(Exception):
    """The solver refuses a problem of the family."""


class Guard:
    """Real runs on a few problems of a setting, each made once."""

    def __init__(self, make_solver: Maker) -> None:
        self.make_solver, self.runs = make_solver, dict[Any, tuple[Run, Planted]]()

    def run(self, setting: Setting, number: int, in_blocks: bool = False) -> tuple[Run, Planted]:
        key = setting, number, in_blocks
        if key not in self.runs:
            solver = self._solver(case := example(*key))
            try:
                with (
                    forgetful(solver),
                    warnings.catch_warnings(action="error", category=ImpureStepWarning),
                ):
                    self.runs[key] = Run(solver, case.solution, STEPS, case.start), case
            except ImpureStepWarning as warning:
                raise Untraceable(str(warning)) from None
        return self.runs[key]

    def _solver(self, case: Planted) -> Algorithm:
        try:
            with forgetful():
                solver = self.make_solver(case.problem)
        except ValueError as error:
            raise Unsuited(str(error)) from None
        if not isinstance(solver, Algorithm):
            raise TypeError(f"make_solver must return an Algorithm, got {solver!r}")
        kind = type(solver)
        if kind._run is not Algorithm._run or kind.iterate is not Algorithm.iterate:
            raise Untraceable(f"{kind.__name__} has a loop of its own, which is more than `step`")
        return solver

    def replay(
        self, formal: FormalRun, claim: Claim | None, sides: list[tuple[Scalar, Scalar]]
    ) -> None:
        window, record = formal.window, formal.record
        for number in range(len(SHAPES)):
            real, case = self.run(record.setting, number, record.has_sweeps)
            replay = Replay(formal, real, case.start)
            count = len(real.u) - window.last + window.first
            starts = (
                range(min(count, 2) if number else count) if window.is_general else [window.first]
            )
            if not starts or starts[-1] >= count:
                raise Untraceable(
                    f"it cannot be replayed: the real run has {len(real.u) - 1} steps"
                )
            with forgetful(claim) if claim else nullcontext():
                for first in starts:
                    replay.compare(first, claim, sides)
