"""The methods, with one file for each family, and the base class of a new one.

Read `admm.py` first: it is the paper's method. `core/` is what every method is built from,
`termination/` decides when a run ends, and `auto/` is `splitting.solve`.
"""

from splitting.algorithms.accelerators import Anderson, Halpern
from splitting.algorithms.admm import ADMM, SPADMM, MajorizedIPADMM
from splitting.algorithms.auto.feasibility import is_feasible
from splitting.algorithms.auto.solve import solve
from splitting.algorithms.core.algorithm import Algorithm
from splitting.algorithms.core.result import Result, Status
from splitting.algorithms.core.subproblems import Subproblem, subproblem_solver
from splitting.algorithms.douglas_rachford import DavisYin, DouglasRachford
from splitting.algorithms.extragradient import Extragradient, Tseng
from splitting.algorithms.forward_backward import FISTA, ForwardBackward
from splitting.algorithms.multiblock import SGSIPADMM, DirectADMM
from splitting.algorithms.primal_dual import PD3O, PDHG, ForwardReflectedBackward
from splitting.algorithms.resolvent_splitting import MalitskyTam, Ryu
from splitting.algorithms.symmetric import RelaxedADMM, SymmetricADMM
from splitting.algorithms.termination.certificates import CertificateSearch

# A verdict of `unbounded` needs a solve, which the stopping test may not import.
CertificateSearch.is_feasible = is_feasible

__all__ = [
    "ADMM",
    "FISTA",
    "PD3O",
    "PDHG",
    "SGSIPADMM",
    "SPADMM",
    "Algorithm",
    "Anderson",
    "DavisYin",
    "DirectADMM",
    "DouglasRachford",
    "Extragradient",
    "ForwardBackward",
    "ForwardReflectedBackward",
    "Halpern",
    "MajorizedIPADMM",
    "MalitskyTam",
    "RelaxedADMM",
    "Result",
    "Ryu",
    "Status",
    "Subproblem",
    "SymmetricADMM",
    "Tseng",
    "solve",
    "subproblem_solver",
]
