import io

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from splitting import MajorizedIPADMM, models, plot, verify
from tests.helpers import classification

MODEL = models.fused_logistic(*classification(np.random.default_rng(0)), 0.02)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def legend(ax):
    ax.figure.savefig(io.BytesIO())
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_residual_curves_keep_names_as_text():
    result, names = MajorizedIPADMM(MODEL.problem).solve(), ["_hidden", r"$\nonsense$"]
    ax = plot.residuals(dict.fromkeys(names, result), title=names[1])
    assert legend(ax) == names
    assert_allclose(ax.lines[0].get_ydata(), result.history.residual)


def test_the_lyapunov_plot_fits_the_rate():
    solver = MajorizedIPADMM(MODEL.problem, 1.0)
    fitted = float(legend(plot.lyapunov(solver, steps=400))[1].split()[1])
    assert fitted == pytest.approx(verify.linear_rate(solver).predicted ** 2, abs=0.01)


@pytest.mark.filterwarnings("ignore::splitting.ConvergenceWarning")
def test_the_map_marks_unfinished_runs():
    ax = plot.sigma_tau_map(
        lambda s, t: MajorizedIPADMM(MODEL.problem, s, t).solve(max_iter=200), [0.1, 1e4], [1.0]
    )
    done, unfinished = (text.get_text() for text in ax.texts)
    assert done.isdigit() and unfinished == "max_iter"


def test_a_path_lists_the_largest_coefficient_first():
    path = MODEL.path(count=4)
    assert legend(plot.path(path, list("abcdef")))[0] == "abcdef"[abs(path.coefs[-1]).argmax()]
