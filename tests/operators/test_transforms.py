"""Structure from fast transforms, against the dense matrices of pylops' own operators."""

import itertools
import pickle

import numpy as np
import pylops
import pytest
from pylops.signalprocessing import DCT, DWT2D, FFT2D, Convolve1D, Convolve2D, ConvolveND

from splitting.operators import as_operator, extreme_eigenvalues, linear_solver
from splitting.operators.bases import Cosines, Fourier, Multiplier
from splitting.operators.classes import Diagonal, Grid, MatrixFree, dense, identity, terms_of
from splitting.operators.pairs import real_form
from splitting.operators.solve import TransformPair, is_positive_definite
from splitting.operators.structure import gram
from splitting.operators.symbols import symbol

rng = np.random.default_rng(0)
BELL = np.exp(-(np.arange(-3, 4) ** 2) / 4.0)
DISC = 1.0 * (np.hypot(*np.mgrid[-2:3, -2:3]) <= 2)


def derivatives():
    shapes, kinds = [(23,), (6, 21), (5, 7, 18)], ["forward", "backward", "centered"]
    for dims, kind, edge in itertools.product(shapes, kinds, [False, True]):
        if len(dims) == 3 and edge != (kind == "centered"):
            continue  # fewer axes try the rest, and these matrices are the largest
        options = {"kind": kind, "edge": edge}
        yield pylops.Gradient(dims, sampling=0.7, **options)
        yield pylops.SecondDerivative(dims, axis=0, **options)
        if len(dims) == 2:
            yield pylops.Laplacian(dims, weights=(1, 2), sampling=(1, 0.5), **options)
    yield pylops.FirstDerivative((20, 5), axis=0, order=5, edge=True)


def convolutions():
    yield Convolve1D(40, BELL, offset=3)
    yield Convolve1D((9, 12), rng.normal(size=4), offset=1, axis=0)
    yield Convolve1D(150, rng.uniform(size=81), offset=30)
    yield Convolve2D((14, 19), np.outer(BELL, BELL), offset=(3, 3))
    yield Convolve2D((7, 8), np.outer(BELL, BELL), offset=(3, 3))
    yield Convolve2D((14, 19), DISC, offset=(2, 2))
    yield Convolve2D((14, 13), np.eye(5), offset=(2, 2))
    yield Convolve2D((14, 13), DISC + 0.01 * rng.normal(size=(5, 5)), offset=(2, 2))
    yield Convolve2D((13, 12), rng.normal(size=(4, 3)))
    yield Convolve2D((8, 3, 9), DISC, offset=(2, 2), axes=(0, 2))
    yield ConvolveND((6, 7, 8), rng.uniform(size=(3, 3, 3)), offset=(1, 1, 1), axes=(0, 1, 2))
    yield pylops.Smoothing2D((3, 5), (10, 12))


KNOWN = [*derivatives(), *convolutions()]


def matrix_of(A):
    return np.column_stack([A.matvec(unit) for unit in np.eye(A.shape[1])])


@pytest.mark.parametrize("A", KNOWN)
def test_a_twin_is_the_pylops_operator(A):
    op, matrix = pickle.loads(pickle.dumps(as_operator(A))), matrix_of(A)
    assert not any(isinstance(term.atom, MatrixFree) for term in terms_of(op))
    np.testing.assert_allclose(dense(op), matrix, atol=1e-12)
    np.testing.assert_allclose(dense(op.H), matrix.T, atol=1e-12)
    v = rng.normal(size=2 * A.shape[1])
    image = real_form(A, "A", from_complex=True).operator.matvec(v)
    np.testing.assert_allclose(image.view(complex), matrix @ v.view(complex), atol=1e-11)


@pytest.mark.parametrize("kind", [Cosines, Fourier])
@pytest.mark.parametrize("A", KNOWN)
def test_a_symbol_majorises_and_is_exact_when_it_says_so(A, kind):
    basis, matrix = kind(Grid(A.dims)), matrix_of(A)
    values, is_exact = symbol(gram(as_operator(A)), basis)
    G = matrix.T @ matrix
    excess = np.linalg.eigvalsh(dense(Multiplier(len(G), basis, values)) - G) / np.abs(G).max()
    assert excess[0] > -1e-12
    assert is_exact == (excess[-1] < 1e-10)


@pytest.mark.parametrize("taps", [np.outer(BELL, BELL), DISC])
def test_the_majorant_of_a_blur_is_far_below_its_norm(taps):
    A = Convolve2D((64, 48), taps / taps.sum(), offset=np.array(taps.shape) // 2)
    values, _ = symbol(gram(as_operator(A)), Cosines(Grid(A.dims)))
    assert values.min() < 0.15 and values.max() < 1.15


def test_a_changed_operator_is_not_taken_for_its_twin():
    A = pylops.FirstDerivative(9, kind="forward")
    A.kind = "backward"  # which its products ignore
    np.testing.assert_allclose(dense(as_operator(A)), matrix_of(A))


def periodic_blur(dims):
    F = FFT2D(dims, norm="ortho")
    response = np.fft.fft2(DISC, dims).ravel()
    return F.H @ pylops.Diagonal(response, dtype=complex) @ F


def masked_fft(dims, **options):
    size = np.prod(dims)
    kept = np.sort(np.random.default_rng(1).choice(size, size // 3, replace=False))
    return pylops.Restriction(size, kept, dtype=complex) @ FFT2D(dims, **options)


def periodic_difference(dims):
    return pylops.Roll(dims, axis=0) - pylops.Identity(dims)


def masked_dct(dims):
    size = np.prod(dims)
    return pylops.Restriction(size, np.arange(0, size, 3)) @ DCT(dims).H


DIAGONALISED = [
    (pylops.Gradient((601,), kind="forward"), False),
    (pylops.Gradient((19, 31), kind="backward", sampling=(1, 3)), False),
    (pylops.Gradient((7, 9, 11), kind="forward"), False),
    (pylops.Gradient((14, 19), kind="forward", dtype=complex), True),
    (periodic_blur((21, 26)), False),
    (periodic_difference((21, 26)), False),
    (masked_fft((21, 26)), False),
    (masked_fft((14, 19)), True),
    (masked_fft((14, 19), fftshift_after=True, ifftshift_before=True, norm="none"), True),
    (masked_dct((21, 26)), False),
]


@pytest.mark.parametrize(("A", "is_complex"), DIAGONALISED)
def test_a_structured_solve_equals_the_dense_one(A, is_complex):
    op = real_form(A, "A", from_complex=is_complex).operator
    H, matrix = 0.3 * identity(op.shape[1]) + 2.0 * gram(op), dense(op)
    expected = 0.3 * np.eye(len(matrix.T)) + 2.0 * matrix.T @ matrix
    solver, b = linear_solver(H), rng.normal(size=len(expected))
    assert isinstance(solver, TransformPair)
    np.testing.assert_allclose(solver(b), np.linalg.solve(expected, b), atol=1e-11)
    ends = np.linalg.eigvalsh(expected)[[0, -1]]
    np.testing.assert_allclose(extreme_eigenvalues(H), [*ends, 0], rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize(
    "A", [pylops.Gradient((19, 31)), pylops.Laplacian((19, 31)), Convolve2D((19, 31), DISC)]
)
def test_a_nearly_diagonal_operator_is_not_solved_as_one(A):
    matrix, b = matrix_of(A), rng.normal(size=A.shape[1])
    solver = linear_solver(identity(b.size) + gram(as_operator(A)))
    assert not isinstance(solver, TransformPair)
    expected = np.linalg.solve(np.eye(b.size) + matrix.T @ matrix, b)
    np.testing.assert_allclose(solver(b), expected, atol=1e-9)


def test_a_gradient_is_singular_however_large():
    G = gram(as_operator(pylops.Gradient((90, 80), kind="forward")))
    assert is_positive_definite(G) is False
    assert is_positive_definite(G + 1e-9 * identity(7200)) is True


@pytest.mark.parametrize(
    ("A", "is_complex", "gain"),
    [
        (DCT((8, 12)), False, 1),
        (DWT2D((32, 64), wavelet="sym4", level=2), False, 1),
        (DWT2D((14, 30), wavelet="haar", level=1), False, 1),
        (FFT2D((8, 12), norm="none"), True, 96),
        (FFT2D((8, 12), dtype="complex64", engine="scipy"), True, 1),
        (FFT2D((8, 12)), False, 1),
    ],
)
def test_an_orthogonal_transform_is_known(A, is_complex, gain):
    [term] = terms_of(gram(real_form(A, "A", from_complex=is_complex).operator))
    assert isinstance(term.atom, Diagonal)
    assert term.weight * term.atom.values == pytest.approx(gain, rel=1e-6)


def test_a_biorthogonal_wavelet_is_not():
    [term] = terms_of(gram(as_operator(DWT2D((16, 16), wavelet="bior2.2"))))
    assert not isinstance(term.atom, Diagonal)
