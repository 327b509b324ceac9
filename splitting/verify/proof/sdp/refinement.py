"""Ever closer looks at a face, for what one solve in floating point cannot tell from zero.

Each look changes coordinates so that the last centre becomes the identity. The changes are made in
whole numbers, so nothing is lost, and each solve adds its digits to those of the ones before.
"""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from splitting._checks import Array
from splitting.verify.proof.sdp.centre import Centre, blocks, stretches, vanishing
from splitting.verify.proof.sdp.program import Face
from splitting.verify.proof.sdp.equations import solutions
from splitting.verify.proof.sdp.interior_point import most_central

Whole: TypeAlias = NDArray[np.object_]

MAX_LOOKS = 14
FLOOR = 1e-10  # a smaller eigenvalue is magnified as if it were this
SHARPENING = 0.003  # a null vector's error shrinks by √FLOOR, and its tolerance by the root of that
GRAIN = 2**12  # a change of coordinates need only be roughly right


def closer_centres(face: Face) -> Iterator[Centre]:
    """Centres in the face's own coordinates, each with its margin in the changed ones."""
    if not (basis := solutions(face)):
        return
    view = _View(face, np.array(basis, object).T)
    for look in range(1, MAX_LOOKS + 1):
        if (found := most_central(blocks(face, view.orthonormal().T))) is None:
            return
        values = [*map(Fraction, view.basis @ _whole(found.weights * 2**50))]
        vanishes, nulls = vanishing(found.blocks, found.duals)
        nulls = [_whole(rows * 2**50) @ T for rows, T in zip(nulls, view.maps, strict=True)]
        yield Centre(values, found.margin, found.gap, vanishes, nulls, SHARPENING**look)
        view.magnify(found.blocks)


class _View:
    """The columns of `basis` solve the equations. In `seen`, each Ĝ is TĜTᵀ for its T in `maps`."""

    def __init__(self, face: Face, basis: Whole) -> None:
        free = len(face.cone.free)
        sizes = abs(basis[free:]).max(axis=0)
        self.face, self.basis = face, basis * (sizes.max() // sizes)
        self.seen = self.basis[free:]
        self.maps = [_whole(np.eye(len(matrix))) for matrix in face.matrices]

    def orthonormal(self) -> Array:
        """Recombine the columns until those that are seen are nearly orthonormal, and give them."""
        for _ in range(MAX_LOOKS):
            inside = (self.seen / abs(self.seen).max()).astype(float)
            stretched = stretches(self.face)[:, None] * inside
            _, sizes, rotation = np.linalg.svd(stretched, full_matrices=False)
            if sizes[0] < 2 * sizes[-1]:
                break
            change = _whole(GRAIN * rotation.T / np.maximum(sizes / sizes[0], 1e-12))
            self.basis, self.seen = _product(self.basis, change), _product(self.seen, change)
        return np.asarray(inside / sizes[0])

    def magnify(self, point: list[Array]) -> None:
        """Change coordinates so that this point becomes the identity, as far as it is known."""
        *matrices, scalars = point
        rows, start = [], 0
        for block, (G,) in enumerate(matrices):
            values, vectors = np.linalg.eigh(G)
            T = _whole(_gains(values)[:, None] * vectors.T)
            self.maps[block] = T @ self.maps[block]
            stop = start + len(G) * (len(G) + 1) // 2
            rows.append(_product(_congruence(T), self.seen[start:stop]))
            start = stop
        rows.append(_whole(_gains(scalars.ravel()) ** 2)[:, None] * self.seen[start:])
        self.seen = np.vstack(rows)


def _gains(eigenvalues: Array) -> Array:
    return np.asarray(GRAIN / np.sqrt(np.maximum(eigenvalues, FLOOR)))


def _congruence(T: Whole) -> Whole:
    """The map from G to TGTᵀ, on lower halves."""
    i, j = np.tril_indices(len(T))
    return np.asarray(T[i][:, i] * T[j][:, j] + T[i][:, j] * T[j][:, i] * (i != j))


def _whole(values: Any) -> Whole:
    return np.array([*map(round, values.ravel().tolist())], object).reshape(values.shape)


def _product(A: Whole, B: Whole) -> Whole:
    from flint import fmpz_mat

    product = fmpz_mat(*A.shape, A.ravel().tolist()) * fmpz_mat(*B.shape, B.ravel().tolist())
    return np.array([*map(int, product.entries())], object).reshape(len(A), B.shape[1])
