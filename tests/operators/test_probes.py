"""The random vectors of the library meet no user's data, and show a fault in one entry."""

import numpy as np
import pylops
import pytest
import pywt
from scipy import fft, ndimage, sparse

from splitting import composite, prox, smooth, solve
from splitting.algorithms.core.penalty import initial_sigma
from splitting.operators import as_operator, extreme_eigenvalues
from splitting.operators.classes import dense
from splitting.operators.pairs import real_form
from splitting.operators.spectra import low_rank_bound
from splitting.operators.structure import gram, probe, split

GENERATORS = {
    **{f"default_rng({s})": lambda s=s: np.random.default_rng(s) for s in (0, 1, 2, 42)},
    "RandomState(0)": lambda: np.random.RandomState(0),
    "spawned": lambda: np.random.default_rng(0).spawn(1)[0],
}
each_generator = pytest.mark.parametrize("make", GENERATORS.values(), ids=GENERATORS)
LONG = 10**6


def hidden(M):
    return pylops.FunctionOperator(M.__matmul__, M.T.__matmul__, *M.shape)


@each_generator
def test_a_random_projection_is_not_the_identity(make):
    Q = np.linalg.qr(make().normal(size=(3, 6)).T)[0].T
    A = hidden(Q)
    result = solve(composite(smooth.Quadratic(A.H @ A, -np.ones(6)), prox.SquaredL2()), tol=1e-9)
    assert result.y == pytest.approx(np.linalg.solve(Q.T @ Q + np.eye(6), np.ones(6)), abs=1e-6)
    with pytest.raises(ValueError, match="must satisfy LL"):
        prox.L1().precompose(Q.T)


@each_generator
def test_a_spectrum_is_found_whatever_made_the_eigenvectors(make):
    size = 600
    Q = np.linalg.qr(make().normal(size=(3, size)).T)[0].T
    spectrum = extreme_eigenvalues(hidden(5 * np.eye(size) - 4 * Q.T @ Q))
    assert spectrum[:2] == pytest.approx((1, 5))
    with pytest.raises(ValueError, match="positive semidefinite"):
        smooth.Quadratic(hidden(2 * Q.T @ Q - np.eye(size)))


def test_a_low_rank_bound_sees_every_copy_of_an_eigenvalue():
    values = np.r_[np.full(30, 9.0), 5, 4, np.ones(568)]
    bound = low_rank_bound(as_operator(hidden(sparse.diags_array(values))), 3)
    assert np.linalg.eigvalsh(dense(bound) - np.diag(values))[0] > -1e-9


def test_probes_repeat_and_are_standardised():
    v = probe(LONG)
    assert np.array_equal(v, probe(LONG))
    assert (v.mean(), v.var(), v @ probe(LONG, 1) / LONG) == pytest.approx((0, 1, 0), abs=5e-3)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_one_entry_of_a_million_breaks_a_structure(dtype):
    weights = np.ones(LONG, dtype)
    weights[np.abs(probe(LONG)).argmin()] = 1.001  # where the probe shows least

    def scale(v):
        return weights * v.astype(dtype)

    A = pylops.FunctionOperator(scale, scale, LONG, LONG)
    diagonal, others = split(gram(as_operator(A)))
    assert others or np.allclose(diagonal, weights**2, rtol=1e-5)
    with pytest.raises(ValueError, match="must satisfy LL"):
        prox.L1().precompose(A)
    corner = sparse.csr_array(([1e-3], ([0], [1])), (LONG, LONG))
    with pytest.raises(ValueError, match="must be symmetric"):
        smooth.Quadratic((sparse.eye_array(LONG) + corner).astype(dtype))


def test_the_first_sigma_is_near_the_ratio_of_traces():
    rng, errors = np.random.default_rng(0), []
    for size in rng.integers(1, 40, 200):
        X = rng.normal(size=(20, size)) + 3 * rng.normal(size=size)  # one eigenvalue dominates
        problem = composite(smooth.LeastSquares(X, np.ones(20)), terms=[(prox.L1(), None)])
        errors.append(abs(np.log10(initial_sigma(problem) / (np.sum(X**2) / size))))
    assert np.median(errors) < 0.25
    assert max(errors) < 1.1


def wavelet(size, mode, dtype):
    half = pywt.dwt(np.zeros(size), "db2", mode)[0].size
    return pylops.FunctionOperator(
        lambda v: np.concatenate(pywt.dwt(v.astype(dtype), "db2", mode)),
        lambda c: pywt.idwt(*np.split(c.astype(dtype), 2), "db2", mode),
        2 * half,
        size,
    )


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("power", [3, 10, 17, 21])
def test_an_adjoint_that_is_wrong_at_the_boundary_is_refused_at_any_size(power, dtype):
    with pytest.raises(ValueError, match="fails the dot test"):
        as_operator(wavelet(2**power, "symmetric", dtype))
    honest = as_operator(wavelet(2**power, "periodization", dtype))
    assert honest.noise == np.finfo(dtype).eps


def test_a_complex_adjoint_that_is_wrong_at_one_frequency_is_refused():
    size = 2**19

    def transform(first):
        weights = np.r_[first, np.ones(size - 1)]
        return pylops.FunctionOperator(
            lambda v: fft.fft(v.astype(np.complex64), norm="ortho"),
            lambda c: fft.ifft((weights * c).astype(np.complex64), norm="ortho"),
            size,
            size,
            dtype=complex,
        )

    assert real_form(transform(1.0), "A", from_complex=True).is_complex
    with pytest.raises(ValueError, match="fails the dot test"):
        real_form(transform(0.5), "A", from_complex=True)


@pytest.mark.parametrize(
    ("forward", "backward"),
    [
        (np.cumsum, lambda u: np.cumsum(u[::-1])[::-1]),
        (lambda v: fft.dct(v, norm="ortho"), lambda u: fft.idct(u, norm="ortho")),
        (lambda v: ndimage.gaussian_filter(v, 3),) * 2,
    ],
)
def test_large_float32_operators_pass(forward, backward):
    maps = [lambda v, f=f: f(v.astype(np.float32)) for f in (forward, backward)]
    assert as_operator(pylops.FunctionOperator(*maps, LONG, LONG)).noise > 1e-8
