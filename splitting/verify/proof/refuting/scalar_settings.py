"""Small settings in which every operator is a number, so that a Gram matrix describes a run."""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

from splitting.verify.families import Composite, Family, TwoBlock
from splitting.verify.proof.trace.rationals import rational
from splitting.verify.proof.trace.setting import Setting, Side

TRIED_CURVATURES = (1, 30)  # in units of σ: a smooth term as strong as the penalty, and far more


def simplest_setting(family: Family) -> Setting:
    """The family's scalar setting with the fewest functions."""
    if not isinstance(family, Composite):
        return Setting(family, _side(1), _side(-1), scalar=True)
    whole = Setting.of(family)
    # Equal terms act as one, whose operator is longer by the root of their number.
    multiple = rational(math.sqrt(family.terms) * (family.norm if family.operator else 1.0))
    return replace(whole, y=replace(whole.y, multiple=multiple), scalar=True)


def scalar_settings(family: Family, sigma: float) -> Iterator[Setting]:
    yield (simplest := simplest_setting(family))
    if not (isinstance(family, TwoBlock) and family.smooth):
        return
    for curvature in TRIED_CURVATURES:
        lipschitz = curvature * rational(sigma)
        yield replace(simplest, y=_side(1, lipschitz))
        yield replace(simplest, z=_side(-1, lipschitz))
    # A block that the constraint does not touch is the limit of ever more curvature.
    yield replace(simplest, y=_side(0, rational(sigma)))
    yield replace(simplest, z=_side(0, rational(sigma)))


def _side(multiple: int, lipschitz: Fraction = Fraction(0)) -> Side:
    has_smooth = lipschitz > 0
    return Side(Fraction(multiple), has_smooth, prox=True, lipschitz=lipschitz, by_majorant=False)
