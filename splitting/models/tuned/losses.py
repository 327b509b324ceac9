"""Losses as functions of the predictions m = Xw + intercept, one per row."""

from abc import ABC, abstractmethod

import numpy as np

from splitting._checks import Array
from splitting._compiled import kernel


class Loss(ABC):
    bound: Array  # on the second derivatives: Xᵀ Diag(bound) X is the majorant Σ̂
    quadratic = False

    @abstractmethod
    def __call__(self, m: Array) -> tuple[float, Array, Array]:
        """The value, and the first and second derivative in each row, from one pass."""


class Squares(Loss):
    quadratic = True

    def __init__(self, target: Array, weights: Array) -> None:
        self.target, self.bound = target, weights

    def __call__(self, m: Array) -> tuple[float, Array, Array]:
        slopes = self.bound * (errors := m - self.target)
        return float(slopes @ errors) / 2, slopes, self.bound


class LogLoss(Loss):
    def __init__(self, signs: Array, weights: Array) -> None:
        self.signs, self.weights, self.bound = signs, weights, weights / 4

    def __call__(self, m: Array) -> tuple[float, Array, Array]:
        # NumPy's vectorised exp and log1p are several times faster than numba's scalar ones.
        margins = self.signs * m
        odds = np.exp(-np.abs(margins))
        return _log_loss(margins, odds, np.log1p(odds), self.signs, self.weights)


@kernel
def _log_loss(
    margins: Array, odds: Array, logs: Array, signs: Array, weights: Array
) -> tuple[float, Array, Array]:
    total, slopes, curvatures = 0.0, np.empty(margins.size), np.empty(margins.size)
    for i in range(margins.size):
        likelier = 1 / (1 + odds[i])
        total += weights[i] * (logs[i] + max(-margins[i], 0.0))
        slopes[i] = -weights[i] * signs[i] * likelier * (odds[i] if margins[i] > 0 else 1.0)
        curvatures[i] = weights[i] * odds[i] * likelier**2
    return total, slopes, curvatures


class Augmented(Loss):
    """A loss, followed by rows that hold the augmented Lagrangian of constraints m ≥ floor."""

    def __init__(self, loss: Loss, floor: Array, multipliers: Array, stiffness: Array) -> None:
        self.loss, self.stiffness, self.rows = loss, stiffness, loss.bound.size
        self.knee = floor + multipliers / stiffness
        self.bound = np.concatenate((loss.bound, stiffness))

    def __call__(self, m: Array) -> tuple[float, Array, Array]:
        total, slopes, curvatures = self.loss(m[: self.rows])
        shortfall = np.maximum(self.knee - m[self.rows :], 0)
        forces = self.stiffness * shortfall
        return (
            total + float(forces @ shortfall) / 2,
            np.concatenate((slopes, -forces)),
            np.concatenate((curvatures, self.stiffness * (shortfall > 0))),
        )
