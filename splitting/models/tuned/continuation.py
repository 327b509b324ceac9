"""Continuation in λ: start each solve from the solution at a larger penalty.

`staged_errors` uses it to reach one very small penalty, and `PathSolver` to fit a whole path.
"""

import itertools
import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from splitting._checks import Array
from splitting.models.tuned.losses import RowLoss
from splitting.models.tuned.newton import FORCING_TERM, Engine, Expansion
from splitting.models.tuned.quadratic import QuadraticModel
from splitting.models.tuned.termination import LEAST_KKT_ERROR
from splitting.models.tuned.working_set import MIN_ENTERING, with_violators

SMALL_PENALTY_RATIO = 1e3  # the gradient over the penalty, past which stages are the faster way
STAGE_FACTOR = 10.0  # between the penalties of two stages: few stages, each a good start
STAGE_TOL, MAX_STAGE_STEPS = 1e-4, 20  # a stage only has to give a start, so it ends early
MAX_STEPS_PER_LAMBDA = 50  # past these, the path leaves that λ to `Model.solve`
SCREENING_SHARE = 0.6  # a new working set also takes what would enter at this share of λ
PREDICTOR_FORCING_TERM = 0.03  # tighter than a Newton step's, since it is often the only step
MAX_EXTRAPOLATION_GAIN = 20  # the most by which the predictor may magnify the solutions' errors
REUSE_ERROR, REUSE_RATE = 0.01, 0.15  # an old Hessian serves while the error and its rate are less


def staged_errors(engine: Engine, tol: float) -> Iterator[float]:
    """`engine.errors`, by way of larger penalties if its own is small. The error is inf meanwhile.

    Between fits of equal loss only the penalty decides, and Newton steps hardly feel a small one.
    Wide data always has many such fits. Tall data gets some steps first, to show whether it has.
    """
    errors, lam = engine.errors(tol), engine.lam
    yield next(errors)
    rows, columns = engine.X.shape
    ratio = _gradient_over_penalty(engine, min(rows, columns // 2))
    if ratio > SMALL_PENALTY_RATIO:
        yield from itertools.islice(errors, 0 if rows < columns else MAX_STAGE_STEPS)
        for stage in range(int(math.log(ratio, STAGE_FACTOR)), 0, -1):
            engine.set_lambda(lam * STAGE_FACTOR**stage)
            for error in itertools.islice(engine.errors(STAGE_TOL), MAX_STAGE_STEPS):
                if error <= STAGE_TOL and engine.gap_is_small(STAGE_TOL):
                    break
                yield np.inf
        engine.set_lambda(lam)
        errors = engine.errors(tol)
    yield from errors


def _gradient_over_penalty(engine: Engine, count: int) -> float:
    """The factor by which the gradient exceeds the penalty in over `count` columns, if large."""
    slopes = np.abs(engine.gradient)
    if np.count_nonzero(slopes >= SMALL_PENALTY_RATIO * engine.bounds) <= count:
        return 1.0
    with np.errstate(all="ignore"):
        ratios = np.where(engine.bounds > 0, slopes / engine.bounds, np.inf)
    ratio = float(np.partition(ratios, -count - 1)[-count - 1])
    return ratio if ratio < 1 / LEAST_KKT_ERROR else 1.0  # else the penalty is lost in rounding


class PathSolver(Engine):
    """A predictor–corrector method. Build it with the penalty at λ = 1, then call `solve_at`.

    It keeps the working set, its columns, the Hessian and the Cholesky factor from one λ to the
    next. It renews each only when a coefficient outside the set violates the KKT conditions, or a
    step gains too little. The predictor extrapolates the last three solutions and their gradients
    in log λ, and minimises the model about that point. So a λ often costs one pass over the data,
    which is the check of all its KKT conditions.
    """

    def set_loss(self, loss: RowLoss) -> None:
        super().set_loss(loss)
        self._solutions: deque[tuple[float, Expansion]] = deque(maxlen=3)  # each with its log λ
        self._target = np.inf  # the KKT error that the gap criterion is expected to ask for

    def solve_at(self, lam: float, tol: float) -> bool:
        """Move to the solution at a positive λ. False if that fails."""
        is_near = bool(self._solutions) and SMALL_PENALTY_RATIO * lam > self.lam
        self.set_lambda(lam)
        self._target = min(tol, 2 * self._target)
        if is_near and self._model is not None:
            self._step(self._model, self._predicted(math.log(lam)), PREDICTOR_FORCING_TERM)
        errors = self.errors(tol) if is_near else filter(math.isfinite, staged_errors(self, tol))
        for error in itertools.islice(errors, MAX_STEPS_PER_LAMBDA):
            if not error <= tol:
                continue
            self._target = self._tolerance_for_gap(tol)
            if self.error <= self._target:
                here = Expansion(self.w.copy(), self.gradient, self.intercept, self.intercept_slope)
                self._solutions.append((math.log(lam), here))
                return True
        return False

    def _predicted(self, position: float) -> Expansion:
        """The polynomial in log λ through the last solutions and their gradients.

        The model about it sees which coefficients enter and leave, without a pass over the data.
        """
        past = list(self._solutions)
        while not (weights := _lagrange([at for at, _ in past], position)):
            del past[0]
        w = np.dot(weights, [point.w[self.active] for _, point in past])
        gradient = np.dot(weights, [point.gradient[self.active] for _, point in past])
        intercepts = [(point.intercept, point.intercept_slope) for _, point in past]
        return Expansion(w, gradient, *np.dot(weights, intercepts).tolist())

    def _choose_working_set(self, is_improving: bool) -> None:
        """Keep the set until a coefficient outside it violates the KKT conditions."""
        if self.penalty.overlap or (self.has_few_columns and not self.active.size):
            super()._choose_working_set(is_improving)
            return
        violators_inside = np.count_nonzero(self._violations[self.active])
        if self.active.size and violators_inside == np.count_nonzero(self._violations):
            return
        needed = self.w != 0
        count = max(MIN_ENTERING, int(np.count_nonzero(needed)) // 2)
        needed[with_violators(self.penalty, needed, self._violations, 2 * count)] = True
        upcoming = self._violations_of(self.penalty.times(SCREENING_SHARE))
        self._activate(with_violators(self.penalty, needed, upcoming, count))

    def _descend(self, previous: float, tol: float) -> bool:
        """Try the old model first, unless the last step with it was poor."""
        is_reusable = self.loss.quadratic or self.error <= min(REUSE_RATE * previous, REUSE_ERROR)
        if self._model is not None and is_reusable:
            if self._step(self._model, self._expansion(), FORCING_TERM):
                return True
            self._differentiate()
        return super()._descend(previous, tol)

    def _minimise(self, model: QuadraticModel, g: Array, w: Array, reduction: float) -> Array:
        target = FORCING_TERM * self._target * math.sqrt(self.objective)
        if self.penalty.overlap:
            if self.working.is_whole:  # no coefficient can enter later, so go all the way
                reduction = 0.0
            return model.minimise_overlapping(g, w, self.duals, reduction, target)
        return model.refine(g, w, target) if model.is_factored else model.minimise(g, w, reduction)


def _lagrange(nodes: list[float], position: float) -> list[float]:
    """The weights that extrapolate from the nodes; none if they would magnify errors too much."""
    if len(set(nodes)) < len(nodes):
        return []
    weights = [math.prod((position - b) / (a - b) for b in nodes if b != a) for a in nodes]
    return weights if sum(map(abs, weights)) <= MAX_EXTRAPOLATION_GAIN else []
