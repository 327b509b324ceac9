"""Every prox class on six entries, beside its definition in CVXPY: v ↦ (value, constraints)."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
from hypothesis import strategies as st

from splitting import prox

N = 6
W = np.array([2.0, 1.5, 1.0, 0.5, 0.2, 0.0])
A = np.array([[1.0, 2, 0, -1, 0, 1], [0, 1, 1, 0, -2, 0], [1, 3, 1, -1, -2, 1]])
DISJOINT, OVERLAPPING = [[4, 0], [1, 2, 3]], [[0, 1, 2], [2, 3], [3, 4, 0]]
TIGHT = 2 * np.linalg.qr(np.random.default_rng(0).normal(size=(N, N)))[0]
PIECES = np.vstack([A, -A, A[:1], np.zeros(N), np.eye(N)[:3]]) / 2  # dependent, and one twice
HEIGHTS = np.arange(len(PIECES)) % 3 / 2


class Twin(NamedTuple):
    f: prox.Prox
    definition: object


def penalty(f, value):
    return Twin(f, lambda v: (value(v), []))


def constraint(f, conditions):
    return Twin(f, lambda v: (cp.Constant(0), conditions(v)))


def grouped(v, groups):
    return sum(cp.norm2(v[g]) for g in groups)


def pixels(v, ndim):
    return cp.norm(cp.reshape(v, (ndim, N // ndim), order="C"), 2, axis=0)


def log_det(v):
    V = cp.reshape(v[:4], (2, 2), order="C")
    return -cp.log_det((V + V.T) / 2), [v[1] == v[2]]


def semidefinite(v):
    return [v[1] == v[2], cp.reshape(v[:4], (2, 2), order="C") >> 0]


PENALTIES = {
    "Zero": penalty(prox.Zero(), lambda v: 0 * cp.sum(v)),
    "L1": penalty(prox.L1(0.7), lambda v: 0.7 * cp.norm1(v)),
    "L1, weighted": penalty(prox.L1(W), lambda v: W @ cp.abs(v)),
    "L2": penalty(prox.L2(1.5), lambda v: 1.5 * cp.norm2(v)),
    "Linf": penalty(prox.Linf(2), lambda v: 2 * cp.norm_inf(v)),
    "SquaredL2": penalty(prox.SquaredL2(3), lambda v: 1.5 * cp.sum_squares(v)),
    "SquaredL2, weighted": penalty(prox.SquaredL2(W), lambda v: W @ cp.square(v) / 2),
    "Huber": penalty(prox.Huber(0.8), lambda v: cp.sum(cp.huber(v, 0.8)) / 2),
    "GroupL2": penalty(
        prox.GroupL2(DISJOINT, [1, 2]), lambda v: cp.norm2(v[[4, 0]]) + 2 * cp.norm2(v[1:4])
    ),
    "GroupL2, overlapping": penalty(prox.GroupL2(OVERLAPPING), lambda v: grouped(v, OVERLAPPING)),
    "SparseGroup": penalty(
        prox.SparseGroup(DISJOINT, W, 0.5), lambda v: W @ cp.abs(v) + grouped(v, DISJOINT) / 2
    ),
    "SparseGroup, overlapping": penalty(
        prox.SparseGroup(OVERLAPPING, 0.3, 0.5),
        lambda v: 0.3 * cp.norm1(v) + grouped(v, OVERLAPPING) / 2,
    ),
    "L21": penalty(prox.L21(3, 0.8), lambda v: 0.8 * cp.sum(pixels(v, 3))),
    "L21, weighted": penalty(prox.L21(2, W[3:]), lambda v: W[3:] @ pixels(v, 2)),
    "TotalVariation": penalty(prox.TotalVariation(0.6), lambda v: 0.6 * cp.tv(v)),
    "FusedLasso": penalty(prox.FusedLasso(0.4, 0.6), lambda v: 0.4 * cp.norm1(v) + 0.6 * cp.tv(v)),
    "FusedLasso, weighted": penalty(
        prox.FusedLasso(W, 0.6), lambda v: W @ cp.abs(v) + 0.6 * cp.tv(v)
    ),
    "Slope": penalty(prox.Slope(W), lambda v: cp.dotsort(cp.abs(v), W)),
    "MaxAffine": penalty(prox.MaxAffine(PIECES, HEIGHTS), lambda v: cp.max(PIECES @ v + HEIGHTS)),
    "MaxAffine, through zero": penalty(prox.MaxAffine(PIECES), lambda v: cp.max(PIECES @ v)),
    "Nuclear": penalty(
        prox.Nuclear((2, 3), 0.9), lambda v: 0.9 * cp.normNuc(cp.reshape(v, (2, 3), order="C"))
    ),
}
SETS = {
    "Box": constraint(prox.Box([-1] * 5 + [-np.inf], W), lambda v: [v[:5] >= -1, v <= W]),
    "NonNegative": constraint(prox.NonNegative(), lambda v: [v >= 0]),
    "L1Ball": constraint(prox.L1Ball(2), lambda v: [cp.norm1(v) <= 2]),
    "L2Ball": constraint(prox.L2Ball(2), lambda v: [cp.norm2(v) <= 2]),
    "GroupBalls": constraint(
        prox.GroupBalls(DISJOINT, [1, 0]), lambda v: [cp.norm2(v[[4, 0]]) <= 1, v[1:4] == 0]
    ),
    "GroupBalls, overlapping": constraint(
        prox.GroupBalls(OVERLAPPING, 1), lambda v: [cp.norm2(v[g]) <= 1 for g in OVERLAPPING]
    ),
    "Simplex": constraint(prox.Simplex(2), lambda v: [v >= 0, cp.sum(v) == 2]),
    "Halfspace": constraint(prox.Halfspace(A[0], -1), lambda v: [A[0] @ v <= -1]),
    "Affine": constraint(prox.Affine(A, [1, 2, 3]), lambda v: [A[:2] @ v == [1, 2]]),
    "SecondOrderCone": constraint(prox.SecondOrderCone(), lambda v: [cp.norm2(v[1:]) <= v[0]]),
    "PSDCone": constraint(prox.Stack([prox.PSDCone(2), prox.Zero()], [4, 2]), semidefinite),
}
LIKELIHOODS = {
    "KullbackLeibler": Twin(
        prox.KullbackLeibler(W), lambda v: (cp.sum(cp.kl_div(W[:5], v[:5])) + v[5], [v[5] >= 0])
    ),
    "LogDet": Twin(prox.Stack([prox.LogDet(2), prox.Zero()], [4, 2]), log_det),
}
CATALOGUE = PENALTIES | SETS | LIKELIHOODS


def scaled(twin):
    def definition(v):
        value, conditions = twin.definition(v)
        return 2.5 * value, conditions

    return Twin(2.5 * twin.f, definition)


def added(first, second):
    def definition(v):
        (a, these), (b, those) = first.definition(v), second.definition(v)
        return a + b, these + those

    return Twin(first.f + second.f, definition)


def shifted(twin):
    return Twin(twin.f.shift(A[1]), lambda v: twin.definition(v - A[1]))


def tilted(twin):
    linear = penalty(prox.Zero(), lambda v: A[0] @ v)
    return Twin(twin.f.tilt(A[0]), added(twin, linear).definition)


def precomposed(twin):
    return Twin(twin.f.precompose(TIGHT), lambda v: twin.definition(TIGHT @ v))


def twice_conjugated(twin):
    """A shift between the conjugates stops them cancelling: (f*(· − a))* = f + ⟨a, ·⟩."""
    return Twin(twin.f.conjugate().shift(A[0]).conjugate(), tilted(twin).definition)


RULES = [scaled, shifted, tilted, precomposed, twice_conjugated]


@st.composite
def compositions(draw):
    twin = draw(st.sampled_from(list(CATALOGUE.values())))
    if draw(st.booleans()):
        twin = added(twin, draw(st.sampled_from(list(PENALTIES.values()))))
    for rule in draw(st.lists(st.sampled_from(RULES), max_size=3)):
        twin = rule(twin)
    return twin
