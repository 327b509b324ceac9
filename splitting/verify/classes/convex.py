"""Functions whose curvature lies between two numbers."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st

from splitting import _checks, prox, smooth
from splitting._checks import Array
from splitting.monotone.forms import reciprocal
from splitting.operators.spectra import extreme_eigenvalues
from splitting.verify import strategies
from splitting.verify.classes.base import FunctionClass, GraphPoint, Member
from splitting.verify.classes.inequality import Difference, PairSlack
from splitting.verify.classes.members import Regularised, WeaklyConvex
from splitting.verify.rationals import exact_text, rational

MIN_DRAWN_CURVATURE = 1e-9  # a smooth term with less is linear, and cannot be scaled up to L

# On multiples of ‖·‖², every step is linear. Zero and a point are their two extremes.
_SQUARES = st.builds(prox.SquaredL2, st.sampled_from([0.0, 1.0, 0.1, 10.0]))
_ORIGIN = st.builds(prox.Box, st.just(0.0), st.just(0.0))


@dataclass(frozen=True)
class Convex(FunctionClass):
    """The closed functions f for which f − ½μ‖·‖² is convex, and ∇f is L-Lipschitz if L is finite.

    With d = u − v and g = u′ − v′ for subgradients u′ and v′, they are those with::

        f(u) − f(v) − ⟨v′, d⟩ ≥ ½μ‖d‖² + ‖g − μd‖²/2(L − μ)

    Parameters
    ----------
    strong : float, default 0.0
        The modulus μ, between −L and L. If it is negative, the functions are weakly convex, and a
        prox needs a step below −1/μ.
    lipschitz : float, default inf
        The constant L.

    References
    ----------
    Taylor, Hendrickx and Glineur, "Exact worst-case performance of first-order methods for
    composite convex optimization" (2017).

    Examples
    --------
    >>> from splitting import verify
    >>> nonconvex = verify.Convex(strong=-1, lipschitz=1)
    >>> family = verify.Composite(smooth=nonconvex, terms=0)
    """

    strong: float = 0.0
    lipschitz: float = math.inf

    def __init_subclass__(cls) -> None:
        """Its words and its members would not follow a subclass's inequalities."""
        raise TypeError("Convex cannot be subclassed; subclass verify.FunctionClass")

    def __post_init__(self) -> None:
        mu, L = _checks.number(self.strong, "strong"), _checks.bound(self.lipschitz, "lipschitz")
        if abs(mu) > L:
            raise ValueError(f"strong must be at most lipschitz in size, got {mu:g} and {L:g}")
        vars(self).update(strong=mu, lipschitz=L)

    def inequalities(self, d: Difference, g: Difference, gap: PairSlack) -> Sequence[PairSlack]:
        mu = rational(self.strong)
        above, excess = gap - mu / 2 * (d @ d), g - mu * d
        if self.lipschitz == math.inf:
            return [above]
        if not (spread := rational(self.lipschitz) - mu):
            return [above, -(excess @ excess)]
        return [above, above - excess @ excess / (2 * spread)]

    @property
    def constants(self) -> tuple[float, float]:
        return self.lipschitz, reciprocal(self.lipschitz) if self.strong >= 0 else 0.0

    def hypotheses(self, name: str, forward: bool) -> Iterator[str]:
        how = "strongly" if self.strong > 0 else "weakly"
        kind = f"{exact_text(abs(self.strong))}-{how} convex" if self.strong else "convex"
        if self.lipschitz < math.inf:
            kind += f", with a {exact_text(self.lipschitz)}-Lipschitz gradient"
        yield f"{name} is {kind}" if forward else f"{name} is closed and {kind}"

    def linear_members(self, size: int, forward: bool) -> st.SearchStrategy[Member]:
        return _quadratics(self, size) if forward else (_SQUARES | _ORIGIN).map(self._as_prox)

    def members(self, size: int, forward: bool) -> st.SearchStrategy[Member]:
        if forward:
            return _smooth_members(self, size)
        return strategies.prox_terms(size).map(self._as_prox)

    def through(self, samples: list[GraphPoint], decimals: int, forward: bool) -> Member:
        if not (spread := self.lipschitz - self.strong):
            return smooth.Quadratic(self.strong) if forward else prox.SquaredL2(self.strong)
        pieces = []
        for point, slope, value in samples:
            # An envelope has a slope where the function under it does, but moved by slope/spread.
            rest = slope - self.strong * point
            height = value - self.strong / 2 * (point @ point) + rest @ rest / (2 * spread)
            pieces.append((rest, float(height - rest @ point)))
        f = _maximum(pieces, decimals)
        return self.smooth_member(f.envelope(1 / spread)) if forward else self._as_prox(f)

    def _as_prox(self, f: prox.Prox) -> prox.Prox:
        """A member, from any closed convex function."""
        if self.strong == self.lipschitz:
            return prox.SquaredL2(self.strong)
        is_plain = not self.strong and self.lipschitz == math.inf
        return f if is_plain else Regularised(f, self.strong, self.lipschitz)

    def smooth_member(self, f: smooth.Smooth) -> smooth.Smooth:
        """A member, from a convex function whose gradient has the constant L − μ."""
        if self.strong < 0:
            return WeaklyConvex(f, -self.strong, self.lipschitz)
        return f + smooth.Quadratic(self.strong) if self.strong else f


@st.composite
def _quadratics(draw: st.DrawFn, kind: Convex, size: int) -> smooth.Smooth:
    """Its majorant attains `lipschitz`, so that a step of 1/L means the same on each."""
    shares = np.array([1.0, *(draw(st.sampled_from([0.0, 1.0, 0.5])) for _ in range(size - 1))])
    curvatures = shares * (kind.lipschitz - kind.strong)
    if kind.strong < 0:
        return kind.smooth_member(smooth.Quadratic(np.diag(curvatures)))
    return smooth.Quadratic(np.diag(kind.strong + curvatures))


@st.composite
def _smooth_members(draw: st.DrawFn, kind: Convex, size: int) -> smooth.Smooth:
    f = draw(strategies.smooth_terms(size))
    if not (top := extreme_eigenvalues(f.majorant).largest) > MIN_DRAWN_CURVATURE:
        return draw(_quadratics(kind, size))
    return kind.smooth_member((kind.lipschitz - kind.strong) / top * f)


def _maximum(pieces: list[tuple[Array, float]], decimals: int) -> prox.MaxAffine:
    """The maximum of these affine pieces, none above 0 at 0. An intercept keeps one more digit."""
    highest: dict[tuple[float, ...], float] = {}  # of the pieces with each slope
    for slope, intercept in pieces:
        key = tuple((np.round(slope, decimals) + 0.0).tolist())  # not −0.0
        height = min(round(intercept, decimals + 1) + 0.0, 0.0)
        highest[key] = max(height, highest.get(key, height))
    return prox.MaxAffine(list(highest), list(highest.values()))
