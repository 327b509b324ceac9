"""The Cox loss."""

import numpy as np
from numpy.typing import ArrayLike

from splitting import _checks
from splitting._checks import Array
from splitting.operators.classes import DENSE_LIMIT, Gram, Operator, dense
from splitting.operators.convert import OperatorLike, as_operator
from splitting.operators.structure import centred, fits_dense
from splitting.terms import Smooth


class Cox(Smooth, builtin=True):
    """The loss of Cox regression: minus the log partial likelihood, over the number N of samples.

    ::

        f(v) = (1/N) Σ over events i of  log(Σ over timeⱼ ≥ timeᵢ of exp⟨Xⱼ, v⟩) − ⟨Xᵢ, v⟩

    This treats ties as Breslow does.

    Parameters
    ----------
    X : matrix or operator
        The covariates, with a row for each sample.
    time : array_like
        The time of each sample's event or censoring.
    event : array_like
        It is 1 for an event, and 0 where the sample is censored.

    Notes
    -----
    In a direction d, each event adds to the Hessian a variance of ⟨Xᵢ, d⟩ over its risk set. For
    the centred X, that is at most ½‖Xd‖² (Böhning), and at most the largest leverage times ‖Xd‖².
    The majorant is the centred XᵀX, times the smaller of these factors and the share of events.

    Examples
    --------
    >>> from splitting import smooth
    >>> smooth.Cox([[1], [0]], time=[1, 2], event=[1, 0]).gradient([0])
    array([-0.25])
    """

    _why_real = "its scores are the logarithms of hazards"

    def __init__(self, X: OperatorLike, time: ArrayLike, event: ArrayLike) -> None:
        self.X = as_operator(X, "X")
        count, self.size = self.X.shape
        self.time = _checks.frozen(_checks.vector(time, "time", count))
        self.event = _checks.frozen(_checks.vector(event, "event", count))
        if not np.isin(self.event, (0, 1)).all() or not self.event.any():
            raise ValueError("event must hold only 0 and 1, with at least one 1")
        # Latest first, so that a risk set is a prefix: it ends with the last of a tie.
        self._order = np.argsort(-self.time, kind="stable")
        ordered = -self.time[self._order]
        self._events = np.flatnonzero(self.event[self._order])
        self._ends = np.searchsorted(ordered, ordered[self._events], side="right") - 1

    def _scores(self, v: Array) -> tuple[Array, Array]:
        """The sorted scores, and the log of each event's total risk."""
        scores = self.X._matvec(v)[self._order]
        return scores, np.logaddexp.accumulate(scores)[self._ends]

    def _value(self, v: Array) -> float:
        scores, risks = self._scores(v)
        return float(np.sum(risks - scores[self._events])) / scores.size

    def _gradient(self, v: Array) -> Array:
        scores, risks = self._scores(v)
        hazards = np.full(scores.size, -np.inf)
        np.logaddexp.at(hazards, self._ends, -risks)
        expected = np.empty_like(scores)
        expected[self._order] = np.exp(scores + np.logaddexp.accumulate(hazards[::-1])[::-1])
        return self.X._rmatvec(expected - self.event) / scores.size

    def _majorant(self, size: int) -> Operator:
        count = self.X.shape[0]
        X = centred(self.X, self.X._rmatvec(np.full(count, 1 / count)))
        share = 0.5
        if size < count and count * size <= DENSE_LIMIT**2 and fits_dense(self.X, size):
            basis = np.linalg.qr(dense(X))[0]  # spans the columns, so it bounds their leverages
            share = min(share, float(np.sum(basis**2, axis=1).max()))
        return share * self._events.size / count * Gram(X)
