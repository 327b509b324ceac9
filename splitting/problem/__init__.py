"""Problem (1.1) of Zhang, Wu and Zhang: its blocks, its points, and ways to write it."""

from splitting.problem.block import Block, largest
from splitting.problem.composite import composite
from splitting.problem.iterate import Iterate
from splitting.problem.problem import Problem

__all__ = ["Block", "Iterate", "Problem", "composite", "largest"]
