"""Problem (1.1): its points, its blocks, its natural units, and how accurate a point is."""

from splitting.problem.block import Block, largest
from splitting.problem.composite import composite
from splitting.problem.iterate import Iterate
from splitting.problem.problem import Problem

__all__ = ["Block", "Iterate", "Problem", "composite", "largest"]
