"""Random monotone matrices, and operators that hide their structure from the library."""

import numpy as np

from splitting import monotone


def monotone_matrix(rng, size, rank=None, skew=1.0):
    """A semidefinite part of this rank, plus a skew part."""
    B, C = rng.normal(size=(size, size if rank is None else rank)), rng.normal(size=(size, size))
    return (B @ B.T + skew * (C - C.T)) / size**0.5


def opaque_forward(M, offset=0.0, looseness=1.0):
    return monotone.Function(lambda v: M @ v + offset, looseness * np.linalg.norm(M, 2))


def opaque_backward(M, offset=0.0):
    I = np.eye(len(M))
    return monotone.Resolvent(lambda v, t: np.linalg.solve(I + t * M, v - t * offset))
