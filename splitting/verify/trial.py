"""One example of a search: a solver, its run and the claims on it, in a bounded amount of work."""

import copy
import random
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from splitting._budget import Overworked, limited
from splitting._checks import Array
from splitting._warnings import ConvergenceWarning, raised
from splitting.algorithms import Algorithm
from splitting.operators.classes import Operator, dense
from splitting.operators.convert import OperatorLike
from splitting.operators.spectra import magnitude
from splitting.problem import Iterate, Problem
from splitting.verify.claims import Claim, Row
from splitting.verify.classes.members import NoResolvent
from splitting.verify.report import default_claims
from splitting.verify.run import Run
from splitting.verify.strategies import Planted

TRIAL_STEPS = 12  # of each run: many short runs find more than a few long ones
MAX_FORMED_ORDER = 50  # up to this, forming a norm's operator costs less than applying it often

SolverFactory = Callable[[Problem], Algorithm]


class Refused(Exception):
    """The example says nothing about the claims."""


@dataclass(eq=False)
class Trial:
    """The `rows` of `claims` on one case, and the first `failure` among them, with its claim.

    The run and each claim get `budget` inner iterations. `solver` has been run, and `fresh` is a
    copy from before. The global random generators start at `seed`, and `seeds` holds that for each
    one that was drawn from. So a trial must run under `engine.explore`, where hypothesis puts the
    user's own random states back afterwards.
    """

    case: Planted
    make: SolverFactory
    claims: list[Claim] | None
    budget: float
    seed: int

    def __post_init__(self) -> None:
        self.size = self.case.problem.y.size + self.case.problem.z.size
        self.too_long = f"the subproblems took over {self.budget:.0f} inner iterations"
        seed = self.seed % 2**32  # all that NumPy takes
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        before = _random_states()
        try:
            with limited():
                self.solver = self.make(self.case.problem)
        except ValueError as error:
            raise Refused(str(error)) from None
        if not isinstance(self.solver, Algorithm):
            raise TypeError(f"make_solver must return an Algorithm, got {self.solver!r}")
        self.fresh = copy.copy(self.solver)
        try:
            with raised(ConvergenceWarning):
                with limited(self.budget):
                    run = _SmallRun(self.solver, self.case.solution, TRIAL_STEPS, self.case.start)
                claims = self.claims or default_claims(run)
                self.rows = [self._check(claim, run) for claim in claims]
        except Overworked:
            raise Refused(self.too_long) from None
        except (ConvergenceWarning, NoResolvent) as cause:  # an unfinished step proves nothing
            raise Refused(str(cause)) from None
        if all(row.step is None for row in self.rows):
            raise Refused(self.rows[0].note)
        pairs = zip(claims, self.rows, strict=True)
        self.failure = next(((claim, row) for claim, row in pairs if not row.ok), None)
        self.seeds = {name: seed for name, now in _random_states().items() if now != before[name]}

    def _check(self, claim: Claim, run: Run) -> Row:
        try:
            with limited(self.budget):
                return claim.check(run)
        except Overworked:
            return Row(claim.name, note=self.too_long)


class _SmallRun(Run):
    """Claims use a few operators again and again, and a tiny one is far quicker as an array."""

    @cached_property
    def _formed(self) -> dict[int, tuple[Operator, Array]]:
        """Each operator and its array, by id. Keeping the operator keeps its id unique."""
        return {}

    def squared(self, v: Array | Iterate, G: OperatorLike | None = None) -> float:
        w = v.flat() if isinstance(v, Iterate) else v
        if not isinstance(G, Operator) or G.shape != (w.size, w.size) or w.size > MAX_FORMED_ORDER:
            return super().squared(w, G)
        if id(G) not in self._formed:
            self._formed[id(G)] = G, dense(G)
        value = float(w @ self._formed[id(G)][1] @ w)
        return self.rounded(value, lambda: magnitude(G) * float(w @ w))


def _random_states() -> dict[str, object]:
    state = np.random.get_state(legacy=False)["state"]  # noqa: NPY002
    numbers = [np.asarray(part).tobytes() for part in state.values()]
    return {"random": random.getstate(), "np.random": numbers}
