"""Monotone operators, the terms of an `inclusion`.

An operator that is single-valued can be the forward term, and one that has a resolvent can be any
other. `terms.py` lets a block hold one in the place of a smooth term or a prox term.
"""

from splitting.monotone.affine import Affine
from splitting.monotone.base import MonotoneOperator
from splitting.monotone.callables import Function, Resolvent

__all__ = ["Affine", "Function", "MonotoneOperator", "Resolvent"]
