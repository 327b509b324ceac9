"""Prototype, verify and run proximal splitting methods.

`verify`, `estimators` and `plot` load heavy packages, so they are imported only on request.
"""

from splitting import _moved, datasets, models, monotone, operators, prox, smooth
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
from splitting.experiments.comparison import compare
from splitting.problem import Block, Iterate, Problem, composite, inclusion

__version__ = "0.1.0"
_moved.keep_released_paths()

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
    "inclusion",
    "models",
    "monotone",
    "operators",
    "prox",
    "smooth",
    "solve",
]
