"""Small settings in which every operator is a number, so that a Gram matrix describes a run."""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

from splitting.verify.families import Composite, Family, TwoBlock
from splitting.verify.proof.trace.rationals import rational
from splitting.verify.proof.trace.setting import Setting, Side

CURVATURES = (1, 30)  # of a smooth term, in units of σ


def plainest(family: Family) -> Setting:
    """The family's flat setting with the fewest functions."""
    if not isinstance(family, Composite):
        return Setting(family, _side(1), _side(-1), flat=True)
    whole = Setting.of(family)
    # Equal terms act as one, whose operator is longer by the root of their number.
    gain = rational(math.sqrt(family.terms) * (family.norm if family.operator else 1.0))
    return replace(whole, y=replace(whole.y, gain=gain), flat=True)


def flat_settings(family: Family, sigma: float) -> Iterator[Setting]:
    yield (plain := plainest(family))
    if not (isinstance(family, TwoBlock) and family.smooth):
        return
    for curvature in CURVATURES:
        lipschitz = curvature * rational(sigma)
        yield replace(plain, y=_side(1, lipschitz))
        yield replace(plain, z=_side(-1, lipschitz))
    # A block that the constraint does not touch is the limit of ever more curvature.
    yield replace(plain, y=_side(0, rational(sigma)))
    yield replace(plain, z=_side(0, rational(sigma)))


def _side(gain: int, lipschitz: Fraction = Fraction(0)) -> Side:
    has_smooth = lipschitz > 0
    return Side(Fraction(gain), has_smooth, prox=True, lipschitz=lipschitz, by_majorant=False)
