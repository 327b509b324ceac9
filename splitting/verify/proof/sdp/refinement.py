"""Iterative refinement of a face's centre, for what one solve cannot tell from zero.

Each round changes coordinates so that the last centre becomes the identity. The changes are made in
integers, so nothing is lost, and each solve adds its digits to those of the ones before.
"""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from splitting._budget import checkpoint
from splitting._checks import Array
from splitting.verify.proof.sdp.equations import solutions
from splitting.verify.proof.sdp.interior_point import most_central
from splitting.verify.proof.sdp.program import Face
from splitting.verify.proof.sdp.solver import CentralPoint, blocks, svec_scales, vanishing

type Integers = NDArray[np.object_]

MAX_REFINEMENT_ROUNDS = 14  # each adds digits, and makes the integers of the next one longer
MIN_RESCALED_EIGENVALUE = 1e-10  # a smaller one is not known, and is rescaled as if it were this
MIN_RESCALED_SINGULAR_VALUE = 1e-12  # likewise for the basis, relative to its largest
NULL_VECTOR_TOL_DECAY = 0.003  # the root of the 1e-5 by which a round shrinks a null vector's error
COARSE_FIXED_POINT = 2**12  # the integer scale of a change of coordinates, which may be rough
FINE_FIXED_POINT = 2**50  # that of a result, which keeps nearly every bit of a float


def refined_centres(face: Face) -> Iterator[CentralPoint]:
    """Centres in the face's own coordinates, each with its margin in the changed ones."""
    if not (basis := solutions(face)):
        return
    axes = _Coordinates(face, np.array(basis, object).T)
    for count in range(1, MAX_REFINEMENT_ROUNDS + 1):
        if (found := most_central(blocks(face, axes.orthonormal().T))) is None:
            return
        values = [*map(Fraction, axes.basis @ _integers(found.weights * FINE_FIXED_POINT))]
        vanishes, nulls = vanishing(found.blocks, found.duals)
        exact = [_integers(N * FINE_FIXED_POINT) @ T for N, T in zip(nulls, axes.maps, strict=True)]
        tolerance = NULL_VECTOR_TOL_DECAY**count
        yield CentralPoint(values, found.margin, found.gap, vanishes, exact, tolerance)
        axes.rescale(found.blocks)


class _Coordinates:
    """The columns of `basis` solve the equations. `scaled` has TĜTᵀ for each Ĝ, by `maps`."""

    def __init__(self, face: Face, basis: Integers) -> None:
        free = len(face.program.free)
        sizes = abs(basis[free:]).max(axis=0)
        self.face, self.basis = face, basis * (sizes.max() // sizes)
        self.scaled = self.basis[free:]
        self.maps = [_integers(np.eye(len(matrix))) for matrix in face.matrices]

    def orthonormal(self) -> Array:
        """Recombine the columns until the rescaled ones are nearly orthonormal, and give them."""
        for _ in range(MAX_REFINEMENT_ROUNDS):
            inside = (self.scaled / abs(self.scaled).max()).astype(float)
            weighted = svec_scales(self.face)[:, None] * inside
            _, sizes, rotation = np.linalg.svd(weighted, full_matrices=False)
            if sizes[0] < 2 * sizes[-1]:
                break
            relative = np.maximum(sizes / sizes[0], MIN_RESCALED_SINGULAR_VALUE)
            change = _integers(COARSE_FIXED_POINT * rotation.T / relative)
            self.basis, self.scaled = _product(self.basis, change), _product(self.scaled, change)
        return np.asarray(inside / sizes[0])

    def rescale(self, point: list[Array]) -> None:
        """Change coordinates so that this point becomes the identity, as far as it is known."""
        *matrices, scalars = point
        rows, start = [], 0
        for block, (G,) in enumerate(matrices):
            values, vectors = np.linalg.eigh(G)
            T = _integers(_inverse_roots(values)[:, None] * vectors.T)
            self.maps[block] = T @ self.maps[block]
            stop = start + len(G) * (len(G) + 1) // 2
            rows.append(_product(_congruence(T), self.scaled[start:stop]))
            start = stop
        rows.append(_integers(_inverse_roots(scalars.ravel()) ** 2)[:, None] * self.scaled[start:])
        self.scaled = np.vstack(rows)


def _inverse_roots(eigenvalues: Array) -> Array:
    floored = np.maximum(eigenvalues, MIN_RESCALED_EIGENVALUE)
    return np.asarray(COARSE_FIXED_POINT / np.sqrt(floored))


def _congruence(T: Integers) -> Integers:
    """The map from G to TGTᵀ, on lower halves."""
    i, j = np.tril_indices(len(T))
    return np.asarray(T[i][:, i] * T[j][:, j] + T[i][:, j] * T[j][:, i] * (i != j))


def _integers(values: Array) -> Integers:
    return np.array([*map(round, values.ravel().tolist())], object).reshape(values.shape)


def _product(A: Integers, B: Integers) -> Integers:
    from flint import fmpz_mat

    checkpoint()
    product = fmpz_mat(*A.shape, A.ravel().tolist()) * fmpz_mat(*B.shape, B.ravel().tolist())
    return np.array([*map(int, product.entries())], object).reshape(len(A), B.shape[1])
