"""What a prox term is built on. Nothing here knows the catalogue."""

from splitting.prox.core import SLACK, VANISHING, Prox, Set, Step, indicator, refined, spread
from splitting.prox.foreign import Foreign, as_prox

__all__ = [
    "SLACK",
    "VANISHING",
    "Foreign",
    "Prox",
    "Set",
    "Step",
    "as_prox",
    "indicator",
    "refined",
    "spread",
]
