"""Clarabel's solutions in floating point, such as a face's most central and sparsest points."""

import math
import threading
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor, wait
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from splitting._budget import POLL_SECONDS, checkpoint
from splitting._checks import Array
from splitting.verify.proof.sdp.program import Face

CLARABEL_TOL = 1e-11  # near the best that it reaches; rounding needs all the digits there are
INTERIOR_MARGIN = 1e-8  # a smaller least eigenvalue may be zero, given the solver's accuracy
INFEASIBLE_MARGIN = -1e-6  # a lower one is surely negative
MARGIN_ERROR_SAFETY = 100  # the margin's error is taken as this many times the solver's residuals
COMPLEMENTARITY_RATIO = 300  # where the dual is this many times the point, the point vanishes
VANISHING_EIGENVALUE = 1e-14  # in that ratio, a smaller eigenvalue of the point is only rounding
NULL_VECTOR_TOL = 1e-3  # null vectors from one solve have about the root of its accuracy, or less
TIE_BREAKING_COST = 1.1  # of the last scalar, the first costing 1; a tie would mix two proofs


def minimised(cost: Array, A: object, b: Array, cones: list[object], **options: bool) -> Any:
    """The solution with the least cost and b − Ax in the cones, or None if there is no usable one.

    `options` are more of Clarabel's settings.
    """
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1  # so that every run gives the same answer
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = CLARABEL_TOL
    for name, value in options.items():
        setattr(settings, name, value)
    P, A = sparse.csc_matrix((cost.size, cost.size)), sparse.csc_matrix(A)
    is_abandoned = threading.Event()

    def solve() -> Any:
        try:
            solver = clarabel.DefaultSolver(P, cost, A, b, cones, settings)
            solver.set_termination_callback(lambda _: is_abandoned.is_set())
            return solver.solve()
        except KeyboardInterrupt, SystemExit:
            raise
        except BaseException:  # a panic in Rust is no Exception, and its class cannot be imported
            return None

    if (found := _awaited(solve, is_abandoned)) is None:
        return None
    is_finite = np.isfinite([*found.x, *found.z]).all()
    return found if is_finite and "Infeasible" not in str(found.status) else None


def _awaited(solve: Callable[[], Any], is_abandoned: threading.Event) -> Any:
    """One iteration may take seconds, so another thread solves, and this one heeds the limits.

    At the deadline or at Ctrl-C, that thread is left to end after its present iteration.
    """
    pool = ThreadPoolExecutor(1)
    try:
        solving = pool.submit(solve)
        while not wait([solving], POLL_SECONDS).done:
            checkpoint()
        return solving.result()
    finally:
        is_abandoned.set()
        pool.shutdown(wait=False)


class CentralPoint(NamedTuple):
    """The point with the largest least eigenvalue, its `margin`, among those whose mean is 1.

    The true margin may be larger by `error`. The dual shows which scalars vanish, the target's
    factor last, and each matrix's null vectors, as rows. An entry of these is taken for p/q if q
    times it is within `tolerance` of p.
    """

    values: list[Fraction]
    margin: float
    error: float
    vanishes: list[bool]
    nulls: list[NDArray[Any]]
    tolerance: float = NULL_VECTOR_TOL

    @property
    def is_inside(self) -> bool:
        return self.margin > INTERIOR_MARGIN

    @property
    def is_outside(self) -> bool:
        return self.margin + self.error < INFEASIBLE_MARGIN


def centre(face: Face) -> CentralPoint | None:
    E, inside = _arrays(face)
    unit, count = np.array(face.is_diagonal, float), inside.shape[1]
    trace = sparse.csr_array((inside.T @ unit).reshape(1, -1))
    A = sparse.block_array([[E, None], [trace, None], [-inside, unit[:, None]]])
    b = np.concatenate((np.zeros(E.shape[0]), [unit.sum()], np.zeros(unit.size)))
    if (found := _solve(face, np.append(np.zeros(count), -1.0), A, b)) is None:
        return None
    x, z = np.array(found.x[:count]), np.array(found.z[-unit.size :]) / svec_scales(face)
    vanishes, nulls = vanishing(blocks(face, x[-unit.size :]), blocks(face, z))
    error = MARGIN_ERROR_SAFETY * max(found.r_prim, found.r_dual)
    return CentralPoint([*map(Fraction, x)], found.x[count], error, vanishes, nulls)


def sparsest(face: Face) -> list[Fraction] | None:
    """The values with the least sum of scalars, when the target's factor is 1."""
    E, inside = _arrays(face)
    count, scalars = inside.shape[1], len(face.kept) + 1
    A = sparse.vstack([E, sparse.eye_array(1, count, k=count - 1), -inside])
    b = np.concatenate((np.zeros(E.shape[0]), [1.0], np.zeros(inside.shape[0])))
    cost = np.zeros(count)
    cost[-scalars:] = np.linspace(1, TIE_BREAKING_COST, scalars)
    found = _solve(face, cost, A, b)
    return None if found is None else [*map(Fraction, found.x)]


def blocks(face: Face, values: Array) -> list[Array]:
    """The variables after the free ones, which run along the last axis, as stacks of matrices.

    Each Ĝ is a stack of one. The scalars come last, as a stack of matrices of order 1.
    """
    stacks, start = [], 0
    for order in map(len, face.matrices):
        places = np.zeros((1, order, order), int)
        i, j = np.tril_indices(order)
        places[0, i, j] = places[0, j, i] = start + np.arange(i.size)
        stacks.append(values[..., places])
        start += i.size
    return [*stacks, values[..., start:, None, None]]


def vanishing(point: list[Array], dual: list[Array]) -> tuple[list[bool], list[Array]]:
    """Which scalars vanish, and each matrix's null vectors, from the blocks of a centre."""
    *matrices, (_, scalars) = map(_null_directions, point, dual, strict=True)
    return scalars.ravel().tolist(), [vectors[is_null] for vectors, is_null in matrices]


def svec_scales(face: Face) -> Array:
    """An entry off the diagonal stands for two, in the inner product of matrices."""
    return np.where(face.is_diagonal, 1.0, math.sqrt(2))


def _null_directions(G: Array, Z: Array) -> tuple[Array, NDArray[np.bool_]]:
    """The dual's eigenvectors as rows, and whether G vanishes along each, by complementarity."""
    duals, vectors = np.linalg.eigh(Z)
    sizes = np.einsum("mij,mik,mkj->mj", vectors, G, vectors)
    return vectors.mT, duals > COMPLEMENTARITY_RATIO * np.maximum(sizes, VANISHING_EIGENVALUE)


def _arrays(face: Face) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The equations, each with a largest entry of 1, and the map into Clarabel's cone."""
    columns, rows = face.columns(), dict[Hashable, int]()
    triples = [
        (rows.setdefault(row, len(rows)), place, float(c))
        for place, column in enumerate(columns)
        for row, c in column.items()
    ]
    i, j, values = np.reshape(triples, (-1, 3)).T
    E = sparse.csr_array((values, (i.astype(int), j.astype(int))), (len(rows), len(columns)))
    if rows:
        E = sparse.diags_array(1 / abs(E).max(axis=1).toarray().ravel()) @ E
    scales, free = svec_scales(face), len(face.program.free)
    return E, sparse.diags_array(scales, offsets=free, shape=(scales.size, len(columns))).tocsr()


def _solve(face: Face, cost: Array, A: sparse.sparray, b: Array) -> Any:
    """Minimise the cost, where b − Ax ends with a point of the face's cone, after zeros."""
    import clarabel

    cones = [clarabel.ZeroConeT(b.size - len(face.is_diagonal))]
    cones += [clarabel.PSDTriangleConeT(len(matrix)) for matrix in face.matrices if matrix]
    cones.append(clarabel.NonnegativeConeT(len(face.kept) + 1))
    # Dynamic regularisation stalls the last steps on large faces.
    options = {"chordal_decomposition_enable": False, "dynamic_regularization_enable": False}
    return minimised(cost, A, b, cones, **options)
