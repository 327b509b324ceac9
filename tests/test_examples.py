"""The worked examples, on problems with published optima or a known truth."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
from scipy import ndimage
from sklearn.covariance import graphical_lasso

from examples.draw_gallery import draw
from examples.quadratic_program import quadratic_program
from examples.semidefinite_program import semidefinite_program
from splitting import SGSIPADMM, solve
from tests import data
from tests.helpers import minimum

QPS = "HS21 HS35 HS76 HS118 GENHS28 LOTSCHD QAFIRO QPCBLEND QSC205"
QPS += " QSCSD1 DUAL1 PRIMAL1 CVXQP1_S MOSARQP2 AUG3DCQP QE226 QSCRS8 DUALC1 DUALC8 PRIMALC2"
QPS += " PRIMALC5 QSCTAP1 QBANDM QSHIP04S QPCBOEI1 CONT-050 QSCAGR25 QSTANDAT QSCSD6"


@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("quadratic_program", "[0.25 0.75"),
        ("semidefinite_program", "objective 2.23606"),
        ("matrix_game", "[0.25 0.5  0.25]"),
        ("geometric_median", "[1. 2.]"),
    ],
)
def test_the_examples_run(name, printed, capsys):
    runpy.run_path(str(Path(__file__).parents[1] / "examples" / f"{name}.py"), run_name="__main__")
    assert printed in capsys.readouterr().out


@pytest.mark.parametrize("name", QPS.split())
def test_maros_meszaros(name):
    arguments, constant, optimum = data.qp(name)
    result = solve(quadratic_program(*arguments))
    assert abs(result.objective + constant - optimum) <= 1e-5 * (1 + abs(optimum))


@pytest.mark.parametrize("name", ["theta1", "theta2", "mcp100"])
def test_sdplib(name):
    arguments, optimum = data.sdp(name)
    result = SGSIPADMM(semidefinite_program(*arguments)).solve(tol=1e-7)
    assert abs(result.objective - optimum) <= 1e-5 * (1 + abs(optimum))


@pytest.mark.parametrize("nonnegative", [False, True])
def test_lovasz_number_with_one_triangle_of_each_matrix(nonnegative):
    edges = [np.outer(e, np.roll(e, 1)).ravel() for e in np.eye(5)]
    F, C = np.array([np.eye(5).ravel(), *edges]), 2 * np.tri(5) - np.eye(5)
    result = SGSIPADMM(semidefinite_program(C, F, np.eye(6)[0], nonnegative)).solve(tol=1e-8)
    assert result.objective == pytest.approx(np.sqrt(5))


def test_the_doubly_nonnegative_variant(rng):
    C, Y = (C := rng.normal(size=(6, 6))) + C.T, cp.Variable((6, 6), PSD=True)
    F = np.array([np.diag(unit).ravel() for unit in np.eye(6)])
    plain, nonnegative = (
        SGSIPADMM(semidefinite_program(C, F, np.ones(6), flag)).solve(1e-8)
        for flag in (False, True)
    )
    assert nonnegative.objective == pytest.approx(
        -minimum(-cp.trace(C @ Y), [cp.diag(Y) == 1, Y >= 0])
    )
    assert nonnegative.objective < plain.objective - 0.1


@pytest.fixture
def gallery(tmp_path, capsys):
    """Run a script of the gallery as its picture is drawn, and give its variables."""

    def run(name):
        script = SimpleNamespace(**draw(name, tmp_path))
        (line,) = capsys.readouterr().out.splitlines()
        assert script.result.status == "converged"
        assert line.startswith("converged: ")
        assert (tmp_path / f"{name}.png").exists()
        return script

    return run


def error(estimate, truth):
    return np.linalg.norm(estimate - truth) / np.linalg.norm(truth)


def test_denoising_beats_any_gaussian_filter(gallery):
    s = gallery("denoising")
    filtered = (ndimage.gaussian_filter(s.noisy, width) for width in np.arange(0, 3, 0.1))
    assert error(s.restored, s.truth) < min(error(image, s.truth) for image in filtered)


def test_deblurring_sharpens_more_than_the_dark_border(gallery):
    s, inside = gallery("deblurring"), np.s_[8:-8, 8:-8]
    before, after = (error(image[inside], s.truth[inside]) for image in (s.blurred, s.restored))
    assert after < 0.75 * before


def test_inpainting_fills_in_the_missing_pixels(gallery):
    s = gallery("inpainting")
    missing = s.truth[~s.is_known]
    assert error(s.restored[~s.is_known], missing) < 0.5 * error(missing.mean(), missing)


def test_mri_recovers_modulus_and_phase(gallery):
    s = gallery("mri")
    assert s.kept.size < 0.16 * s.truth.size
    assert error(s.restored, s.truth) < 0.05 < 0.25 < error(s.zero_filled, s.truth)


def test_robust_pca_recovers_the_matrix_and_the_outliers(gallery):
    s = gallery("robust_pca")
    assert s.rank == np.linalg.matrix_rank(s.truth) == 4
    assert s.observed - s.low_rank == pytest.approx(s.outliers, abs=1e-4)


def test_the_graphical_lasso_recovers_the_graph_and_agrees_with_scikit_learn(gallery):
    s = gallery("graphical_lasso")
    assert np.array_equal(abs(s.precision) > 1e-4, s.truth != 0)
    assert s.precision == pytest.approx(
        graphical_lasso(s.C, 0.25, tol=1e-6, enet_tol=1e-9)[1], abs=1e-4
    )
