"""Real forms against dense twins built from complex matrices."""

import pickle

import numpy as np
import pylops
import pytest
import scipy.fft
from numpy.testing import assert_allclose, assert_array_equal
from pylops.signalprocessing import FFT, FFT2D, FFTND, Convolve1D
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from splitting._checks import EPS, SINGLE_EPS
from splitting.operators import as_operator, classes
from splitting.operators.classes import Diagonal, Gram, Product, terms_of
from splitting.operators.pairs import on_pairs, real_form
from tests.helpers import dense, matrix_free, memory_below

rng = np.random.default_rng(0)
R = rng.normal(size=(5, 12))
C = R + 1j * rng.normal(size=(5, 12))
COILS = rng.normal(size=(2, 12)) + 1j * rng.normal(size=(2, 12))
MASK, KEPT = (np.arange(12) % 3 > 0).astype(float), [0, 3, 4, 9]
I, F = np.eye(12), FFT2D((3, 4))
DFT = np.kron(*(np.fft.fft(np.eye(n), norm="ortho") for n in (3, 4)))
DFT1 = np.fft.fft(I, norm="ortho")
GRADIENT = dense(pylops.Gradient((3, 4)))
SAMPLED, HALF = pylops.Restriction(12, KEPT) * F, FFT(12, real=True, dtype=float)
BUFFER = np.empty(12, complex)


def fft_in_place(x):
    BUFFER[:] = scipy.fft.fft(x, norm="ortho", overwrite_x=True)
    x[:] = np.nan
    return BUFFER


def ifft_in_place(x):
    return scipy.fft.ifft(x, norm="ortho", overwrite_x=True)


LINEAR = {
    "real matrix": (R, R),
    "matrix": (C, C),
    "list": (C.tolist(), C),
    "real sparse": (sparse.csr_array(R), R),
    "sparse": (sparse.coo_matrix(C), C),
    "MatrixMult": (pylops.MatrixMult(C, dtype=complex), C),
    "adjoint of MatrixMult": (pylops.MatrixMult(C.T, dtype=complex).H, C.conj()),
    "ours": (as_operator(matrix_free(R)), R),
    "SciPy": (aslinearoperator(C), C),
    "in place": (LinearOperator((12, 12), fft_in_place, ifft_in_place, dtype=float), DFT1),
    "FFT": (FFT(12), DFT1),
    "FFT2D": (F, DFT),
    "FFTND": (FFTND((1, 3, 4), engine="scipy"), DFT),
    "inverse FFT": (F.H, DFT.conj().T),
    "transposed": (F.T, DFT.T),
    "real Restriction of an FFT": (SAMPLED, DFT[KEPT]),
    "rows of an FFT": (pylops.Restriction((3, 4), [0, 2], axis=0) * F, DFT[np.r_[:4, 8:12]]),
    "masked FFT": (pylops.Diagonal(MASK) * F, MASK[:, None] * DFT),
    "coils": (
        pylops.VStack([SAMPLED * pylops.Diagonal(coil) for coil in COILS]),
        np.vstack([DFT[KEPT] * coil for coil in COILS]),
    ),
    "mixed stack": (pylops.VStack([F, pylops.Identity(12)], dtype=float), np.vstack([DFT, I])),
    "adjoint of a stack": (pylops.VStack([SAMPLED, R]).H, np.vstack([DFT[KEPT], R]).conj().T),
    "side by side": (pylops.HStack([F, pylops.Identity(12)]), np.hstack([DFT, I])),
    "blocks": (pylops.BlockDiag([F, R]), sparse.block_diag([DFT, R]).toarray()),
    "sum": (2 * F - pylops.Identity(12), 2 * DFT - I),
    "complex multiple": ((1 + 2j) * pylops.Gradient((3, 4)), (1 + 2j) * GRADIENT),
    "real Gradient": (pylops.Gradient((3, 4)), GRADIENT),
    "complex Gradient": (pylops.Gradient((3, 4), dtype=complex), GRADIENT),
    "real around complex": (
        pylops.Gradient((3, 4)).H * pylops.Diagonal(COILS.ravel()) * pylops.Gradient((3, 4)),
        GRADIENT.T * COILS.ravel() @ GRADIENT,
    ),
    "complex filter": (Convolve1D(12, np.array([1, 2j]), dtype=complex), I + 2j * np.eye(12, k=-1)),
}


def pairs(v):
    return np.column_stack([np.real(v), np.imag(v)]).ravel()


def check(A, function, size, from_complex):
    """Compare every way to the entries with those of `function`, and say if they are complex."""
    units = np.kron(np.eye(size), [[1], [1j]]) if from_complex else np.eye(size)
    twin = np.column_stack([pairs(function(unit)) for unit in units])
    op, is_complex = real_form(A, "A", from_complex=from_complex)
    assert is_complex == (np.abs(twin[1::2]).max() > 1e-12)
    expected = twin if is_complex else twin[::2]
    transposed = np.array([op.rmatvec(unit) for unit in np.eye(op.shape[0])])
    for found in (dense(op), dense(op.H).T, transposed, classes.dense(op)):
        assert_allclose(found, expected, atol=1e-12)
    widened = real_form(A, "A", from_complex=from_complex, to_complex=True).operator
    assert_allclose(classes.dense(widened), twin, atol=1e-12)
    assert_allclose(dense(pickle.loads(pickle.dumps(widened)).H), twin.T, atol=1e-12)


each_argument = pytest.mark.parametrize("from_complex", [False, True])


@each_argument
@pytest.mark.parametrize(("A", "matrix"), LINEAR.values(), ids=LINEAR)
def test_a_real_form_is_its_dense_twin(A, matrix, from_complex):
    check(A, matrix.dot, matrix.shape[1], from_complex)


def half_spectrum(v):
    return np.fft.rfft(v.real, norm="ortho") * np.sqrt([1, 2, 2, 2, 2, 2, 1])


@each_argument
@pytest.mark.parametrize(
    ("A", "function"),
    [
        (pylops.Real(12), np.real),
        (pylops.Imag(12), np.imag),
        (pylops.Conj(12), np.conj),
        (pylops.FunctionOperator(np.conj, np.conj, 12, 12, dtype=complex), np.conj),
        (pylops.Imag(12) * F, lambda v: (DFT @ v).imag),
        (pylops.Imag(12).H, lambda v: 1j * v.real),
        (pylops.Identity(12, dtype=complex).toreal(adj=False), np.real),
        (pylops.Identity(12, dtype=complex).toimag(adj=False), np.imag),
        (F.toreal(), lambda v: (DFT @ v).real),
        (F.toimag(), lambda v: (DFT @ v).imag),
        (F.toreal(forw=False), lambda v: DFT @ v),
        (F.toimag().H, lambda v: -(DFT.conj().T @ v).imag),
        (F.toreal(adj=False).H, lambda v: DFT.conj().T @ v),
        (pylops.VStack([F.toreal(), F]), lambda v: np.r_[(DFT @ v).real, DFT @ v]),
        (pylops.Identity(12, dtype=complex).toreal(adj=False) ** 2, np.real),
        (HALF, half_spectrum),
        (pylops.Restriction(7, [1, 6]) * HALF, lambda v: half_spectrum(v)[[1, 6]]),
        (HALF.H * pylops.Restriction(7, np.arange(7)).H * HALF, np.real),
    ],
)
def test_operators_that_are_linear_only_over_the_reals(A, function, from_complex):
    check(A, function, 12, from_complex)


def rfft_adjoint(x):
    return np.fft.ifft(x, 12).real * 12


def test_an_operator_that_insists_on_a_real_argument():
    A = LinearOperator((7, 12), np.fft.rfft, rfft_adjoint, dtype=complex)
    check(A, np.fft.rfft, 12, from_complex=False)
    with pytest.raises(ValueError, match="A fails on complex numbers"):
        real_form(A, "A", from_complex=True)


def test_a_dropped_imaginary_part_that_cannot_be_rescued_is_an_error():
    with pytest.raises(ValueError, match=r"A .*drops their imaginary part.*dtype=complex"):
        real_form(pylops.Kronecker(SAMPLED, F, dtype=complex), "A", from_complex=True)


@each_argument
@pytest.mark.parametrize(
    "A", [pylops.Identity(12, dtype=complex), pylops.Diagonal(MASK + 0j), np.diag(MASK + 0j)]
)
def test_real_entries_keep_their_structure(A, from_complex):
    op, is_complex = real_form(A, "A", from_complex=from_complex)
    assert (type(op), is_complex) == (Diagonal, from_complex)


@pytest.mark.parametrize("A", [F, SAMPLED, pylops.MatrixMult(C, dtype=complex)])
def test_a_normal_operator_is_known_to_be_semidefinite(A):
    (term,) = terms_of(real_form(A.H * A, "A", from_complex=True).operator)
    assert isinstance(term.atom, Gram | Diagonal)


@each_argument
def test_single_precision_is_noticed(from_complex):
    def rounding(A):
        op = real_form(A, "A", from_complex=from_complex, to_complex=True).operator
        return op.noise, op.precision

    assert rounding(SAMPLED) == rounding(C) == (EPS, EPS)
    assert rounding(C.astype(np.complex64)) == rounding(R.astype(np.float32)) == (EPS, SINGLE_EPS)
    single = pylops.VStack([F], dtype=np.complex64).T
    assert rounding(single) == rounding(F * single.H) == (SINGLE_EPS, SINGLE_EPS)


@each_argument
def test_a_product_neither_changes_nor_shares_an_array(from_complex):
    op = real_form(LINEAR["in place"][0], "A", from_complex=from_complex).operator
    v = np.ones(op.shape[1])
    image = op.matvec(v)
    kept = image.copy()
    op.matvec(-v)
    assert_array_equal(image, kept)
    assert (v == 1).all()


@each_argument
@pytest.mark.parametrize(
    ("A", "message"),
    [
        (C * np.nan, "contains NaN"),
        (sparse.csr_array(R + complex(0, np.inf)), "contains inf"),
        (C[0], "must be a nonempty 2-D matrix"),
        (pylops.Diagonal(COILS[0] * np.nan), "contains NaN"),
        (LinearOperator((5, 12), C.dot), "has no adjoint"),
        (LinearOperator((5, 12), C.dot, C.T.dot), "fails the dot test"),
    ],
)
def test_a_faulty_operator_is_named(A, message, from_complex):
    with pytest.raises(ValueError, match=f"^L .*{message}"):
        real_form(A, "L", from_complex=from_complex)


def test_a_real_operator_may_cast_its_own_result():
    def there_and_back(v):
        return np.fft.ifft(np.fft.fft(v)).astype(float)

    A = pylops.FunctionOperator(there_and_back, there_and_back, 12, 12)
    with pytest.warns(np.exceptions.ComplexWarning):
        assert_allclose(
            dense(real_form(2 * A, "A", from_complex=False).operator), 2 * I, atol=1e-14
        )
    with pytest.raises(ValueError, match="drops their imaginary part"):
        real_form(A, "A", from_complex=True)


def test_a_subclass_may_cast_too_whatever_its_module():
    class Cast(pylops.Identity):
        __module__ = "pylops.basicoperators"

        def _matvec(self, v):
            return (v + 0j).astype(float)

    with pytest.warns(np.exceptions.ComplexWarning):
        assert_allclose(dense(real_form(Cast(12), "A", from_complex=False).operator), I)


def test_a_gram_operator_keeps_its_structure_on_complex_vectors():
    op = on_pairs(Gram(Product(Diagonal(5, 2.0), as_operator(R))))
    assert isinstance(op, Gram) and isinstance(op.factor, Product)
    assert_allclose(dense(op), np.kron(4 * R.T @ R, np.eye(2)), atol=1e-12)


def test_a_shared_part_is_probed_once():
    products = []

    def forward(v):
        products.append(1)
        return F.matvec(v)

    counted = pylops.FunctionOperator(forward, F.rmatvec, 12, 12, dtype=complex)
    coils = [counted * pylops.Diagonal(k * COILS[0], dtype=complex) for k in range(1, 9)]
    real_form(coils[0], "A", from_complex=True)
    for_one = len(products)
    real_form(pylops.VStack(coils), "A", from_complex=True)
    assert len(products) == 2 * for_one


def test_the_embedding_holds_no_array():
    with memory_below(1):
        real_form(pylops.Identity(10**7), "A", from_complex=False, to_complex=True)
