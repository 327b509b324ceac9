"""What a prox term of your own is built from. Nothing here knows the catalogue."""

from splitting.prox import core
from splitting.prox.core import Prox, Set, Step, indicator, refined, spread
from splitting.prox.foreign import Foreign, as_prox

__all__ = ["Foreign", "Prox", "Set", "Step", "as_prox", "indicator", "refined", "spread"]

__all__ += ["SLACK", "VANISHING"]  # the released names of two tolerances
SLACK, VANISHING = core.MEMBERSHIP_TOL, core.VANISHING_STEP
