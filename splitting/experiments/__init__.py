"""Several methods side by side."""

from splitting.experiments.comparison import Comparison, compare

__all__ = ["Comparison", "compare"]
