"""Problem (1.1) of Zhang, Wu and Zhang: its blocks, its points, and ways to write it.

The names that are not in `__all__` are here for the library's other packages.
"""

from splitting.problem.applied import with_affine_terms_applied
from splitting.problem.block import Block, largest
from splitting.problem.composite import composite
from splitting.problem.composite_term import CompositeTerm
from splitting.problem.equilibration import Equilibration
from splitting.problem.inclusion import inclusion
from splitting.problem.iterate import Iterate, PointLike
from splitting.problem.problem import Problem, all_blocks, by_block, require_problem

__all__ = ["Block", "Iterate", "Problem", "composite", "inclusion", "largest"]
