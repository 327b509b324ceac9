"""The outer loop for min loss(Xw + intercept) + penalty(w): a proximal Newton method.

Each step does three things.

1. It chooses a working set: the nonzero coefficients, and as many of the worst KKT violators.
2. It minimises a quadratic model of the loss, plus the penalty, on that set. The model has the
   current Hessian in place of the majorant Σ̂, damped while the point is far from the solution.
3. It searches along the line to that minimiser. If the search fails, the step is taken with Σ̂
   itself, for which (1.5) guarantees descent.

For least squares the model is exact, so its Gram matrix is formed once for each working set.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from splitting._budget import checkpoint
from splitting._checks import Array, Indices
from splitting.models.tuned import ABOVE_ZERO, SUM_ROUNDING, group_duals, termination
from splitting.models.tuned.collinear import collinear_basis
from splitting.models.tuned.design import Design, Outliers, with_columns
from splitting.models.tuned.losses import RowLoss
from splitting.models.tuned.penalty import Penalty, diagonal_metric, kkt_violations, value
from splitting.models.tuned.quadratic import QuadraticModel
from splitting.models.tuned.working_set import MIN_ENTERING, WorkingSet, with_violators

OBJECTIVE_FLOOR = 1e-12  # share of the first objective: the scale of errors if the optimum is 0
FEW_COLUMNS = 128  # with no more, choosing a working set costs more than it saves
WORKING_SET_FILL = 0.7  # a working set is reused while this share of it is still needed
FORCING_TERM = 0.1  # an inner solve aims at this share of the outer error, as in inexact Newton
MAX_DAMPING = 0.3  # a row's curvature is at least its slope times the error, or times this
SEPARABLE_FADING = 1e3  # below an objective of 1 over this, the floor on curvature falls with it
WEAK_PENALTY = 1e-6  # in the units of the KKT error; a stronger penalty shows the error by itself
UNSEEN_SLOPE = 10  # times `tol`: a row with less slope is classified, and hardly adds to the error
MARGIN_PROGRESS = 0.5  # a change in an outlier's margin that counts as progress by itself
ARMIJO_SHARE = 1e-4  # of the predicted decrease, which a step must achieve; the textbook value
MAX_LINE_HALVINGS = 20  # a step of a millionth of Newton's is no better than one with Σ̂
VISIBLE_DECREASE = 1e-2  # times the objective's rounding: a step that predicts less has failed


class Expansion(NamedTuple):
    """A point about which the loss is expanded, and the loss's derivatives there."""

    w: Array
    gradient: Array
    intercept: float
    intercept_slope: float


class Engine:
    """The current point, and a generator that improves it. Call `set_loss`, then `errors`.

    Attributes
    ----------
    w, intercept
        The point in the engine's own basis. `solution` gives it in the design's.
    predictions, slopes, curvatures
        For each row, Xw + intercept, and the loss's first and second derivative there.
    gradient, intercept_slope, error
        The loss's derivatives and the KKT error, at the point that `errors` last reported.
    metric
        The diagonal of Σ̂, made positive. It sets the units in which errors are measured.
    lam, penalty, bounds
        The multiple of the constructor's penalty, the penalty, and its subgradient bounds.
    active, working
        The coordinates of the working set, and the set with its columns.
    duals
        For groups that overlap, their dual variables.
    """

    working: WorkingSet
    gradient: Array
    changes_basis = True

    def __init__(self, design: Design, penalty: Penalty, w: Array, intercept: float) -> None:
        X, self.ones = design.X, design.ones
        self._basis = collinear_basis(design, penalty) if self.changes_basis else None
        if self._basis:
            X = with_columns(X, self._basis.pivots, self._basis.columns)
            penalty = self._basis.penalty(penalty)
            w, intercept = self._basis.to_engine(w, intercept)
        self.X, self.Xt = X, X.T
        self.w, self.intercept = w.copy(), intercept
        self.predictions = X @ w + intercept * self.ones if w.any() else intercept * self.ones
        self.lam, self.penalty, self.bounds = 1.0, penalty, penalty.subgradient_bounds()
        self._unit_penalty, self._unit_bounds = self.penalty, self.bounds
        self.metric = diagonal_metric(penalty, design.squares)
        self._outliers = Outliers(X, design.weights, design.squares)
        self.duals = np.zeros(penalty.members.size if penalty.overlap else 0)
        self.active: Indices = np.empty(0, dtype=np.intp)
        self.has_few_columns = w.size <= min(FEW_COLUMNS, X.shape[0])
        self.iterations = 0

    def solution(self) -> tuple[Array, float]:
        """A copy of the coefficients, and the intercept."""
        if self._basis:
            return self._basis.from_engine(self.w, self.intercept)
        return self.w.copy(), self.intercept

    def solution_gradient(self) -> Array:
        """The loss's gradient in those coefficients."""
        if self._basis:
            return self._basis.gradient_from_engine(self.gradient, self.intercept_slope)
        return self.gradient

    def set_loss(self, loss: RowLoss) -> None:
        """Minimise this loss from now on."""
        self.loss = loss
        self._model: QuadraticModel | None = None
        self._intercept_metric = float(loss.bound @ self.ones) or 1.0
        self.loss_value, self.slopes, self.curvatures = loss(self.predictions)
        self._reset_objective()

    def set_lambda(self, lam: float) -> None:
        """Take λ times the constructor's penalty from now on."""
        self.duals *= lam / self.lam
        self.lam, self.penalty = lam, self._unit_penalty.times(lam)
        self.bounds = lam * self._unit_bounds
        if self.active.size:
            self.working.penalty = self._unit_working_penalty.times(lam)
            self.objective = self.loss_value + value(self.working.penalty, self.w[self.active])
        else:
            self._reset_objective()

    def _reset_objective(self) -> None:
        self.objective = self.loss_value + value(self.penalty, self.w)
        self._objective_floor = OBJECTIVE_FLOOR * self.objective + ABOVE_ZERO

    def errors(self, tol: float) -> Iterator[float]:
        """Yield the error of `termination` before each step, and end when steps stop helping."""
        decrease, margins_moved = 0.0, False  # by the last step
        previous = least = np.inf
        while True:
            self._differentiate()
            self._measure()
            while self.error <= tol and self._rescale_for_outliers(tol):
                self._measure()
                previous = least = np.inf
            error, scale = self.error, self._scale
            unsettled = 0.0 if self.loss.quadratic else termination.decrease_error(decrease, scale)
            yield max(error, unsettled)

            checkpoint()
            is_stalled = termination.has_stalled(decrease, scale, error, previous)
            is_stalled &= not margins_moved
            size = self.active.size
            if not is_stalled or self.penalty.overlap:  # whose duals may need more coordinates
                self._choose_working_set(is_improving=error < termination.ERROR_PROGRESS * least)
            if is_stalled and self.active.size <= size:
                return

            objective, predictions = self.objective, self.predictions
            descended = self._descend(previous, tol)
            decrease = max(objective - self.objective, 0.0) if descended else 0.0
            previous, least = error, min(least, error)
            if self._outliers.are_found:  # their margins must grow before any decrease shows
                margins_moved = np.abs(self.predictions - predictions).max() > MARGIN_PROGRESS
            self.iterations += 1

    def gap_is_small(self, tol: float) -> bool:
        """Whether the point last reported meets the criterion on the duality gap."""
        return bool(self.error <= self._tolerance_for_gap(tol))

    def _tolerance_for_gap(self, tol: float) -> float:
        factors = termination.gap_factors(self.w, self._violations, self.metric, self.bounds)
        return termination.tolerance_for_gap(tol, self.error, self._scale, *factors)

    def _differentiate(self) -> None:
        self.gradient, self.intercept_slope = self.Xt @ self.slopes, float(self.slopes @ self.ones)

    def _measure(self) -> None:
        self._violations = self._violations_of(self.penalty)
        self._scale = self.objective + self._objective_floor
        intercept_violation = self.intercept_slope / self._intercept_metric**0.5
        self.error = termination.kkt_error(self._violations, intercept_violation, self._scale)

    def _violations_of(self, penalty: Penalty) -> Array:
        if penalty.overlap:
            return group_duals.violations(penalty, self.w, self.gradient, self.metric, self.duals)
        return kkt_violations(penalty, self.w, self.gradient, self.metric)

    def _rescale_for_outliers(self, tol: float) -> bool:
        """Leave outliers out of the metric of weakly penalised columns. True if that changes it."""
        root, weights = math.sqrt(self.objective), self._outliers.weights
        if self.loss.quadratic or self.lam * self._weakest_unit_bound > WEAK_PENALTY * root:
            return False
        columns = np.flatnonzero(self.bounds <= WEAK_PENALTY * root * np.sqrt(self.metric))
        unseen = np.minimum(UNSEEN_SLOPE * tol * root * np.sqrt(weights), weights)
        if not self._outliers.leave_out(columns, np.abs(self.slopes) > unseen):
            return False
        self.metric = diagonal_metric(self.penalty, self._outliers.squares)
        return True

    @cached_property
    def _weakest_unit_bound(self) -> float:
        return float(np.min(self._unit_bounds / np.sqrt(self.metric)))

    def _choose_working_set(self, is_improving: bool) -> None:
        """Keep a set that still serves, since gathering the columns takes a pass over X."""
        needed = self.w != 0
        count = max(MIN_ENTERING, int(np.count_nonzero(needed)) // (1 + self.penalty.overlap))
        if self.penalty.overlap and not is_improving:  # the duals of zeros need solving for too
            is_active = np.zeros(needed.size, dtype=bool)
            is_active[self.active] = True
            needed |= is_active | group_duals.coupled(self.penalty, self.duals, is_active)
        if self.has_few_columns:
            active = np.arange(self.w.size)
        else:
            active = with_violators(self.penalty, needed, self._violations, count)
        is_well_filled = WORKING_SET_FILL * self.active.size <= active.size <= self.active.size
        if not (is_well_filled and self.working.holds(active)):
            self._activate(active)

    def _activate(self, active: Indices) -> None:
        self.active, self.working = active, WorkingSet(self.X, self.penalty, active)
        self._unit_working_penalty = self.working.penalty.times(1 / self.lam)
        self._model = None

    def _descend(self, previous: float, tol: float) -> bool:
        """Take one step, and say if it descended. `previous` is the error before the last one."""
        if self._model is None or not self.loss.quadratic:
            self._model = QuadraticModel(self.working, self.ones, self._damped_curvatures())
        reduction = FORCING_TERM
        if self.loss.quadratic and self.working.is_whole:  # the model is the problem, so finish it
            reduction = min(reduction, FORCING_TERM * tol / (self.error or 1))
        descended = self._step(self._model, self._expansion(), reduction)
        if descended or self.loss.quadratic:
            return descended
        self._differentiate()  # a step too small to show may have moved w
        majorant = QuadraticModel(self.working, self.ones, self.loss.bound)
        return self._step(majorant, self._expansion(), reduction)

    def _damped_curvatures(self) -> Array:
        """Far from the solution, a row with much slope and little curvature invites overshoot."""
        if self.loss.quadratic:
            return self.curvatures
        slopes = np.minimum(np.abs(self.slopes), 4 * self.loss.bound)  # the logistic loss's most
        floor = min(self.error, MAX_DAMPING) * slopes
        fading = min(1.0, SEPARABLE_FADING * self.objective)
        np.maximum(floor, fading * self._outliers.least_curvature, out=floor)
        return np.maximum(self.curvatures, floor)

    def _expansion(self) -> Expansion:
        """The current point, on the working set."""
        w, gradient = self.w[self.active], self.gradient[self.active]
        return Expansion(w, gradient, self.intercept, self.intercept_slope)

    def _step(self, model: QuadraticModel, at: Expansion, reduction: float) -> bool:
        """Move toward the minimiser of the model about this point, if that descends."""
        g = at.gradient - at.intercept_slope * model.means
        goal = self._minimise(model, g, at.w, reduction)
        shift = at.intercept - self.intercept
        if model.h_sum:
            shift -= at.intercept_slope / model.h_sum + float(model.means @ (goal - at.w))
        return self._line_search(goal, shift)

    def _minimise(self, model: QuadraticModel, g: Array, w: Array, reduction: float) -> Array:
        if self.penalty.overlap:
            return model.minimise_overlapping(g, w, self.duals, reduction, 0.0)
        return model.minimise(g, w, reduction)

    def _line_search(self, goal: Array, shift: float) -> bool:
        """Armijo's search toward the coefficients `goal`, and the intercept plus `shift`."""
        w, penalty = self.w[self.active], self.working.penalty
        direction = goal - w
        change = self.working.columns @ direction + shift * self.ones
        trial, predictions = goal, self.predictions + change
        cost = value(penalty, trial)
        predicted = float(self.slopes @ change) + cost - value(penalty, w)
        rounding = SUM_ROUNDING * self.objective
        t = 1.0
        for _ in range(MAX_LINE_HALVINGS):
            loss, slopes, curvatures = self.loss(predictions)
            if loss + cost <= self.objective + ARMIJO_SHARE * t * min(predicted, 0) + rounding:
                self.w[self.active], self.intercept = trial, self.intercept + t * shift
                self.predictions, self.slopes, self.curvatures = predictions, slopes, curvatures
                self.loss_value, self.objective = loss, loss + cost
                return predicted < -VISIBLE_DECREASE * rounding
            t /= 2
            trial, predictions = w + t * direction, self.predictions + t * change
            cost = value(penalty, trial)
        return False


class Evaluator(Engine):
    """An engine that is only to report on its starting point, and so is quick to set up."""

    changes_basis = False
