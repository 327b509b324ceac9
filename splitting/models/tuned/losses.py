"""Losses as functions of the predictions m = Xw + intercept, one per row."""

from abc import ABC, abstractmethod

import numpy as np

from splitting._checks import Array
from splitting._compiled import kernel


class RowLoss(ABC):
    """A sum of one convex function for each row."""

    bound: Array  # on the second derivatives: Xᵀ Diag(bound) X is the majorant Σ̂
    quadratic = False

    @abstractmethod
    def __call__(self, m: Array) -> tuple[float, Array, Array]:
        """The value, and the first and second derivative in each row, from one pass."""


class SquaredLoss(RowLoss):
    """½ Σ weightsᵢ(mᵢ − targetᵢ)²."""

    quadratic = True

    def __init__(self, target: Array, weights: Array) -> None:
        self.target, self.bound = target, weights

    def __call__(self, m: Array) -> tuple[float, Array, Array]:
        slopes = self.bound * (errors := m - self.target)
        return float(slopes @ errors) / 2, slopes, self.bound


class LogLoss(RowLoss):
    """Σ weightsᵢ log(1 + exp(−signsᵢmᵢ))."""

    def __init__(self, signs: Array, weights: Array) -> None:
        self.signs, self.weights, self.bound = signs, weights, weights / 4

    def __call__(self, m: Array) -> tuple[float, Array, Array]:
        # NumPy's vectorised exp and log1p are several times faster than numba's scalar ones.
        margins = self.signs * m
        odds = np.exp(-np.abs(margins))
        total = _log_loss(margins, odds, np.log1p(odds), self.signs, self.weights)
        return total, margins, odds  # which now hold the two derivatives


@kernel
def _log_loss(margins: Array, odds: Array, logs: Array, signs: Array, weights: Array) -> float:
    """The value. It overwrites `margins` with the slopes, and `odds` with the curvatures."""
    total = 0.0
    for i in range(margins.size):
        likelier = 1 / (1 + odds[i])
        total += weights[i] * (logs[i] + max(-margins[i], 0.0))
        margins[i] = -weights[i] * signs[i] * likelier * (odds[i] if margins[i] > 0 else 1.0)
        odds[i] = weights[i] * odds[i] * likelier**2
    return total


class AugmentedLoss(RowLoss):
    """A loss, followed by rows that hold the augmented Lagrangian of constraints m ≥ floor."""

    def __init__(self, loss: RowLoss, floor: Array, multipliers: Array, sigma: Array) -> None:
        self.loss, self.sigma = loss, sigma
        self.shifted_floor = floor + multipliers / sigma
        self.bound = np.concatenate((loss.bound, sigma))

    def __call__(self, m: Array) -> tuple[float, Array, Array]:
        rows = self.loss.bound.size
        total, slopes, curvatures = self.loss(m[:rows])
        shortfall = np.maximum(self.shifted_floor - m[rows:], 0)
        multipliers = self.sigma * shortfall
        slopes = np.concatenate((slopes, -multipliers))
        curvatures = np.concatenate((curvatures, self.sigma * (shortfall > 0)))
        return total + float(multipliers @ shortfall) / 2, slopes, curvatures
