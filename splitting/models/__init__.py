"""The paper's models: each has a `problem` for any algorithm, and a tuned `solve`."""

from splitting.models.base import Fit, Model, Path
from splitting.models.constrained import constrained_logistic
from splitting.models.logistic import fused_logistic
from splitting.models.sparse_group import sparse_group_lasso

__all__ = ["Fit", "Model", "Path", "constrained_logistic", "fused_logistic", "sparse_group_lasso"]
