"""One example of a search: a solver, its run and the claims on it, in a bounded amount of work."""

import copy
import random
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from splitting._checks import Array
from splitting._warnings import ConvergenceWarning
from splitting.algorithms import Algorithm
from splitting.algorithms.core.budget import Overworked, limited
from splitting.operators.classes import Operator
from splitting.operators.spectra import magnitude
from splitting.operators.structure import dense
from splitting.problem import Iterate, Problem
from splitting.verify.claims import Claim, Row
from splitting.verify.report import default_claims
from splitting.verify.run import Run
from splitting.verify.strategies import Planted

STEPS = 12  # of each run; `Convergence` goes on by itself
SMALL = 50  # the largest order at which a norm's operator is formed

Maker = Callable[[Problem], Algorithm]


class Refused(Exception):
    """The example says nothing about the claims."""


class Trial:
    """The `rows` of `claims` on one case. The run and each claim get `budget` inner iterations.

    `solver` has been run, and `fresh` is a copy from before. `seeded` names the global random
    generators that were drawn from; each trial starts them at `seed`.
    """

    def __init__(
        self,
        case: Planted,
        make: Maker,
        claims: list[Claim] | None,
        budget: float,
        deadline: float,
        seed: int,
    ) -> None:
        self.case, self.make, self.budget, self.deadline = case, make, budget, deadline
        self.seed = seed % 2**32  # all that NumPy takes
        before = _seed_generators(self.seed)
        try:
            with limited(deadline=deadline):
                self.solver = make(case.problem)
        except ValueError as error:
            raise Refused(str(error)) from None
        if not isinstance(self.solver, Algorithm):
            raise TypeError(f"make_solver must return an Algorithm, got {self.solver!r}")
        self.fresh = copy.copy(self.solver)
        try:
            with warnings.catch_warnings(action="error", category=ConvergenceWarning):
                run = self._run()
                self.claims = claims or default_claims(run)
                self.rows = [self._check(claim, run) for claim in self.claims]
        except ConvergenceWarning as warning:  # an unfinished inner solve proves nothing
            raise Refused(str(warning)) from None
        if all(row.step is None for row in self.rows):
            raise Refused(self.rows[0].note)
        self.seeded = [name for name, state in _generators().items() if state != before[name]]

    @property
    def size(self) -> int:
        return self.case.problem.y.size + self.case.problem.z.size

    @property
    def failure(self) -> tuple[Claim, Row] | None:
        pairs = zip(self.claims, self.rows, strict=True)
        return next(((claim, row) for claim, row in pairs if not row.ok), None)

    def _run(self) -> Run:
        try:
            with limited(self.budget, self.deadline):
                return _SmallRun(self.solver, self.case.solution, STEPS, self.case.start)
        except Overworked:
            raise Refused(self._too_long) from None

    def _check(self, claim: Claim, run: Run) -> Row:
        try:
            with limited(self.budget, self.deadline):
                return claim.check(run)
        except Overworked:
            return Row(claim.name, note=self._too_long)

    @property
    def _too_long(self) -> str:
        return f"the subproblems took over {self.budget:.0f} inner iterations"


class _SmallRun(Run):
    """Claims use a few operators again and again, and a tiny one is far quicker as an array."""

    def __init__(self, *arguments: Any) -> None:
        self._formed: dict[int, tuple[Operator, Array]] = {}  # keeping G keeps its id unique
        super().__init__(*arguments)

    def squared(self, v: Array | Iterate, G: Any = None) -> float:
        w = v.flat() if isinstance(v, Iterate) else v
        if not isinstance(G, Operator) or G.shape != (w.size, w.size) or w.size > SMALL:
            return super().squared(w, G)
        if id(G) not in self._formed:
            self._formed[id(G)] = G, dense(G)
        value = float(w @ self._formed[id(G)][1] @ w)
        return self.rounded(value, lambda: magnitude(G) * float(w @ w))


def _seed_generators(seed: int) -> dict[str, Any]:
    """Hypothesis puts the user's states back afterwards."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    return _generators()


def _generators() -> dict[str, Any]:
    state: Any = np.random.get_state(legacy=False)["state"]  # noqa: NPY002
    numbers = [np.asarray(part).tobytes() for part in state.values()]
    return {"random": random.getstate(), "np.random": numbers}
