"""Extreme eigenvalues of self-adjoint operators."""

import inspect
import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.sparse.linalg import LinearOperator, eigsh

from splitting._checks import norm, tolerance
from splitting.operators.classes import Diagonal, Gram, Matrix, Operator, Sum, Term, terms_of
from splitting.operators.convert import as_operator
from splitting.operators.structure import PROBED_LIMIT, dense, is_constant, probe, split
from splitting.operators.symbols import diagonalised

LANCZOS_STEPS = 120


class Spectrum(NamedTuple):
    """The ends of a spectrum, estimated from inside, and how far the top may lie beyond."""

    smallest: float
    largest: float
    error: float = 0.0

    @property
    def bound(self) -> float:
        """At least λmax."""
        return self.largest + self.error


def extreme_eigenvalues(op: Any) -> Spectrum:
    """λmin and λmax of a self-adjoint operator: exact if small or structured, else by Lanczos."""
    op = as_operator(op, "op")
    diagonal, others = split(op)
    if not others:
        return Spectrum(float(diagonal.min()), float(diagonal.max()))
    if op.shape[0] > PROBED_LIMIT and (waves := diagonalised(op)):
        low, high = float(waves.symbol.min()), float(waves.symbol.max())
        return Spectrum(low, high, 100 * op.noise * max(-low, high))
    weight, atom, *_ = others[0]
    wide_gram = isinstance(atom, Gram) and atom.factor.shape[0] < atom.shape[0]
    if len(others) == 1 and wide_gram and is_constant(diagonal):
        if "short side" not in atom.known:  # which has the same top
            atom.known["short side"] = extreme_eigenvalues(Gram(atom.factor.H))
        _, top, error = atom.known["short side"]
        low, high = sorted([diagonal[0], diagonal[0] + weight * top])
        return Spectrum(float(low), float(high), abs(weight) * error)
    if op.shape[0] <= PROBED_LIMIT:
        values = np.linalg.eigvalsh(dense(op))
        return Spectrum(float(values[0]), float(values[-1]))
    if len(others) > 1 or atom.shape != op.shape or not is_constant(diagonal):
        return _lanczos(op)
    if "spectrum" not in atom.known:  # a change of σ only shifts and scales it
        atom.known["spectrum"] = _lanczos(atom)
    low, high, error = atom.known["spectrum"]
    low, high = sorted([diagonal[0] + weight * low, diagonal[0] + weight * high])
    return Spectrum(float(low), float(high), abs(weight) * error)


def has_cheap_spectrum(op: Operator) -> bool:
    """Whether `extreme_eigenvalues` is exact, or only shifts and scales a result that it keeps."""
    diagonal, others = split(op)
    is_one_atom = len(others) == 1 and others[0].atom.shape == op.shape and is_constant(diagonal)
    return op.shape[0] <= PROBED_LIMIT or not others or is_one_atom or bool(diagonalised(op))


def upper_bound(op: Operator) -> float:
    """A number just above λmax."""
    spectrum = extreme_eigenvalues(op)
    return spectrum.bound + 1e-6 * abs(spectrum.largest)


def magnitude(op: Operator) -> float:
    """The size of the terms of an operator, against which rounding in their sum is judged."""
    total = 0.0
    for weight, atom, *_ in terms_of(op):
        v = probe(atom.shape[1])
        v /= norm(v)
        for _ in range(2):
            size = norm(image := atom._matvec(v))
            v = atom._rmatvec(image / (size or 1.0))
            v /= norm(v) or 1.0
        total += abs(weight) * size
    return total


def negative_eigenvalue(op: Operator) -> float | None:
    """An estimate of λmin if it is negative beyond rounding, else None."""
    diagonal, others = split(op)
    if diagonal.min() >= 0 and all(w > 0 and isinstance(atom, Gram) for w, atom, *_ in others):
        return None
    smallest = extreme_eigenvalues(op).smallest
    if smallest >= 0:
        return None
    rounding = sum(
        abs(weight) * tolerance(1e-10, atom.precision) * magnitude(atom)
        for weight, atom, *_ in terms_of(op)
    )
    return smallest if smallest < -rounding else None


def _lanczos(op: Operator) -> Spectrum:
    """Both ends from a fixed number of products and three vectors.

    ARPACK is not used because it gives no answer in bounded time on the clustered spectra of
    convolutions and differences.
    """
    size = op.shape[0]
    previous, v = np.zeros(size), probe(size)
    v /= norm(v)
    alphas, betas = [], [0.0]
    for _ in range(LANCZOS_STEPS):
        w = op._matvec(v) - betas[-1] * previous
        alphas.append(float(w @ v))
        w -= alphas[-1] * v
        betas.append(norm(w))
        if betas[-1] <= 1e-13 * max(map(abs, alphas)):
            break
        previous, v = v, w / betas[-1]
    values, vectors = eigh_tridiagonal(alphas, betas[1:-1])
    low, high = float(values[0]), float(values[-1])
    if (residual := betas[-1] * abs(vectors[-1, -1])) <= 1e-9 * max(-low, high):
        return Spectrum(low, high, float(residual))
    # Kuczyński and Woźniakowski's bound for a random start, failing with probability 1e-6.
    relative = (math.log(1.648e6 * math.sqrt(size)) / (2 * len(alphas) - 1)) ** 2
    return Spectrum(low, high, relative * (high - low) / (1 - relative))


def low_rank_bound(op: Operator, rank: int) -> Operator:
    """Σᵢ (μᵢ − μ) PᵢPᵢᵀ + μI ⪰ op, from its `rank` leading eigenpairs and a bound μ on the rest."""
    size = op.shape[0]
    if rank >= size - 1:
        return op
    action = LinearOperator(op.shape, op.matvec, dtype=float)
    if not op._matvec(probe(size)).any():
        return op
    # ARPACK draws a new start when the rank runs out; SciPy takes a seed for that from 1.17 on.
    seed = {"rng": 0} if "rng" in inspect.signature(eigsh).parameters else {}
    values, vectors = eigsh(action, rank, which="LA", v0=probe(size), tol=1e-8, **seed)
    leading = Gram(Matrix(np.sqrt(np.maximum(values, 0))[:, None] * vectors.T))
    rest = max(upper_bound(op - leading), 0.0)
    # The computed eigenvectors couple to the rest by at most their residual.
    coupling = float(np.linalg.norm(op.matmat(vectors) - vectors * values))
    factor = np.ascontiguousarray(np.sqrt(np.maximum(values - rest, 0))[:, None] * vectors.T)
    return Sum(op.shape, [Term(1.0, Gram(Matrix(factor))), Term(rest + coupling, Diagonal(size))])
