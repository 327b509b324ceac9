"""Prox terms: the nonsmooth parts of an objective, such as norms and the indicators of sets.

For each term f, `f(v)` is its value and `f.prox(v, step)` the proximal map of step·f. New terms
are made from old ones by the methods of `Prox`.
"""

from splitting.prox import sums as sums  # it registers the rules of f + g
from splitting.prox.calculus import Stack
from splitting.prox.core import Prox
from splitting.prox.divergences import KullbackLeibler, LogDet
from splitting.prox.groups import GroupBalls, GroupL2, SparseGroup
from splitting.prox.max_affine import MaxAffine
from splitting.prox.penalties import (
    L1,
    L2,
    FusedLasso,
    Huber,
    Linf,
    Nuclear,
    Slope,
    SquaredL2,
    TotalVariation,
    Zero,
)
from splitting.prox.pixelwise import L21
from splitting.prox.sets import (
    Affine,
    Box,
    Halfspace,
    L1Ball,
    L2Ball,
    NonNegative,
    PSDCone,
    SecondOrderCone,
    Simplex,
)

__all__ = [
    "L1",
    "L2",
    "L21",
    "Affine",
    "Box",
    "FusedLasso",
    "GroupBalls",
    "GroupL2",
    "Halfspace",
    "Huber",
    "KullbackLeibler",
    "L1Ball",
    "L2Ball",
    "Linf",
    "LogDet",
    "MaxAffine",
    "NonNegative",
    "Nuclear",
    "PSDCone",
    "Prox",
    "SecondOrderCone",
    "Simplex",
    "Slope",
    "SparseGroup",
    "SquaredL2",
    "Stack",
    "TotalVariation",
    "Zero",
]
