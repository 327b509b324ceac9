"""Numerical experiments: several methods on one problem, as a table and a figure."""

from splitting.experiments.comparison import Comparison, compare

__all__ = ["Comparison", "compare"]
