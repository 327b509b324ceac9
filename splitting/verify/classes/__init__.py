"""Classes of functions, of operators and of linear maps.

A class holds its inequality, how to draw a member, and how to build one through given points. So
the falsifier and the prover cannot disagree about it. `monotone.py` is a short model.
"""

from splitting.verify.classes.base import FunctionClass, OperatorClass, TermClass
from splitting.verify.classes.convex import Convex
from splitting.verify.classes.linear import Linear
from splitting.verify.classes.monotone import Monotone

__all__ = ["Convex", "FunctionClass", "Linear", "Monotone", "OperatorClass", "TermClass"]
