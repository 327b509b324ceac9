"""The outer loop for min loss(Xw + intercept) + penalty(w).

Each step replaces the majorant Σ̂ by the current Hessian, on a working set of the nonzero
coefficients and the worst KKT violators, and minimises that model. A line search guards it. If the
search fails, the step is taken with Σ̂ itself, for which (1.5) guarantees descent.
"""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from splitting._checks import Array, Indices, norm
from splitting._compiled import kernel
from splitting.models.tuned import duals
from splitting.models.tuned.design import Design
from splitting.models.tuned.losses import Loss
from splitting.models.tuned.outliers import Outliers
from splitting.models.tuned.penalty import Penalty, level, value, violations
from splitting.models.tuned.quadratic import Quadratic
from splitting.models.tuned.valleys import valleys_of
from splitting.models.tuned.working_set import WorkingSet, with_violators

FINEST = 1e-13  # the least error that is asked for beyond `tol`
FAINT = 1e3  # the gradient over the penalty, beyond which the penalty is lowered in stages
STAGE, STAGE_TOL, STAGE_STEPS = 10.0, 1e-4, 20  # by this factor, to this error, in so many steps
LOOSE = 1e-6  # a penalty's strength, in the units of the error, below which it shows no error
REDUCTION = 0.1  # of the KKT violation, by each solve of a model


class Centre(NamedTuple):
    """Where a model is taken, and the loss's derivatives there. `pull` is that in the intercept."""

    w: Array
    gradient: Array
    intercept: float
    pull: float


class Descent:
    """The current point, and a generator that improves it.

    The design's `squares` are the diagonal of Σ̂, and set the units in which errors are measured.
    `w` and `intercept` are in the engine's own basis, and `solution` gives them in the design's.
    """

    working: WorkingSet
    gradient: Array

    def __init__(self, design: Design, penalty: Penalty, w: Array, intercept: float) -> None:
        self._valleys, X, ones = valleys_of(design, penalty), design.X, design.ones
        if self._valleys:
            X, penalty = self._valleys.matrix(X), self._valleys.penalty(penalty)
            w, intercept = self._valleys.to_engine(w, intercept)
        self.metric, self._strengths = level(penalty, design.squares), penalty.strengths()
        self._outliers = Outliers(X, design.weights, design.squares)
        self.X, self.Xt, self.ones, self.penalty = X, X.T, ones, penalty
        self.w, self.intercept, self.iterations = w.copy(), intercept, 0
        self.predictions = X @ w + intercept * ones if w.any() else intercept * ones
        self._unit, self._unit_strengths, self._lam = penalty, self._strengths, 1.0
        self.duals = np.zeros(penalty.members.size if penalty.overlap else 0)
        self.kept: Indices = np.empty(0, dtype=np.intp)
        self.is_narrow = w.size <= min(128, X.shape[0])  # too few columns for a choice to pay

    def solution(self) -> tuple[Array, float]:
        """A copy of the coefficients, and the intercept."""
        if self._valleys:
            return self._valleys.from_engine(self.w, self.intercept)
        return self.w.copy(), self.intercept

    def solution_gradient(self) -> Array:
        """The loss's gradient in those coefficients."""
        if self._valleys:
            return self._valleys.gradient_from_engine(self.gradient, self.pull)
        return self.gradient

    def run(self, loss: Loss, tol: float) -> Iterator[float]:
        """Yield a scale-free measure of error at each point; end when steps stop helping."""
        self._adopt(loss)
        return self._errors(tol)

    def approach(self, loss: Loss, tol: float) -> Iterator[float]:
        """`run`, by way of larger penalties if this one is faint. The error is inf meanwhile."""
        self._adopt(loss)
        return self._staged_errors(tol)

    def _adopt(self, loss: Loss) -> None:
        self.loss = loss
        self._model: Quadratic | None = None
        self._mass = float(loss.bound @ self.ones) or 1.0
        self.misfit, self.slopes, self.curvatures = loss(self.predictions)
        self.objective = self.misfit + value(self.penalty, self.w)
        self._floor = 1e-12 * self.objective + 1e-300

    def _rescale(self, lam: float) -> None:
        """Take λ times the penalty that this was built with."""
        self.penalty, factor, self._lam = self._unit.times(lam), lam / self._lam, lam
        self._strengths = lam * self._unit_strengths
        self.duals *= factor
        if self.kept.size:
            self.working.penalty = self._kept_unit.times(lam)
            self.objective = self.misfit + value(self.working.penalty, self.w[self.kept])
        else:
            self.objective = self.misfit + value(self.penalty, self.w)
            self._floor = 1e-12 * self.objective + 1e-300

    def _staged_errors(self, tol: float) -> Iterator[float]:
        """Between equally good fits only the penalty decides, and steps hardly feel a faint one.

        Wide data has many such fits. Tall data shows that it has by being slow.
        """
        errors, lam = self._errors(tol), self._lam
        yield next(errors)
        rows, columns = self.X.shape
        if (faintness := self._faintness(min(rows, columns // 2))) > FAINT:
            yield from itertools.islice(errors, 0 if rows < columns else STAGE_STEPS)
            for stage in range(int(math.log(faintness, STAGE)), 0, -1):
                self._rescale(lam * STAGE**stage)
                for error in itertools.islice(self._errors(STAGE_TOL), STAGE_STEPS):
                    if error <= STAGE_TOL and self.is_accurate(STAGE_TOL):
                        break
                    yield np.inf
            self._rescale(lam)
            errors = self._errors(tol)
        yield from errors

    def _faintness(self, count: int) -> float:
        """The factor by which the gradient exceeds the penalty in more than `count` columns."""
        slopes = np.abs(self.gradient)
        if np.count_nonzero(slopes >= FAINT * self._strengths) <= count:
            return 1.0
        with np.errstate(all="ignore"):
            ratios = np.where(self._strengths > 0, slopes / self._strengths, np.inf)
        ratio = float(np.partition(ratios, -count - 1)[-count - 1])
        return ratio if ratio < 1 / FINEST else 1.0  # else the penalty is lost in rounding

    def _errors(self, tol: float) -> Iterator[float]:
        gain, previous, least, is_crawling = 0.0, np.inf, np.inf, False
        while True:
            self._differentiate()
            self._measure()
            while self._error <= tol and self._discounts_outliers(tol):
                self._measure()
                previous = least = np.inf
            scores, error, scale = self._scores, self._error, self.objective + self._floor
            # A small gradient proves little in a flat valley, so the last gain must be small too.
            yield max(error, 0.0 if self.loss.quadratic else (gain / scale) ** 2)
            # The objective stops showing progress long before the gradient does, so ask both.
            is_stalled = gain <= 1e-15 * scale and not 0 < error < 0.5 * previous
            is_stalled &= not is_crawling
            size = self.kept.size
            if not is_stalled or self.penalty.overlap:  # whose duals may need more coordinates
                self._select(scores, is_gaining=error < 0.5 * least)
            least = min(least, error)
            if is_stalled and self.kept.size <= size:
                return
            before, predictions = self.objective, self.predictions
            descended = self._descend(error, previous, tol)
            gain, previous = max(before - self.objective, 0.0) if descended else 0.0, error
            if self._outliers.are_found:  # their margins must grow before any gain shows
                is_crawling = np.abs(self.predictions - predictions).max() > 0.5
            self.iterations += 1

    def _measure(self) -> None:
        self._scores = self._violations(self.penalty)
        total = math.hypot(norm(self._scores), self.pull / self._mass**0.5)
        self._error = total / (self.objective + self._floor) ** 0.5

    def _discounts_outliers(self, tol: float) -> bool:
        """Take new units where outliers hide an error, which a firm penalty would show anyway."""
        root, weights = math.sqrt(self.objective), self._outliers.weights
        if self.loss.quadratic or self._lam * self._least_grip > LOOSE * root:
            return False
        columns = np.flatnonzero(self._strengths <= LOOSE * root * np.sqrt(self.metric))
        unseen = np.minimum(10 * tol * root * np.sqrt(weights), weights)
        if not self._outliers.discount(columns, np.abs(self.slopes) > unseen):
            return False
        self.metric = level(self.penalty, self._outliers.squares)
        return True

    @cached_property
    def _least_grip(self) -> float:
        return float(np.min(self._unit_strengths / np.sqrt(self.metric)))

    def is_accurate(self, tol: float) -> bool:
        return bool(self._error <= self._allowed_error(tol))

    def _allowed_error(self, tol: float) -> float:
        """`tol`, or less if that would prove too little at the latest point.

        With e the violation, the duality gap is about ⟨e, w⟩ plus the objective times the square of
        e over the penalty's strength. Each may be 10·tol of the objective, as far as rounding lets.
        """
        size, excess = _gap_factors(self.w, self._scores, self.metric, self._strengths)
        by_size = 10 * tol * math.sqrt(self.objective + self._floor) / size if size else tol
        by_excess = self._error * math.sqrt(10 * tol) / excess if excess else tol
        return min(tol, max(min(by_size, by_excess), FINEST))

    def _differentiate(self) -> None:
        self.gradient, self.pull = self.Xt @ self.slopes, float(self.slopes @ self.ones)

    def _violations(self, penalty: Penalty) -> Array:
        if penalty.overlap:
            return duals.violations(penalty, self.w, self.gradient, self.metric, self.duals)
        return violations(penalty, self.w, self.gradient, self.metric)

    def _select(self, scores: Array, is_gaining: bool) -> None:
        """Choose the working set. Keep one that still serves, since gathering takes a pass."""
        base = self.w != 0
        room = max(20, int(np.count_nonzero(base)) // (1 + self.penalty.overlap))
        if self.penalty.overlap and not is_gaining:  # the duals of zeros need solving for too
            is_kept = np.zeros(base.size, dtype=bool)
            is_kept[self.kept] = True
            base |= is_kept | duals.contested(self.penalty, self.duals, is_kept)
        if self.is_narrow:
            kept = np.arange(self.w.size)
        else:
            kept = with_violators(self.penalty, base, scores, room)
        is_snug = 0.7 * self.kept.size <= kept.size <= self.kept.size
        if not (is_snug and self.working.holds(kept)):
            self._keep(kept)

    def _keep(self, kept: Indices) -> None:
        self.kept, self.working, self._model = kept, WorkingSet(self.X, self.penalty, kept), None
        self._kept_unit = self.working.penalty.times(1 / self._lam)

    def _descend(self, error: float, previous: float, tol: float) -> bool:
        """One step, from a point with this error; `previous` is that before the last step."""
        if self._model is None or not self.loss.quadratic:
            self._model = self._local_model(error)
        is_exact = self.loss.quadratic and self.working.is_whole
        reduction = min(REDUCTION, 0.1 * tol / (error or 1)) if is_exact else REDUCTION
        if (descended := self._step(self._model, self._here(), reduction)) or self.loss.quadratic:
            return descended
        self._differentiate()  # a step too small to show may have moved w
        majorant = Quadratic(self.working, self.ones, self.loss.bound)
        return self._step(majorant, self._here(), reduction)

    def _local_model(self, error: float) -> Quadratic:
        """Far from the solution, a row with much slope and little curvature invites overshoot."""
        if self.loss.quadratic:
            return Quadratic(self.working, self.ones, self.curvatures)
        floor = min(error, 0.3) * np.minimum(np.abs(self.slopes), 4 * self.loss.bound)
        fading = min(1.0, 1e3 * self.objective)  # on separable classes, all curvature vanishes
        np.maximum(floor, fading * self._outliers.least_curvature, out=floor)
        return Quadratic(self.working, self.ones, np.maximum(self.curvatures, floor))

    def _here(self) -> Centre:
        return Centre(self.w[self.kept], self.gradient[self.kept], self.intercept, self.pull)

    def _step(self, model: Quadratic, at: Centre, reduction: float) -> bool:
        """Move toward the minimiser of the model about this centre, if that descends."""
        goal = self._minimise(model, at.gradient - at.pull * model.means, at.w, reduction)
        shift = at.intercept - self.intercept
        if model.mass:
            shift -= at.pull / model.mass + float(model.means @ (goal - at.w))
        return self._search(goal, shift)

    def _minimise(self, model: Quadratic, g: Array, w: Array, reduction: float) -> Array:
        if self.penalty.overlap:
            return model.minimise_overlapping(g, w, self.duals, reduction, 0.0)
        return model.minimise(g, w, reduction)

    def _search(self, goal: Array, shift: float) -> bool:
        w, penalty = self.w[self.kept], self.working.penalty
        direction, cost = goal - w, value(penalty, goal)
        change = self.working.columns @ direction + shift * self.ones
        promise = float(self.slopes @ change) + cost - value(penalty, w)
        rounding = 1e-14 * self.objective
        t, trial, predictions = 1.0, goal, self.predictions + change
        for _ in range(20):
            misfit, slopes, curvatures = self.loss(predictions)
            if misfit + cost <= self.objective + 1e-4 * t * min(promise, 0) + rounding:
                self.w[self.kept], self.intercept = trial, self.intercept + t * shift
                self.predictions, self.slopes, self.curvatures = predictions, slopes, curvatures
                self.misfit, self.objective = misfit, misfit + cost
                return promise < -1e-2 * rounding
            t /= 2
            trial, predictions = w + t * direction, self.predictions + t * change
            cost = value(penalty, trial)
        return False


@kernel
def _gap_factors(w: Array, scores: Array, metric: Array, strengths: Array) -> tuple[float, float]:
    """The norm of w in the metric, and the largest violation over its coordinate's strength."""
    square = excess = 0.0
    for i in range(w.size):
        square += metric[i] * w[i] ** 2
        if scores[i] > 0 and strengths[i] > 0:
            excess = max(excess, scores[i] * np.sqrt(metric[i]) / strengths[i])
    return np.sqrt(square), excess
