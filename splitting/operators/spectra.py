"""Extreme eigenvalues of self-adjoint operators."""

import inspect
import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.sparse.linalg import eigsh

from splitting._budget import checkpoint
from splitting._checks import Array, norm, tolerance
from splitting.operators import classes
from splitting.operators.bases import Basis
from splitting.operators.classes import Gram, Matrix, Operator, Term, terms_of
from splitting.operators.convert import OperatorLike, as_self_adjoint
from splitting.operators.structure import (
    are_grams,
    is_constant,
    private_generator,
    probe,
    split,
    with_checkpoints,
)
from splitting.operators.symbols import diagonalised, known_bound

LANCZOS_STEPS = 120  # enough to bound λmax to about 1 % of the spectrum's width, at any size
LANCZOS_BREAKDOWN = 1e-13  # a relative β this small means that the Krylov space is invariant
LANCZOS_CONVERGED = 1e-9  # with a relative residual this small, the top Ritz value is λmax
LANCZOS_BOUND_FACTOR = 1.648e6  # 1.648 over the probability, 10⁻⁶, that the bound fails
SYMBOL_ERROR_FACTOR = 100  # the error of a symbol, in units of the rounding of one product
EIGENVALUE_MARGIN = 1e-6  # relative; it keeps λI − H definite when λmax is exact
SEMIDEFINITE_TOL = 1e-10  # a negative eigenvalue this small, relative to the terms, is rounding
LOW_RANK_EIGENPAIR_TOL = 1e-8  # it decides only how tight the bound is, since the error is added
# They differ, since ARPACK removes all of its own start's share of a repeated eigenvalue.
LANCZOS_STREAM, ARPACK_STREAM = 1000, 1001


class Spectrum(NamedTuple):
    """The two ends of a spectrum, as `extreme_eigenvalues` returns them.

    Attributes
    ----------
    smallest : float
        λmin, or an estimate that is at least λmin.
    largest : float
        λmax, or an estimate that is at most λmax.
    error : float
        How far λmax may lie above `largest`.
    """

    smallest: float
    largest: float
    error: float = 0.0

    @property
    def bound(self) -> float:
        """`largest + error`, which is at least λmax."""
        return self.largest + self.error


def extreme_eigenvalues(op: OperatorLike) -> Spectrum:
    """Find the smallest and the largest eigenvalue of a self-adjoint operator.

    Parameters
    ----------
    op : array_like, sparse matrix, or SciPy or pylops operator
        A self-adjoint operator. Its symmetry is checked, unless it comes from `as_operator`.

    Returns
    -------
    Spectrum
        The named tuple `(smallest, largest, error)`.

    Notes
    -----
    The result is exact up to rounding if the operator has at most 500 rows, is diagonal, or is
    diagonalised by a fast transform. Otherwise it comes from 120 Lanczos steps, and `error` is the
    bound of Kuczyński and Woźniakowski, which fails with probability 10⁻⁶.

    Examples
    --------
    >>> from splitting.operators import extreme_eigenvalues
    >>> smallest, largest, error = extreme_eigenvalues([[2, 1], [1, 2]])
    >>> round(smallest, 9), round(largest, 9), error
    (1.0, 3.0, 0.0)
    """
    op = op if isinstance(op, Operator) else as_self_adjoint(op, "op")
    diagonal, others = split(op)
    if not others:
        return Spectrum(float(diagonal.min()), float(diagonal.max()))
    if op.shape[0] > classes.PROBED_LIMIT and (multiplier := diagonalised(op)):
        low, high = float(multiplier.symbol.min()), float(multiplier.symbol.max())
        return Spectrum(low, high, SYMBOL_ERROR_FACTOR * op.noise * max(-low, high))
    weight, atom, *_ = others[0]
    is_shifted = len(others) == 1 and is_constant(diagonal)  # a multiple of I plus one atom
    if is_shifted and isinstance(atom, Gram) and atom.factor.shape[0] < atom.shape[0]:
        if "spectrum" not in atom.cache:  # FᵀF is singular, and the smaller FFᵀ has the same λmax
            atom.cache["spectrum"] = 0.0, *extreme_eigenvalues(Gram(atom.factor.H))[1:]
    elif op.shape[0] <= classes.PROBED_LIMIT:
        values = np.linalg.eigvalsh(classes.dense(op))
        return Spectrum(float(values[0]), float(values[-1]))
    elif not is_shifted or atom.shape != op.shape:
        return _lanczos(op)
    elif "spectrum" not in atom.cache:
        atom.cache["spectrum"] = _lanczos(atom)
    low, high, error = atom.cache["spectrum"]  # a change of σ only shifts and scales it
    low, high = sorted([diagonal[0] + weight * low, diagonal[0] + weight * high])
    return Spectrum(float(low), float(high), abs(weight) * error)


def has_cheap_spectrum(op: Operator) -> bool:
    """Whether `extreme_eigenvalues` is exact, or only shifts and scales a result that it keeps."""
    diagonal, others = split(op)
    is_one_atom = len(others) == 1 and others[0].atom.shape == op.shape and is_constant(diagonal)
    is_small = op.shape[0] <= classes.PROBED_LIMIT
    return is_small or not others or is_one_atom or bool(diagonalised(op))


def upper_bound(op: Operator) -> float:
    """A number just above λmax."""
    spectrum = extreme_eigenvalues(op)
    return spectrum.bound + EIGENVALUE_MARGIN * abs(spectrum.largest)


def magnitude(op: Operator) -> float:
    """The size of the terms of an operator, against which rounding in their sum is judged."""
    total = 0.0
    for weight, atom, *_ in terms_of(op):
        v = probe(atom.shape[1])
        v /= norm(v)
        for _ in range(2):  # steps of the power method
            size = norm(image := atom._matvec(v))
            v = atom._rmatvec(image / (size or 1.0))
            v /= norm(v) or 1.0
        total += abs(weight) * size
    return total


def negative_eigenvalue(op: Operator) -> float | None:
    """An estimate of λmin if it is negative beyond rounding, else None."""
    diagonal, others = split(op)
    if diagonal.min() >= 0 and are_grams(others):
        return None
    smallest = extreme_eigenvalues(op).smallest
    if smallest >= 0:
        return None
    rounding = sum(
        abs(weight) * tolerance(SEMIDEFINITE_TOL, atom.precision) * magnitude(atom)
        for weight, atom, *_ in terms_of(op)
    )
    return smallest if smallest < -rounding else None


def _lanczos(op: Operator) -> Spectrum:
    """Both ends from a fixed number of products and three vectors.

    ARPACK is not used because it gives no answer in bounded time on the clustered spectra of
    convolutions and differences.
    """
    size = op.shape[0]
    previous = np.zeros(size)
    v = private_generator(LANCZOS_STREAM).standard_normal(size)  # the bound needs a Gaussian
    v /= norm(v)
    alphas, betas = [], [0.0]
    for _ in range(LANCZOS_STEPS):
        checkpoint()
        w = op._matvec(v) - betas[-1] * previous
        alphas.append(float(w @ v))
        w -= alphas[-1] * v
        betas.append(norm(w))
        if betas[-1] <= LANCZOS_BREAKDOWN * max(map(abs, alphas)):
            break
        previous, v = v, w / betas[-1]
    values, vectors = eigh_tridiagonal(alphas, betas[1:-1])
    low, high = float(values[0]), float(values[-1])
    if (residual := betas[-1] * abs(vectors[-1, -1])) <= LANCZOS_CONVERGED * max(-low, high):
        return Spectrum(low, high, float(residual))
    # Kuczyński and Woźniakowski's bound for a random start.
    relative = (math.log(LANCZOS_BOUND_FACTOR * math.sqrt(size)) / (2 * len(alphas) - 1)) ** 2
    return Spectrum(low, high, relative * (high - low) / (1 - relative))


def low_rank_bound(op: Operator, rank: int) -> Operator:
    """Σᵢ (μᵢ − μ) PᵢPᵢᵀ + μI ⪰ op, from its `rank` leading eigenpairs and a bound μ on the rest."""
    size = op.shape[0]
    generator = private_generator(ARPACK_STREAM)
    start = generator.standard_normal(size)
    if rank >= size - 1 or not op._matvec(start).any():  # ARPACK would fail
        return op
    action = with_checkpoints(op)
    # ARPACK draws a new start when the rank runs out; SciPy takes a seed for that from 1.17 on.
    seed = {"rng": generator} if "rng" in inspect.signature(eigsh).parameters else {}
    values, vectors = eigsh(action, rank, which="LA", v0=start, tol=LOW_RANK_EIGENPAIR_TOL, **seed)
    leading = Gram(Matrix(np.sqrt(np.maximum(values, 0))[:, None] * vectors.T))
    rest = max(upper_bound(op - leading), 0.0)
    # The computed eigenvectors couple to the rest by at most their residual.
    coupling = float(np.linalg.norm(op.matmat(vectors) - vectors * values))
    factor = np.ascontiguousarray(np.sqrt(np.maximum(values - rest, 0))[:, None] * vectors.T)
    terms = [Term(1.0, Gram(Matrix(factor))), Term(rest + coupling, classes.Diagonal(size))]
    return classes.Sum(op.shape, terms)


def bound(op: Operator, basis: Basis) -> Array:
    """`known_bound`, with Lanczos' bound on the largest eigenvalue as the last resort."""
    known = known_bound(op, basis)
    return np.array(upper_bound(op)) if known is None else known
