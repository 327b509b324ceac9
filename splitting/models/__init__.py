"""Statistical models: each has a `problem` for any algorithm, and a tuned `solve` and `path`.

Read `base.py` first, for what all models share. `tuned/` is the engine of their `solve`.
"""

from splitting.models.base import Model
from splitting.models.constrained import constrained_logistic
from splitting.models.group_logistic import sparse_group_logistic
from splitting.models.logistic import fused_logistic
from splitting.models.results import Fit, Path
from splitting.models.sparse_group import sparse_group_lasso

__all__ = [
    "Fit",
    "Model",
    "Path",
    "constrained_logistic",
    "fused_logistic",
    "sparse_group_lasso",
    "sparse_group_logistic",
]
