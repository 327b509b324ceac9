"""A small interior-point method for the centre of a dense face, where Clarabel often breaks down.

It maximises t with X − tI ⪰ 0, over the X of a subspace whose mean eigenvalue is 1, by the steps of
Nesterov and Todd. A block is a stack of matrices, so the scalars are one block of order 1.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import linalg

from splitting._budget import checkpoint
from splitting._checks import Array

CENTRE_GAP_TOL = 1e-12  # about the least duality gap that floating point allows
MAX_CENTRE_STEPS = 60  # a good step divides the gap by ten, so this leaves room for short ones
DECISIVE_MARGIN = 1e-5  # a margin this far from zero has a sure sign, so there is no need to go on
MIN_CENTRING = 0.1  # a step aims at no less than this share of the present gap
FRACTION_TO_BOUNDARY = 0.9  # a step goes at most this share of the way to the cone's boundary


class CentringResult(NamedTuple):
    weights: Array
    margin: float
    gap: float
    blocks: list[Array]
    duals: list[Array]


def most_central(basis: list[Array]) -> CentringResult | None:
    """The weights of the centre, where `basis[b][n]` is block b of the n-th spanning point."""
    identities = [np.broadcast_to(np.eye(B.shape[-1]), B.shape[1:]) for B in basis]
    traces = sum(np.einsum("nmii->n", B) for B in basis)
    order = sum(B.shape[1] * B.shape[2] for B in basis)
    if np.linalg.norm(traces) < DECISIVE_MARGIN:  # the identity is orthogonal to them all
        return None
    first, level = order * traces / np.dot(traces, traces), linalg.null_space([traces])
    starts = [np.tensordot(first, B, 1) for B in basis]
    # The unknowns are the moves that keep the trace, and last t.
    moves = [
        np.concatenate((np.tensordot(level.T, B, 1), [-identity]))
        for B, identity in zip(basis, identities, strict=True)
    ]
    y = np.append(np.zeros(level.shape[1]), -2 * np.linalg.norm(_flat(starts)))
    Zs, length = [identity / order for identity in identities], 1.0
    with suppress(np.linalg.LinAlgError):  # rounding may end the path a little early
        for _ in range(MAX_CENTRE_STEPS):
            checkpoint()
            Xs = [X + np.tensordot(y, A, 1) for X, A in zip(starts, moves, strict=True)]
            gap = float(_flat(Xs) @ _flat(Zs))
            if gap < CENTRE_GAP_TOL or abs(y[-1]) > 2 * gap + DECISIVE_MARGIN:
                break
            # A short step means that the path was lost, so the next one aims back at it.
            goal = max(MIN_CENTRING, 1 - length) * gap / order
            length, change, Zs = _step(moves, Xs, Zs, goal)
            y += length * change
    weights = first + level @ y[:-1]
    return CentringResult(weights, y[-1], gap, [np.tensordot(weights, B, 1) for B in basis], Zs)


def _step(
    moves: list[Array], Xs: list[Array], Zs: list[Array], goal: float
) -> tuple[float, Array, list[Array]]:
    """A step towards XZ = goal·I: its length, its direction in the unknowns, and the next dual."""
    Ws, spectra = zip(*map(_scaling, Xs, Zs, strict=True), strict=True)
    scaled = [W @ A @ W.mT for W, A in zip(Ws, moves, strict=True)]
    wanted = [(goal / s - s)[..., None] * np.eye(s.shape[-1]) for s in spectra]
    Q, R = np.linalg.qr(np.hstack([A.reshape(len(A), -1) for A in scaled]).T)
    change = np.linalg.solve(R, Q.T @ _flat(wanted))
    dXs = [np.tensordot(change, A, 1) for A in scaled]
    dZs = [total - dX for total, dX in zip(wanted, dXs, strict=True)]
    length = min(
        *map(_step_length, spectra, dXs, strict=True),
        *map(_step_length, spectra, dZs, strict=True),
    )
    duals = [Z + length * W.mT @ dZ @ W for Z, W, dZ in zip(Zs, Ws, dZs, strict=True)]
    return length, change, [(Z + Z.mT) / 2 for Z in duals]


def _scaling(X: Array, Z: Array) -> tuple[Array, Array]:
    """The Nesterov–Todd scaling: W and s with WXWᵀ = diag(s) and Z = Wᵀdiag(s)W."""
    root = np.linalg.cholesky(Z).mT
    U, s, _ = np.linalg.svd(root @ np.linalg.cholesky(X))
    return U.mT @ root / np.sqrt(s)[..., None], s


def _step_length(s: Array, move: Array) -> float:
    """How much of the move keeps diag(s) well inside the cone."""
    least = np.linalg.eigvalsh(move / np.sqrt(s[:, :, None] * s[:, None, :])).min(initial=0.0)
    return FRACTION_TO_BOUNDARY / max(-float(least), FRACTION_TO_BOUNDARY)


def _flat(blocks: list[Array]) -> Array:
    return np.concatenate([block.ravel() for block in blocks])
