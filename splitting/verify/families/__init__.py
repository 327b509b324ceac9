"""Families of problems. The falsifier draws from one, and the prover proves for all of one.

A family says what its problems are made of as `Declarations`. The falsifier's `drawing.py` and the
prover read only those.
"""

from splitting.verify.families.base import Family
from splitting.verify.families.blocks import MultiBlock, TwoBlock
from splitting.verify.families.composite import Composite
from splitting.verify.families.defaults import family_of

__all__ = ["Composite", "Family", "MultiBlock", "TwoBlock", "family_of"]
