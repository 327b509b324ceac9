"""What must hold of the real solver, on problems in general position, for a trace to count."""

import numpy as np

from splitting._checks import Array
from splitting._warnings import raised
from splitting.algorithms import Algorithm
from splitting.algorithms.core.purity import ImpureStepWarning
from splitting.algorithms.core.state import copied
from splitting.algorithms.core.stepping import checked_step, first_state, has_own_loop, point_of
from splitting.problem import Iterate, PointLike
from splitting.verify.claims import Claim
from splitting.verify.proof.guards.examples import REPLAY_PROBLEMS, example
from splitting.verify.proof.guards.reach import MAY_BE_IDLE, Reach, unchanged_reach
from splitting.verify.proof.guards.replay import Replay
from splitting.verify.proof.guards.stated import idle_methods
from splitting.verify.proof.trace.branches import Place, recording
from splitting.verify.proof.trace.callers import source_line
from splitting.verify.proof.trace.formal import Scalar
from splitting.verify.proof.trace.setting import Setting
from splitting.verify.proof.trace.signals import Untraceable
from splitting.verify.proof.trace.tracing import FormalRun
from splitting.verify.run import Run
from splitting.verify.strategies import Planted
from splitting.verify.trial import TRIAL_STEPS, SolverFactory


class SolverRefusal(Exception):
    """The solver refuses a problem of the family."""


class _PlantedRun(Run):
    """Its solution is exact by construction. A residual would not show that in every unit."""

    def _solved(self, guess: PointLike | None) -> Iterate:
        return self.problem.point(guess)


class Guard:
    """Real runs on a few problems of a setting, each made once."""

    def __init__(self, make_solver: SolverFactory) -> None:
        self.make_solver = make_solver
        self.runs: dict[tuple[Setting, int, bool], tuple[Run, Planted]] = {}
        self.faults: list[str] = []  # they bar a proof, but a trace may name a plainer cause first
        self.idle = MAY_BE_IDLE  # until a trace shows otherwise

    def run(
        self, setting: Setting, number: int, in_blocks: bool = False, steps: int = TRIAL_STEPS
    ) -> tuple[Run, Planted]:
        """A run on that example, which changed nothing that the code can reach."""
        key = setting, number, in_blocks
        if key not in self.runs or len(self.runs[key][0].u) <= steps:
            solver = self._solver(case := example(*key))
            if not solver.adaptive or setting.is_composite:  # so that multipliers are of σ's size
                solver = self._solver(case := example(*key, solver.sigma))
            try:
                with unchanged_reach(self.idle, self=solver) as faults, raised(ImpureStepWarning):
                    self.runs[key] = _PlantedRun(solver, case.solution, steps, case.start), case
            except ImpureStepWarning as warning:
                raise Untraceable(str(warning)) from None
            self.faults += faults
        return self.runs[key]

    def _solver(self, case: Planted) -> Algorithm:
        try:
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
        if not self.idle <= (idle := idle_methods(formal)):  # the runs so far watched too little
            self.idle &= idle
            self.runs.clear()
        steps = window.last - window.first
        for number in range(len(REPLAY_PROBLEMS)):
            is_short = number > 0 and window.is_general  # one long run will do
            length = steps + 1 if is_short else TRIAL_STEPS
            real, case = self.run(record.setting, number, record.has_sweeps, length)
            replay, count = Replay(formal, real, case.start), len(real.u) - steps
            firsts = range(count)[: 2 if number else None] if window.is_general else [window.first]
            if not firsts or firsts[-1] >= count:
                raise Untraceable(f"the real run ends too soon, at step {len(real.u) - 1}")
            stated = _stated(claim, real, self.idle, [first + steps - 1 for first in firsts])
            for first, values in zip(firsts, stated, strict=True):
                replay.compare(first, values, sides)
            self.faults += _untraced(formal, real, claim, firsts[0])
        if self.faults:
            raise Untraceable(self.faults[0])


def _untraced(formal: FormalRun, real: Run, claim: Claim | None, first: int) -> list[str]:
    """Code that tells a formal value from a real one goes where the trace has not been."""
    window, solver, places = formal.window, real.solver, set[Place]()
    steps = range(first, first + window.last - window.first)
    with recording(places):
        first_state(solver, real.solution)
        for step in steps:
            checked_step(solver, copied(real.state[step]))
        for step in formal.u.found:
            point_of(solver, real.state[step - window.first + first])
        if claim is not None:
            claim.sides(real, steps[-1])
    own = Reach(self=solver, claim=claim).code  # garbage collection may run anyone else's
    lines = {source_line(at.code, at.line) for at in places - formal.places if at.code in own}
    return [f"a real run takes a branch that its trace does not ({line})" for line in sorted(lines)]


def _stated(claim: Claim | None, real: Run, idle: frozenset[str], steps: list[int]) -> list[Array]:
    """At each step, a row of two sides for each of the claim's inequalities."""
    if claim is None:
        return [np.empty((0, 2))] * len(steps)
    with unchanged_reach(idle, claim=claim, run=real) as faults:
        if faults:
            raise Untraceable(faults[0])
        return [claim._evaluate(real, k).T for k in steps]
