"""The engine along a path, where it keeps its working set, its Hessian and its factor."""

import itertools
import math
from collections import deque

import numpy as np

from splitting._checks import Array
from splitting.models.tuned.descent import FAINT, Centre, Descent
from splitting.models.tuned.losses import Loss
from splitting.models.tuned.quadratic import Quadratic
from splitting.models.tuned.working_set import with_violators

MAX_STEPS = 50  # for one λ
LOOK_AHEAD = 0.6  # a new working set also takes what would violate this share of the penalty
CONTRACTION = 0.15  # of the error by one step, short of which the Hessian is renewed


class Follower(Descent):
    """It is built with the penalty at λ = 1, and then asked for one λ after another."""

    def begin(self, loss: Loss) -> None:
        self._adopt(loss)
        self._past: deque[tuple[float, Centre]] = deque(maxlen=3)
        self._allowed = np.inf

    def reaches(self, lam: float, tol: float) -> bool:
        """Move to the solution at a positive λ. False if that fails."""
        is_near = bool(self._past) and FAINT * lam > self._lam
        self._rescale(lam)
        self._allowed = min(tol, 2 * self._allowed)  # the last one is a fair guess
        if is_near and self._model is not None:
            self._step(self._model, self._predicted(math.log(lam)), 0.03)
        errors = self._errors(tol) if is_near else filter(math.isfinite, self._staged_errors(tol))
        for error in itertools.islice(errors, MAX_STEPS):
            if not error <= tol:
                continue
            self._allowed = self._allowed_error(tol)
            if self._error <= self._allowed:
                here = Centre(self.w.copy(), self.gradient, self.intercept, self.pull)
                self._past.append((math.log(lam), here))
                return True
        return False

    def _predicted(self, position: float) -> Centre:
        """The polynomial in log λ through the last solutions and their gradients.

        The model about it sees which coefficients enter and leave, without a pass over the data.
        """
        past = list(self._past)
        while not (weights := _lagrange([at for at, _ in past], position)):
            del past[0]
        w = np.dot(weights, [centre.w[self.kept] for _, centre in past])
        gradient = np.dot(weights, [centre.gradient[self.kept] for _, centre in past])
        intercept, pull = np.dot(weights, [centre[2:] for _, centre in past]).tolist()
        return Centre(w, gradient, intercept, pull)

    def _select(self, scores: Array, is_gaining: bool) -> None:
        if self.penalty.overlap or (self.is_narrow and not self.kept.size):
            super()._select(scores, is_gaining)
            return
        if self.kept.size and np.count_nonzero(scores) == np.count_nonzero(scores[self.kept]):
            return
        base = self.w != 0
        room = max(20, int(np.count_nonzero(base)) // 2)
        base[with_violators(self.penalty, base, scores, 2 * room)] = True
        ahead = self._violations(self.penalty.times(LOOK_AHEAD))
        self._keep(with_violators(self.penalty, base, ahead, room))

    def _descend(self, error: float, previous: float, tol: float) -> bool:
        """Try the old model, unless the last step with it was poor."""
        is_trusted = self.loss.quadratic or error <= min(CONTRACTION * previous, 0.01)
        if self._model is not None and is_trusted:
            if self._step(self._model, self._here(), 0.1):
                return True
            self._differentiate()
        return super()._descend(error, previous, tol)

    def _minimise(self, model: Quadratic, g: Array, w: Array, reduction: float) -> Array:
        enough = 0.1 * self._allowed * math.sqrt(self.objective)
        if self.penalty.overlap:
            if self.working.is_whole:  # no coefficient can turn up later, so go all the way
                reduction = 0.0
            return model.minimise_overlapping(g, w, self.duals, reduction, enough)
        return model.refine(g, w, enough) if model.is_factored else model.minimise(g, w, reduction)


def _lagrange(nodes: list[float], position: float) -> list[float]:
    """The weights that extrapolate from the nodes; none if they would magnify errors too much."""
    if len(set(nodes)) < len(nodes):
        return []
    weights = [math.prod((position - b) / (a - b) for b in nodes if b != a) for a in nodes]
    return weights if sum(map(abs, weights)) <= 20 else []
