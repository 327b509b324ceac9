"""Random monotone matrices, operators that hide their structure, and planted inclusions."""

import numpy as np

from splitting import inclusion, monotone, prox


def monotone_matrix(rng, size, rank=None, skew=1.0):
    """A semidefinite part of this rank, plus a skew part."""
    B, C = rng.normal(size=(size, size if rank is None else rank)), rng.normal(size=(size, size))
    return (B @ B.T + skew * (C - C.T)) / size**0.5


def opaque_forward(M, offset=0.0, looseness=1.0):
    return monotone.Function(lambda v: M @ v + offset, looseness * np.linalg.norm(M, 2))


def opaque_backward(M, offset=0.0):
    I = np.eye(len(M))
    return monotone.Resolvent(lambda v, t: np.linalg.solve(I + t * M, v - t * offset))


FORMS = ["forward", "opaque", "loose", "nonlinear", "backward", "resolvent", "term"]


def complementarity(rng, form, slope=1.0, length=1.0, far=0.0, condition=1.0, gap=0.0, size=5):
    """A problem 0 ∈ T(y) + N(y) on a shifted orthant, and the function that gives y's error.

    The error is that of the optimality conditions, in units in which the data are about 1. With a
    `gap`, there is no solution.
    """
    basis = np.linalg.qr(rng.normal(size=(size, size)))[0]
    root = basis * np.geomspace(1, condition**-0.5, size)
    M = root @ (np.eye(size) + monotone_matrix(rng, size, rank=0)) @ root.T
    is_active, ray = rng.random(size) < 0.5, np.abs(basis[:, 0])
    planted = ~is_active * rng.uniform(0.1, 2, size)
    if gap:
        M = (P := np.eye(size) - np.outer(ray, ray)) @ M @ P
    b = is_active * rng.uniform(0.1, 1, size) - M @ planted
    b -= (b @ ray + gap) * ray if gap else 0.0
    bend, origin = (form == "nonlinear" and not gap), far * length * rng.normal(size=size)

    def error(y):
        w = (y - origin) / length
        return np.abs(np.minimum(w, M @ w + b + bend * np.tanh(w - planted))).max()

    def curve(y):
        return bend * slope * np.tanh((y - origin) / length - planted)

    N, cone = slope / length * M, prox.Box(origin, np.inf)
    T = monotone.Affine(N, offset := slope * b - N @ origin)
    arguments = {
        "forward": (T, cone),
        "opaque": (opaque_forward(N, offset), None, [(cone, None)]),
        "loose": (opaque_forward(N, offset, looseness=1e3), cone),
        "nonlinear": (T + monotone.Function(curve, slope / length, length / slope), cone),
        "backward": (None, T, [(cone, None)]),
        "resolvent": (None, opaque_backward(N, offset), [(cone, None)]),
        "term": (None, cone, [(T, None)]),
    }
    return inclusion(*arguments[form]), error
