"""What must hold of the real solver before a trace of it is believed."""

import warnings

import numpy as np

from splitting._checks import Array
from splitting.algorithms import Algorithm
from splitting.algorithms.core.purity import ImpureStepWarning
from splitting.algorithms.core.stepping import has_own_loop
from splitting.verify.claims import Claim
from splitting.verify.proof.guards.examples import REPLAY_PROBLEMS, example
from splitting.verify.proof.guards.replay import Replay
from splitting.verify.proof.guards.side_effects import without_side_effects
from splitting.verify.proof.trace.formal import Scalar
from splitting.verify.proof.trace.setting import Setting
from splitting.verify.proof.trace.signals import Untraceable
from splitting.verify.proof.trace.tracing import FormalRun
from splitting.verify.run import Run
from splitting.verify.strategies import Planted
from splitting.verify.trial import TRIAL_STEPS, SolverFactory


class SolverRefusal(Exception):
    """The solver refuses a problem of the family."""


class Guard:
    """Real runs on a few problems of a setting, each made once."""

    def __init__(self, make_solver: SolverFactory) -> None:
        self.make_solver = make_solver
        self.runs: dict[tuple[Setting, int, bool], tuple[Run, Planted]] = {}

    def run(
        self, setting: Setting, number: int, in_blocks: bool = False, steps: int = TRIAL_STEPS
    ) -> tuple[Run, Planted]:
        """A run on that example, during which the code had no side effect."""
        key = setting, number, in_blocks
        if key not in self.runs or len(self.runs[key][0].u) <= steps:
            solver = self._solver(case := example(*key))
            strict = warnings.catch_warnings(action="error", category=ImpureStepWarning)
            try:
                with without_side_effects(solver), strict:
                    self.runs[key] = Run(solver, case.solution, steps, case.start), case
            except ImpureStepWarning as warning:
                raise Untraceable(str(warning)) from None
        return self.runs[key]

    def _solver(self, case: Planted) -> Algorithm:
        try:
            with without_side_effects():
                solver = self.make_solver(case.problem)
        except ValueError as error:
            raise SolverRefusal(str(error)) from None
        if not isinstance(solver, Algorithm):
            raise TypeError(f"make_solver must return an Algorithm, got {solver!r}")
        kind = type(solver)
        if has_own_loop(solver) or kind.iterate is not Algorithm.iterate:
            raise Untraceable(f"{kind.__name__} has a loop of its own, which is more than `step`")
        return solver

    def replay(
        self, formal: FormalRun, claim: Claim | None, sides: list[tuple[Scalar, Scalar]]
    ) -> None:
        """Require that the trace and the claim's sides match real runs, at each place it fits."""
        window, record = formal.window, formal.record
        steps = window.last - window.first
        for number in range(len(REPLAY_PROBLEMS)):
            length = (
                steps + 1 if number and window.is_general else TRIAL_STEPS
            )  # one long run will do
            real, case = self.run(record.setting, number, record.has_sweeps, length)
            replay, count = Replay(formal, real, case.start), len(real.u) - steps
            firsts = range(count)[: 2 if number else None] if window.is_general else [window.first]
            if not firsts or firsts[-1] >= count:
                raise Untraceable(f"the real run ends too soon, at step {len(real.u) - 1}")
            stated = _stated(claim, real, [first + steps - 1 for first in firsts])
            for first, values in zip(firsts, stated, strict=True):
                replay.compare(first, values, sides)


def _stated(claim: Claim | None, real: Run, steps: list[int]) -> list[Array]:
    """At each step, a row of two sides for each of the claim's inequalities."""
    if claim is None:
        return [np.empty((0, 2))] * len(steps)
    with without_side_effects(claim):
        return [claim._evaluate(real, k).T for k in steps]
