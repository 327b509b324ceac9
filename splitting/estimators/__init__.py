"""The models as scikit-learn estimators."""

from splitting.estimators.base import EstimatorConvergenceWarning as EstimatorConvergenceWarning
from splitting.estimators.plain import (
    ConstrainedLogistic,
    FusedLassoLogistic,
    SparseGroupLasso,
    SparseGroupLogistic,
)
from splitting.estimators.validated import FusedLassoLogisticCV, SparseGroupLassoCV

__all__ = [
    "ConstrainedLogistic",
    "FusedLassoLogistic",
    "FusedLassoLogisticCV",
    "SparseGroupLasso",
    "SparseGroupLassoCV",
    "SparseGroupLogistic",
]
