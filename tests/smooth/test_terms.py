import cvxpy as cp
import numpy as np
import pylops
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from splitting import Anderson, Block, MajorizedIPADMM, Problem, prox, smooth
from splitting.operators.classes import Diagonal
from tests import data
from tests.helpers import classification, dense, matrix_free, memory_below, minimum

rng = np.random.default_rng(0)
X, b = classification(rng, 15, 5)
TIMES, EVENTS, WEIGHTS = rng.integers(1, 5, 15), rng.random(15) < 0.7, rng.integers(0, 4, 15)
Z, c = X + 1j * rng.normal(size=X.shape), b + 1j * rng.normal(size=15)
H = Z.conj().T @ Z
TERMS = {
    "Linear": smooth.Linear(X[0]),
    "Quadratic": smooth.Quadratic(X[:2].T @ X[:2], X[3]),
    "LeastSquares": smooth.LeastSquares(X, b, sample_weight=WEIGHTS),
    "LeastSquares, complex data": smooth.LeastSquares(Z, c, sample_weight=WEIGHTS),
    "LeastSquares, on pairs": smooth.LeastSquares(Z, c, sample_weight=WEIGHTS).on_complex(),
    "LeastSquares, a mask": smooth.LeastSquares(pylops.Restriction(5, [1, 3, 1]), c[:3]),
    "Quadratic, Hermitian": smooth.Quadratic(H, Z[0]),
    "Quadratic, on pairs": smooth.Quadratic(H, Z[0]).on_complex(),
    "Logistic": smooth.Logistic(X, b),
    "Logistic, sparse and weighted": smooth.Logistic(
        sparse.csr_array(X), b, False, sample_weight=WEIGHTS
    ),
    "Logistic, scalar": smooth.Logistic(X, b, majorant="scalar"),
    "Logistic, low rank": smooth.Logistic(matrix_free(X), b, majorant="low_rank", rank=2),
    "Multinomial": smooth.Multinomial(X, TIMES),
    "Cox": smooth.Cox(X, TIMES, EVENTS),
    "Cox, sparse and wide": smooth.Cox(sparse.csr_array(X.T), TIMES[:5], np.ones(5)),
    "Function": smooth.Function(lambda v: np.logaddexp(v, -v).sum(), np.tanh, 1.0).sized(3),
    "envelope": prox.L1().envelope(0.5).sized(3),
    "combination": 3 * smooth.Logistic(X, b, False)
    + smooth.Quadratic(2.0)
    + prox.L2Ball(1).envelope(2),
}
each_term = pytest.mark.parametrize("f", TERMS.values(), ids=TERMS)


@each_term
def test_the_gradient_is_the_derivative(f):
    v, h = np.sin(np.arange(f.size)), 1e-6
    assert_allclose(
        f.gradient(v), [(f(v + e) - f(v - e)) / (2 * h) for e in h * np.eye(f.size)], atol=1e-6
    )
    assert isinstance(f.majorant, pylops.LinearOperator)


@each_term
@given(st.integers(0, 10**6), st.sampled_from([0.01, 1, 30]))
def test_majorization_and_lemma_3_2(f, seed, scale):
    x, y, bar = scale * np.random.default_rng(seed).normal(size=(3, f.size))
    square, slack = (x - y) @ (f.majorant @ (x - y)), 1e-10 * (1 + abs(f(x)))
    remainder = f(x) - f(y) - f.gradient(y) @ (x - y)
    assert -slack <= remainder <= square / 2 + slack
    assert not f.quadratic or remainder == pytest.approx(square / 2, abs=slack)
    for centre in (bar, (x + y) / 2):
        assert (f.gradient(x) - f.gradient(centre)) @ (y - centre) >= -square / 4 - slack


def test_the_logistic_majorants_are_the_papers():
    A = -b[:, None] * np.column_stack([X, np.ones(15)])
    assert_allclose(dense(TERMS["Logistic"].majorant), A.T @ A / 60, atol=1e-14)
    top = np.linalg.eigvalsh(A.T @ A / 60)[-1]
    assert_allclose(dense(TERMS["Logistic, scalar"].majorant), top * np.eye(6), rtol=1e-5)


def test_a_sample_weight_repeats_a_row():
    repeated = smooth.Logistic(X.repeat(WEIGHTS, axis=0), b.repeat(WEIGHTS), False)
    assert TERMS["Logistic, sparse and weighted"](X[0]) == pytest.approx(repeated(X[0]))


def test_the_envelope_of_the_absolute_value_is_hubers_function():
    assert prox.L1().envelope(2)(3 * X[0]) == pytest.approx(prox.Huber(2)(3 * X[0]) / 2)


def test_extreme_scores_do_not_overflow():
    for name in ("Multinomial", "Cox"):
        v = 1e4 * np.cos(np.arange(TERMS[name].size))
        assert np.isfinite([TERMS[name](v), *TERMS[name].gradient(v)]).all()


def squares(X, d, weights=1):
    return lambda v: np.sum(weights * abs(X @ v - d) ** 2) / 2


def quadratic(Q, linear):
    return lambda v: np.vdot(v, Q @ v / 2 + linear).real


FFT = pylops.Restriction(5, [0, 1]) * pylops.signalprocessing.FFT(5)
DFT, O = np.fft.fft(np.eye(5), norm="ortho")[:2], np.zeros((5, 5))
COMPLEX = [
    (smooth.Linear(Z[0]), quadratic(O, Z[0])),
    (smooth.Linear(2), quadratic(O, 2)),
    (smooth.Linear(2 - 1j), quadratic(O, 2 - 1j)),
    (smooth.Quadratic(2), quadratic(2 * np.eye(5), 0)),
    (smooth.Quadratic(2, 1 + 1j), quadratic(2 * np.eye(5), 1 + 1j)),
    (smooth.Quadratic(X.T @ X, 3), quadratic(X.T @ X, 3)),
    (smooth.Quadratic(matrix_free(X.T @ X), Z[1]), quadratic(X.T @ X, Z[1])),
    (smooth.Quadratic(H, X[0]), quadratic(H, X[0])),
    (smooth.Quadratic(sparse.csr_array(H)), quadratic(H, 0)),
    (smooth.Quadratic(matrix_free(H.real) + 1j * matrix_free(H.imag)), quadratic(H, 0)),
    (smooth.Quadratic(FFT.H * FFT, Z[1]), quadratic(DFT.conj().T @ DFT, Z[1])),
    (smooth.LeastSquares(X, b, sample_weight=WEIGHTS), squares(X, b, WEIGHTS)),
    (smooth.LeastSquares(X, c), squares(X, c)),
    (smooth.LeastSquares(Z, b), squares(Z, b)),
    (smooth.LeastSquares(Z, c, sample_weight=WEIGHTS), squares(Z, c, WEIGHTS)),
    (smooth.LeastSquares(FFT, c[:2]), squares(DFT, c[:2])),
    (smooth.LeastSquares(pylops.Identity(5), c[:5]), squares(np.eye(5), c[:5])),
    (smooth.LeastSquares(pylops.Imag(5), b[:5]), lambda v: np.sum((v.imag - b[:5]) ** 2) / 2),
]


@pytest.mark.parametrize(("f", "formula"), COMPLEX)
@pytest.mark.parametrize("v", [X[2], Z[2]], ids=["real", "complex"])
def test_complex_terms_follow_their_formulas(f, formula, v):
    units = [1, 1j] if np.iscomplexobj(v) else [1]
    slopes = [  # central differences are exact for a quadratic
        sum(unit * (formula(v + unit * e) - formula(v - unit * e)) / 2 for unit in units)
        for e in np.eye(5)
    ]
    assert f(v) == pytest.approx(formula(v))
    assert_allclose(f.gradient(v), slopes, atol=1e-11, strict=True)


def test_data_may_have_the_shape_of_an_image():
    image, weights, v = c.reshape(3, 5), WEIGHTS.reshape(3, 5), Z[:3]
    F = pylops.signalprocessing.FFT2D((3, 5))
    f = smooth.LeastSquares(F, image, sample_weight=weights)
    assert_allclose(f.gradient(v), F.H @ (weights * (F @ v - image)))
    assert_allclose(smooth.Quadratic(F.H * F, image).gradient(v), v + image)
    assert_allclose(smooth.Linear(image).gradient(v.real), image.real)
    for term in (f, smooth.Quadratic(1, image), smooth.Linear(image)):
        with pytest.raises(ValueError, match=r"v has shape \(5, 3\)"):
            term(v.T)


GRID = pylops.Identity((3, 5))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: smooth.LeastSquares(GRID, np.ones((5, 3))), r"d has shape \(5, 3\), but X's"),
        (lambda: smooth.LeastSquares(Z, np.ones((2, 5))), "d has 10 entries, expected 15"),
        (lambda: smooth.LeastSquares(Z, c + complex(0, np.inf)), "d contains inf"),
        (lambda: smooth.LeastSquares(X, X[:3], sample_weight=X[:3].T), "sample_weight has shape"),
        (lambda: smooth.LeastSquares(Z, c, sample_weight=c), "sample_weight must hold real"),
        (lambda: smooth.Quadratic(GRID, np.ones((5, 3))), "linear has shape"),
        (lambda: smooth.Quadratic(Z.T @ Z), "Q must be Hermitian"),
        (lambda: smooth.Quadratic([[1, 2j], [-2j, 1]]), "Q must be positive semidefinite"),
        (lambda: smooth.Quadratic(Z), r"Q must be square, got shape \(15, 5\)"),
        (lambda: smooth.Quadratic(pylops.Conj(2))([1j, 1]), "Q must be positive semidefinite"),
        (lambda: smooth.Linear(complex(0, np.nan)), "a must be finite"),
        *(
            (TERMS[name].on_complex, f"{name} has no meaning for complex numbers")
            for name in ("Logistic", "Multinomial", "Cox")
        ),
    ],
)
def test_bad_shapes_and_complex_numbers_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize(
    "mask", [pylops.Identity(4), pylops.Diagonal(np.arange(4) % 2), pylops.Restriction(4, [3, 0])]
)
@pytest.mark.parametrize("unit", [1, 1j])
def test_the_majorant_of_a_mask_is_diagonal(mask, unit):
    weights = np.arange(1, mask.shape[0] + 1)
    f = smooth.LeastSquares(mask, unit * weights, sample_weight=weights)
    expected = dense(mask).T * weights @ dense(mask)
    for term, matrix in ((f, expected), (f.on_complex(), np.kron(expected, np.eye(2)))):
        assert isinstance(term.majorant, Diagonal)
        assert_allclose(dense(term.majorant), matrix)


def test_denoising_holds_one_image_and_makes_one():
    image = np.ones(10**6)
    with memory_below(2.2 * image.nbytes / 1e6):
        f = smooth.LeastSquares(pylops.Identity(image.size), image)
        assert f.majorant.shape == (image.size,) * 2
        assert not f.gradient(image).any()


def with_l1(f, weights):
    identity = sparse.eye_array(f.size)
    problem = Problem(Block(identity, smooth=f), Block(-identity, prox=prox.L1(weights)))
    return Anderson(MajorizedIPADMM(problem)).solve(tol=1e-9).objective


def test_multinomial_matches_cvxpy_on_part_of_dna():
    X, labels = (part[:400] for part in data.libsvm("dna.scale"))
    W = cp.Variable((180, 3))
    intercepts = cp.Variable((1, 3))
    observed = labels[:, None] == [1, 2, 3]
    scores = X @ W + np.ones((400, 1)) @ intercepts
    loss = (cp.sum(cp.log_sum_exp(scores, axis=1)) - cp.sum(cp.multiply(observed, scores))) / 400
    expected = minimum(loss + 0.02 * cp.sum(cp.abs(W)), [cp.sum(intercepts) == 0])
    assert with_l1(smooth.Multinomial(X, labels), np.repeat([0.02, 0], [540, 3])) == pytest.approx(
        expected, rel=1e-6
    )


def test_cox_matches_cvxpy_on_rossi():
    week, arrest, *columns = np.loadtxt(
        data.path("survival/rossi.csv"), delimiter=",", skiprows=1
    ).T
    X, w = np.column_stack(columns), cp.Variable(7)
    times, ties = np.unique(week[arrest == 1], return_counts=True)
    risks = sum(
        count * cp.log_sum_exp(X[week >= t] @ w) for t, count in zip(times, ties, strict=True)
    )
    expected = minimum((risks - arrest @ X @ w) / week.size + 0.01 * cp.norm1(w))
    assert with_l1(smooth.Cox(X, week, arrest), 0.01) == pytest.approx(expected, rel=1e-6)
