"""`solve` on images, against CVXPY on the dense matrices of pylops' own operators."""

import cvxpy as cp
import numpy as np
import pylops
import pyproximal
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pylops.signalprocessing import DCT, DWT2D
from scipy import sparse

from benchmarks import images
from splitting import ConvergenceWarning, MajorizedIPADMM, composite, prox, smooth, solve, verify
from splitting.algorithms.auto.images import form
from splitting.algorithms.core.subproblems import LinearSystem
from splitting.operators import spectra
from splitting.operators.solve import TransformPair
from tests.helpers import memory_below

SHAPE = (22, 24)  # just large enough for the iteration on images
SIZE = 22 * 24
G = pylops.Gradient(SHAPE, kind="forward")
BLURRED, NOISY, MASKED = (
    job(SHAPE) for job in (images.defocus, images.denoising, images.inpainting)
)
TRUTH = images.picture(SHAPE).ravel()
COUNTS = np.random.default_rng(0).poisson(3 * BLURRED.X.matvec(TRUTH))


def matrix_of(A):
    kind = complex if np.dtype(A.dtype).kind == "c" else float
    matrix = np.column_stack([A.matvec(unit) for unit in np.eye(A.shape[1], dtype=kind)])
    return np.real_if_close(np.where(np.abs(matrix) > 1e-14, matrix, 0))


def lengths(v, groups):
    parts = cp.reshape(v, (groups, v.size // groups), order="C")
    return cp.sum(
        cp.norm(cp.vstack([cp.real(parts), cp.imag(parts)]) if v.is_complex() else parts, axis=0)
    )


def misfit(job, y):
    return cp.sum_squares(matrix_of(job.X) @ y - job.d) / 2


def optimum(objective, constraints=()):
    return cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL)


def optimum_of(job):
    y = cp.Variable(job.X.shape[1], complex=job.dtype is complex)
    return optimum(misfit(job, y) + job.lam * lengths(matrix_of(job.L) @ y, job.groups))


def solved(problem, **options):
    """A result that the iteration on images reached by itself."""
    result = solve(problem, **options)
    assert result.status == "converged"
    assert result.method.startswith("relaxed ADMM") and "then" not in result.method
    return result


@pytest.mark.parametrize("shape", [(16, 16), (5, 6, 7)])
@pytest.mark.parametrize("make", images.JOBS)
def test_each_job_reaches_cvxpys_optimum_by_either_method(make, shape, monkeypatch):
    job = make(shape)
    best, problem = optimum_of(job), job.problem()
    for small, solver in ((10**6, solve), (0, solved)):
        monkeypatch.setattr(form, "PROBED_LIMIT", small)
        result = solver(problem)
        assert job.objective(problem.variable(result)) == pytest.approx(best, rel=1e-5)
        assert result.objective == pytest.approx(best, rel=1e-5)


def loss(job):
    return smooth.LeastSquares(job.X, job.d)


def tv(weight, y=None):
    return (prox.L21(2, weight), G) if y is None else weight * lengths(matrix_of(G) @ y, 2)


WAVELET, CENTRED, LAPLACIAN = DWT2D(SHAPE, level=2), pylops.Gradient(SHAPE), pylops.Laplacian(SHAPE)
RAYS = sparse.random_array((200, SIZE), density=0.05, rng=np.random.default_rng(0), format="csr")
OPAQUE = pylops.FunctionOperator(RAYS.dot, RAYS.T.dot, *RAYS.shape)
FADE = np.logspace(0, -5, SIZE)
SOFTPLUS = smooth.Function(
    lambda v: np.logaddexp(0, v).sum() - TRUTH @ v, lambda v: 1 / (1 + np.exp(-v)) - TRUTH, 0.25
)
FORMS = {
    "a box": (
        lambda: composite(loss(BLURRED), prox.Box(0.3, 0.8), [tv(0.01)]),
        lambda y: (misfit(BLURRED, y) + tv(0.01, y), [y >= 0.3, y <= 0.8]),
    ),
    "the data as the prox": (
        lambda: composite(prox=prox.SquaredL2(2).shift(NOISY.d), terms=[tv(0.1)]),
        lambda y: (2 * misfit(NOISY, y) + tv(0.1, y),),
    ),
    "the data as a term": (
        lambda: composite(terms=[(prox.SquaredL2().shift(BLURRED.d), BLURRED.X), tv(0.01)]),
        lambda y: (misfit(BLURRED, y) + tv(0.01, y),),
    ),
    "PyProximal's terms": (
        lambda: composite(prox=pyproximal.L2(b=NOISY.d), terms=[(pyproximal.L21(2, 0.1), G)]),
        lambda y: (misfit(NOISY, y) + tv(0.1, y),),
    ),
    "equalities": (
        lambda: composite(terms=[(prox.Box(MASKED.d, MASKED.d), MASKED.X), tv(1)]),
        lambda y: (tv(1, y), [matrix_of(MASKED.X) @ y == MASKED.d]),
    ),
    "Poisson counts": (
        lambda: composite(
            None, prox.NonNegative(), [(prox.KullbackLeibler(COUNTS), BLURRED.X), tv(0.3)]
        ),
        lambda y: (cp.sum(cp.kl_div(COUNTS, matrix_of(BLURRED.X) @ y)) + tv(0.3, y), [y >= 0]),
    ),
    "no terms": (
        lambda: composite(smooth.LeastSquares(MASKED.X @ DCT(SHAPE).H, MASKED.d), prox.L1(0.01)),
        lambda y: (misfit(MASKED, matrix_of(DCT(SHAPE).H) @ y) + 0.01 * cp.norm1(y),),
    ),
    "wavelets and one prox": (
        lambda: composite(loss(MASKED), prox.Box(0, 0.7), [(prox.L1(0.05), WAVELET)]),
        lambda y: (misfit(MASKED, y) + 0.05 * cp.norm1(matrix_of(WAVELET) @ y), [y >= 0, y <= 0.7]),
    ),
    "nearly diagonal derivatives": (
        lambda: composite(
            loss(NOISY), terms=[(prox.L1(0.05), CENTRED), (prox.L1(0.01), LAPLACIAN)]
        ),
        lambda y: (
            misfit(NOISY, y)
            + cp.norm1(np.r_[0.05 * matrix_of(CENTRED), 0.01 * matrix_of(LAPLACIAN)] @ y),
        ),
    ),
    "no structure": (
        lambda: composite(smooth.LeastSquares(OPAQUE, OPAQUE.matvec(NOISY.d)), terms=[tv(0.5)]),
        lambda y: (cp.sum_squares(matrix_of(OPAQUE) @ (y - NOISY.d)) / 2 + tv(0.5, y),),
    ),
    "faint pixels": (
        lambda: composite(smooth.LeastSquares(pylops.Diagonal(FADE), NOISY.d), terms=[tv(0.1)]),
        lambda y: (cp.sum_squares(cp.multiply(FADE, y) - NOISY.d) / 2 + tv(0.1, y),),
    ),
    "no quadratic": (
        lambda: composite(SOFTPLUS, terms=[tv(0.1)]),
        lambda y: (cp.sum(cp.logistic(y)) - TRUTH @ y + tv(0.1, y),),
    ),
}


@pytest.mark.parametrize("name", FORMS)
def test_other_forms_reach_cvxpys_optimum(name):
    build, model = FORMS[name]
    result = solved(problem := build())
    assert result.objective == pytest.approx(optimum(*model(cp.Variable(SIZE))), rel=1e-5)
    assert result.history.residual[-1] == pytest.approx(problem.residual(result), rel=1e-4)
    assert solved(problem, start=result).iterations < max(result.iterations, 10)


@pytest.mark.parametrize("unit", [1e-12, 1e-4, 1e6, 1e12])
@pytest.mark.parametrize("has_loss", [True, False])
def test_units_do_not_matter(unit, has_loss):
    def problem(unit):
        if has_loss:
            return composite(
                smooth.LeastSquares(BLURRED.X, unit * BLURRED.d), terms=[tv(0.01 * unit)]
            )
        return composite(prox=prox.L1(unit).shift(unit * NOISY.d), terms=[tv(unit)])

    assert solved(problem(unit)).objective / unit**2 == pytest.approx(
        solved(problem(1)).objective, rel=2e-5
    )


def test_an_offset_hidden_in_the_objective_does_not_loosen_the_test():
    plain = solved(NOISY.problem()).y
    shifted = solved(composite(smooth.Quadratic(1.0, -NOISY.d - 1e4), terms=[tv(NOISY.lam)])).y
    assert_allclose(shifted - 1e4, plain, atol=1e-4)


@pytest.mark.parametrize("tol", [1e-1, 1e-2, 1e-4, 1e-9])
def test_the_error_follows_the_tolerance(tol):
    best = solved(MASKED.problem(), tol=1e-12).objective
    assert MASKED.objective(solved(MASKED.problem(), tol=tol).y) / best - 1 < min(10 * tol, 0.1)


@pytest.mark.parametrize("hot", [1.0, 1e9])
def test_an_infeasible_pixel_is_found_beside_a_hot_one(hot):
    data, lower, upper = NOISY.d.copy(), np.zeros(SIZE), np.full(SIZE, np.inf)
    data[0], lower[100], upper[100] = hot, 1.0, 0.5
    bounds = [(prox.Box(lower, np.inf), None), (prox.Box(-np.inf, upper), None)]
    problem = composite(smooth.LeastSquares(NOISY.X, data), terms=[tv(0.1), *bounds])
    with pytest.warns(ConvergenceWarning):
        result = solve(problem, max_iter=1500)
    assert result.status == "infeasible" or (hot > 1 and result.status == "max_iter")
    assert len(result.history) == result.iterations <= 1500


def test_an_unbounded_problem_is_handed_over():
    with pytest.warns(ConvergenceWarning, match="unbounded"):
        result = solve(composite(smooth.Linear(np.ones(SIZE)), terms=[tv(1)]))
    assert "relaxed ADMM" in result.method and "then equilibration" in result.method


def test_badly_scaled_columns_go_to_equilibration():
    scales = pylops.Diagonal(np.logspace(-5, 0, SIZE).reshape(SHAPE))
    misfit = smooth.LeastSquares(scales, TRUTH)
    result = solve(composite(misfit, terms=[(prox.NonNegative(), None)], shape=SHAPE))
    assert result.method.startswith("equilibration")
    assert_allclose(scales.matvec(result.y), TRUTH, atol=1e-5)


def single(A, shape):
    """A as an opaque operator that rounds to single precision."""
    kind = np.complex64 if np.dtype(A.dtype).kind == "c" else np.float32
    forward, backward = (
        lambda v, f=f: f(v.astype(kind)).astype(kind) for f in (A.matvec, A.rmatvec)
    )
    op = pylops.FunctionOperator(forward, backward, *A.shape, dtype=kind)
    op.dims = shape
    return op


def test_a_penalty_that_rounding_drowns_is_not_called_converged():
    faint = MASKED._replace(d=1e4 * MASKED.d, L=single(G, SHAPE), lam=1e-4)
    exact = images.mri(SHAPE, lam=1e-8)
    for job in (faint, exact._replace(X=single(exact.X, SHAPE))):
        with pytest.warns(ConvergenceWarning, match="max_iter"):
            solve(job.problem(), max_iter=1500)


def test_a_huge_trend_does_not_hide_the_error():
    noise, curvature = NOISY.d, (prox.L1(1.0), pylops.SecondDerivative(SIZE))
    plain, tilted = (
        composite(smooth.LeastSquares(NOISY.X, d), terms=[curvature])
        for d in (noise, noise + np.linspace(0, 1e7, SIZE))
    )
    assert solve(tilted).objective == pytest.approx(solve(plain).objective, rel=1e-4)


def test_a_faint_slope_along_constants_is_unbounded():
    slope = G.rmatvec(np.random.default_rng(0).uniform(-0.5, 0.5, 2 * SIZE)) + 1e-6
    with pytest.warns(ConvergenceWarning, match="unbounded"):
        solve(composite(smooth.Linear(slope), terms=[(prox.L1(), G)]))


def test_with_a_huge_weight_the_objective_is_that_of_the_image():
    job = images.denoising(SHAPE, lam=1e7)
    result = solved(job.problem())
    assert job.objective(result.y) == pytest.approx(result.objective, rel=1e-4)


def test_spread_weights_get_a_diagonal_metric():
    weights = 10 ** np.random.default_rng(1).uniform(0, 4, SIZE)
    misfit, y = smooth.LeastSquares(NOISY.X, NOISY.d, sample_weight=weights), cp.Variable(SIZE)
    result = solved(composite(misfit, terms=[tv(0.1)]), max_iter=500)
    best = optimum(weights @ cp.square(y - NOISY.d) / 2 + tv(0.1, y))
    assert result.objective == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("scale", [1, 255])
@pytest.mark.parametrize("make", [images.defocus, images.inpainting, images.mri])
def test_single_precision_operators_converge_at_the_default_tol(make, scale):
    job = make((48, 40))
    job = job._replace(d=scale * job.d, lam=scale * job.lam)
    coarse = solved(job._replace(X=single(job.X, job.shape), L=single(job.L, job.shape)).problem())
    assert coarse.objective == pytest.approx(solved(job.problem()).objective, rel=2e-5)


def test_a_real_image_from_complex_data():
    job = images.mri(SHAPE)._replace(L=G, dtype=float)
    assert solved(job.problem()).objective == pytest.approx(optimum_of(job), rel=1e-5)


def test_a_solve_repeats_and_leaves_its_iterates_alone():
    seen, problem = [], BLURRED.problem()
    first = solved(problem, tol=1e-3, callback=seen.append)
    assert_array_equal(solved(problem, tol=1e-3).y, first.y)
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        assert_array_equal(solve(problem, max_iter=5).y, seen[4].y)


def test_ctrl_c_keeps_the_last_image():
    def interrupt(u):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        solve(NOISY.problem(), callback=interrupt)
    assert (caught.value.result.status, caught.value.result.iterations) == ("stopped", 1)


@pytest.mark.parametrize("make", images.JOBS)
def test_a_solve_takes_under_forty_images_of_memory(make):
    solved(make(SHAPE).problem(), tol=1e-2)  # compile
    job = make((256, 256))
    with memory_below(40 * 256**2 * np.dtype(job.dtype).itemsize / 1e6):
        solved(job.problem(), tol=1e-2)


@pytest.mark.parametrize("make", [images.denoising, images.defocus, images.mri])
def test_the_papers_method_solves_by_transforms_and_keeps_its_lemmas(make, monkeypatch):
    job = make(SHAPE)
    with monkeypatch.context() as patch:
        patch.delattr(spectra, "_lanczos")
        solver = MajorizedIPADMM(job.problem())
        result = solver.solve(1e-5)
    assert isinstance(solver.y_step, LinearSystem) and isinstance(
        solver.y_step.solve, TransformPair
    )
    assert result.objective == pytest.approx(solved(job.problem()).objective, rel=1e-3)
    assert verify.certify(MajorizedIPADMM(job.problem(), sigma=0.5), steps=30).ok


def test_spectral_bounds_serve_every_sigma(monkeypatch):
    runs, lanczos = [], spectra._lanczos
    monkeypatch.setattr(spectra, "_lanczos", lambda op: runs.append(op) or lanczos(op))
    weighted = pylops.Diagonal(np.linspace(1, 2, 2 * SIZE)) @ G
    misfit = smooth.LeastSquares(
        pylops.VStack([OPAQUE, pylops.Identity(SIZE)]), np.ones(OPAQUE.shape[0] + SIZE)
    )
    problem = composite(misfit, prox.L1(), [(prox.L1(), weighted)])
    curved, coupled = matrix_of(problem.y.majorant), matrix_of(problem.y.gram)
    for sigma in 10.0 ** np.arange(-3, 5):
        H = curved + matrix_of(MajorizedIPADMM(problem, sigma).S) + sigma * coupled
        top = np.linalg.eigvalsh(0.505 * curved + sigma * coupled)[-1]
        assert top <= H[0, 0] <= 1.2 * top
    assert len(runs) <= 3


def test_a_constant_background_costs_little(rng):
    R = pylops.Restriction(SIZE, rng.choice(SIZE, SIZE // 3, replace=False))

    def inpaint(level):
        fit = smooth.LeastSquares(R, R @ TRUTH + level)
        return solve(composite(fit, terms=[(prox.L21(2, 0.01), G)]), max_iter=10_000)

    assert inpaint(1000).objective == pytest.approx(inpaint(0).objective, rel=1e-5)
