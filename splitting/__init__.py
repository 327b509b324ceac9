"""Prototype, verify and run proximal splitting methods.

`verify`, `estimators` and `plot` load heavy packages, so they are imported only on request.
"""

from splitting import datasets, models, operators, prox, smooth
from splitting._warnings import ConvergenceWarning
from splitting.algorithms import (
    ADMM,
    SGSIPADMM,
    SPADMM,
    Anderson,
    Halpern,
    MajorizedIPADMM,
    Result,
    Status,
    solve,
)
from splitting.comparison import compare
from splitting.problem import Block, Iterate, Problem, composite

__all__ = [
    "ADMM",
    "SGSIPADMM",
    "SPADMM",
    "Anderson",
    "Block",
    "ConvergenceWarning",
    "Halpern",
    "Iterate",
    "MajorizedIPADMM",
    "Problem",
    "Result",
    "Status",
    "compare",
    "composite",
    "datasets",
    "models",
    "operators",
    "prox",
    "smooth",
    "solve",
]
