"""The proximal terms S and T: the named rules, the default, and the hypotheses on them."""

import math
from collections.abc import Callable
from enum import Enum, auto
from functools import singledispatch
from typing import Any

import numpy as np
import pylops
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator as SciPyOperator

from splitting.algorithms.core.subproblems import prox_diagonal, require_convex
from splitting.operators import spectra
from splitting.operators.bases import Entries, Multiplier
from splitting.operators.classes import Diagonal, Operator, identity
from splitting.operators.convert import OperatorLike, as_self_adjoint
from splitting.operators.solve import direct_method, is_positive_definite
from splitting.operators.spectra import bound
from splitting.operators.structure import probe, typical_gain
from splitting.operators.symbols import common_basis
from splitting.problem import Block

GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
REGULARISATION = 1e-6  # the paper's r, which gives a subproblem one minimiser
RULES = ("indefinite", "semidefinite", "linearized")
# At S = −½Σ̂, a direction in which Σ̂ is tight is damped by σAA* alone. Where that is too little:
DAMPING = 0.1  # of Σ̂ is added to S, so that such an error still shrinks by a third in each step
SYMBOL_SHARE = 0.6  # of Σ̂ is kept in a symbol, which is tight in every direction
LINEARIZED_SHARE = 0.505  # of Σ̂ is kept in λI, which is tight in the top direction only
NEARLY_SINGULAR = 0.01  # λmin(AA*) over its mean: the damping at the σ that balances the traces
SINGULAR_SYMBOL = 1e-12  # a symbol's least value over its largest, below which it is rounding

# What users may pass as S or T.
type ProximalTerm = OperatorLike | str | Callable[[Block, float], OperatorLike] | Choice | None


class Choice(Enum):
    IF_NEEDED = auto()  # zero, or the default term where the block would have many minimisers


IF_NEEDED = Choice.IF_NEEDED


@singledispatch
def chosen(
    block: Block, given: ProximalTerm, sigma: float, name: str, indefinite: bool, checked: bool
) -> Operator:
    """The term, held to the hypotheses if `checked`, and otherwise only to a convex subproblem."""
    if given is IF_NEEDED:
        is_definite = is_positive_definite(0.5 * block.majorant + sigma * block.gram)
        given = None if is_definite is False else 0.0
    S = build(given, block, sigma, name, indefinite)
    if given is None or (isinstance(given, str) and (indefinite or given != "indefinite")):
        return S  # the rules meet the hypotheses by construction
    if checked:
        check(S, block, sigma, name, indefinite)
    else:
        require_convex(block.majorant + S + sigma * block.gram, name)
    return S


def build(term: Any, block: Block, sigma: float, name: str, indefinite: bool = True) -> Operator:
    """The operator that a user's S or T stands for. Without `indefinite`, rules stay S ⪰ 0."""
    if callable(term) and not isinstance(term, pylops.LinearOperator | SciPyOperator):
        term = term(block, sigma)
    if term is None:
        return _default(block, sigma, indefinite)
    if isinstance(term, list | tuple) and not all(np.ndim(row) == 1 for row in term):
        raise ValueError(f"{name} must be one term; only SGSIPADMM takes a list, one per block")
    if not isinstance(term, str):
        return as_self_adjoint(term, name, block.size)
    if term not in RULES:
        raise ValueError(f"{name} must be one of {RULES} if it is a name, got {term!r}")
    if term == "linearized":
        return _linearized(block, sigma, indefinite)
    return _shifted(block, sigma, indefinite=term == "indefinite")


def _default(block: Block, sigma: float, indefinite: bool) -> Operator:
    def is_cheap(H: Operator) -> bool:
        return (prox_diagonal(block, H) if block.has_prox else direct_method(H)) is not None

    if is_cheap(H := block.majorant + sigma * block.gram):
        S = _shifted(block, sigma, indefinite and not block.smooth.quadratic)
        if block.prox.separable or is_cheap(H + S):
            return S
    transformed = None if block.has_prox else _transformed(block, sigma, indefinite)
    return _linearized(block, sigma, indefinite) if transformed is None else transformed


def _transformed(block: Block, sigma: float, indefinite: bool) -> Operator | None:
    """M − Σ̂ − σAA*, for a majorant M that makes the subproblem one pair of fast transforms."""
    basis = common_basis([block.majorant, block.gram])
    if isinstance(basis, Entries):
        return None
    share = SYMBOL_SHARE if indefinite else 1.0
    symbol = share * bound(block.majorant, basis) + sigma * bound(block.gram, basis)
    if symbol.min() <= SINGULAR_SYMBOL * symbol.max():  # which (3.16) rules out
        symbol = symbol + REGULARISATION * (symbol.max() or sigma)
    return Multiplier(block.size, basis, symbol) - block.majorant - sigma * block.gram


def _linearized(block: Block, sigma: float, indefinite: bool) -> Operator:
    """λI − Σ̂ − σAA*, which makes the subproblem one prox."""
    top = block.top(LINEARIZED_SHARE if indefinite else 1.0, sigma)
    return (top or sigma) * identity(block.size) - block.majorant - sigma * block.gram


def _shifted(block: Block, sigma: float, indefinite: bool) -> Operator:
    """−½Σ̂ or 0, plus what (3.16) needs: σr on coordinates that the constraint does not touch."""
    untouched = block.adjoint(probe(block.A.shape[0])) == 0
    shift: Operator = Diagonal(block.size, sigma * REGULARISATION * untouched)
    rest = sigma * block.gram + shift
    if indefinite and _is_damped(block, rest, untouched):
        return shift - 0.5 * block.majorant
    share = 0.5 - DAMPING if indefinite else 0.0
    if not is_positive_definite((0.5 - share) * block.majorant + rest):
        size = spectra.magnitude(block.majorant + sigma * block.gram)
        shift = shift + Diagonal(block.size, REGULARISATION * (size or sigma))
    return shift - share * block.majorant


def _is_damped(block: Block, coupling: Operator, untouched: NDArray[np.bool_]) -> bool:
    """Whether the `coupling`, σAA*, damps every direction enough for S = −½Σ̂.

    A quadratic attains Σ̂ in every direction, so it needs σAA* ≻ DAMPING·Σ̂. Any other f damps its
    own steps, by as much as its curvature falls short of Σ̂. That is not known in advance, so it
    gets the paper's term unless AA* is nearly singular.
    """
    if block.smooth.quadratic:
        return bool(is_positive_definite(coupling - DAMPING * block.majorant))
    gram = block.gram
    if "is well conditioned" not in gram.cache:  # each σ asks again
        floor = NEARLY_SINGULAR * typical_gain(block.A) ** 2
        excess = gram + Diagonal(block.size, np.where(untouched, floor, -floor))
        gram.cache["is well conditioned"] = is_positive_definite(excess)
    return bool(gram.cache["is well conditioned"])


def check_tau(tau: float) -> None:
    if not tau < GOLDEN_RATIO:
        raise ValueError(f"tau must lie in (0, (1 + √5)/2), got {tau:g}; check=False lifts this")


def check(S: Operator, block: Block, sigma: float, name: str, indefinite: bool = True) -> None:
    """Refuse a term outside (2.5) and (3.16); without `indefinite`, also one that is not ⪰ 0."""
    gram = "AA*" if name.startswith("S") else "BB*"
    if indefinite:
        floor, condition = 0.5 * block.majorant + S, f"(2.5), ½Σ̂ + {name} ⪰ 0"
    else:
        floor, condition = S, f"{name} ⪰ 0, which a semi-proximal method needs"
    if (value := spectra.negative_eigenvalue(floor)) is not None:
        raise ValueError(
            f"{name} violates {condition}: λmin is {value:.3g}; check=False lifts this"
        )
    total = 0.5 * block.majorant + S + sigma * block.gram
    if is_positive_definite(total) is False:
        smallest = np.round(spectra.extreme_eigenvalues(total).smallest, 12) + 0.0
        raise ValueError(
            f"{name} violates (3.16), ½Σ̂ + {name} + σ{gram} ≻ 0: it is singular, with λmin "
            f"{smallest:.3g}, so the subproblem may have many minimisers. Use SPADMM or "
            f"MajorizedIPADMM with the default {name}, or pass check=False"
        )
