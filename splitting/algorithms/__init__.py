"""The methods, their driver, and the parts that a new method is made from."""

from splitting.algorithms.accelerators import Anderson, Halpern
from splitting.algorithms.admm import ADMM, SPADMM, MajorizedIPADMM
from splitting.algorithms.automatic import solve
from splitting.algorithms.base import Algorithm
from splitting.algorithms.multiblock import SGSIPADMM, DirectADMM
from splitting.algorithms.result import Result, Status
from splitting.algorithms.subproblems import Subproblem

__all__ = [
    "ADMM",
    "SGSIPADMM",
    "SPADMM",
    "Algorithm",
    "Anderson",
    "DirectADMM",
    "Halpern",
    "MajorizedIPADMM",
    "Result",
    "Status",
    "Subproblem",
    "solve",
]
