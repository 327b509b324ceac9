import io
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from splitting import MajorizedIPADMM, models, plot, verify
from splitting.algorithms.core.result import History
from splitting.experiments.comparison import compare
from splitting.verify.proof.result import Proof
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


def with_residuals(*residuals):
    result, ones = MajorizedIPADMM(MODEL.problem).solve(), np.ones(len(residuals))
    return replace(result, history=History(np.array(residuals), ones, ones.cumsum()))


def test_many_curves_all_look_different():
    ax = plot.residuals(dict.fromkeys(map(str, range(35)), with_residuals(1.0, 0.1)))
    assert len({(line.get_color(), str(line._dash_pattern)) for line in ax.lines}) == 35


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("residuals", [(), (0.0,), (1.0, 1e-30, 0.0)])
def test_zero_residuals_stay_in_view_and_an_empty_history_is_listed(residuals):
    results = {"a": with_residuals(*residuals)}
    figure = plot.side_by_side(results, {"a": 0.5}, pyplot.subplots(1, 2)[1])
    for ax in (plot.residuals(results), figure.axes[1]):
        assert legend(ax) == ["a"]
        drawn, (bottom, _) = ax.lines[0].get_ydata(), ax.get_ylim()
        assert len(drawn) == len(residuals) and all(drawn >= bottom) and all(np.diff(drawn) <= 0)


def test_a_comparison_shows_iterations_and_seconds_and_marks_unfinished_runs():
    slow = partial(MajorizedIPADMM, sigma=1e4)
    runs = compare(MODEL.problem, {"_a": MajorizedIPADMM, r"$\b$": slow}, max_iter=200)
    figure = runs.plot(title=r"$\nonsense$")
    figure.savefig(io.BytesIO())
    assert [text.get_text() for text in figure.legends[0].texts] == ["_a", r"$\b$ (max_iter)"]
    left, right = figure.axes
    assert left.get_shared_y_axes().joined(left, right)
    assert [line.get_marker() for line in right.lines] == ["o", "x"]
    for result, by_step, by_time in zip(runs.values(), left.lines, right.lines, strict=True):
        assert by_step.get_xdata()[-1] == result.iterations
        assert by_step.get_color() == by_time.get_color()
        assert_allclose(by_time.get_ydata(), result.history.residual)
        assert all(by_time.get_xdata() > result.history.time)  # by the set-up


def test_runs_of_very_different_lengths_get_a_log_axis():
    for length, scale in ((10, "linear"), (100, "log")):
        results = {"short": with_residuals(1.0), "long": with_residuals(*np.ones(length))}
        figure = plot.side_by_side(results, dict.fromkeys(results, 0.0))
        assert [ax.get_xscale() for ax in figure.axes] == [scale, scale]


def test_a_comparison_needs_two_axes():
    with pytest.raises(TypeError, match="axes must be a pair"):
        compare(MODEL.problem, [MajorizedIPADMM]).plot(pyplot.subplots()[1])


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


def marked(ax):
    return dict(zip(legend(ax), (line.get_xydata().tolist() for line in ax.lines), strict=True))


def test_a_region_puts_each_verdict_at_its_point_with_its_own_shape():
    def attempt(x, y):
        return Proof("proved" if x < y else "unknown" if x == y else "refuted")

    text = r"$\nonsense$"
    ax = plot.region(attempt, [1, 2], [0.5, 2], title=text, labels=(text, "_" + text))
    assert marked(ax) == {"proved": [[1, 2]], "refuted": [[1, 0.5], [2, 0.5]], "unknown": [[2, 2]]}
    assert len({line.get_marker() for line in ax.lines}) == 3
    assert (ax.get_xlabel(), ax.get_ylabel()) == (text, "_" + text)


def test_a_region_of_one_parameter_ends_at_the_golden_ratio():
    def attempt(tau):
        return verify.discover(partial(MajorizedIPADMM, tau=tau, check=False))

    given = pyplot.subplots()[1]
    assert plot.region(attempt, [1.6, 1.7], ax=given, labels="step") is given
    assert marked(given) == {"proved": [[1.6, 0]], "unknown": [[1.7, 0]]}
    assert given.get_xlabel() == "step"


def test_a_region_passes_counts_as_integers_and_decimals_without_rounding_noise():
    seen = []
    plot.region(lambda *point: seen.append(point) or Proof("unknown"), [0.1 + 0.2], range(1, 3))
    assert repr(seen) == "[(0.3, 1), (0.3, 2)]"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"attempt": 3}, "attempt must be a function"),
        ({"xs": []}, "xs must have at least one entry"),
        ({"ys": [1, np.nan]}, "ys contains NaN"),
        ({"labels": ("a", "b")}, "one name for each parameter: 1, not 2"),
        ({"ys": [1], "labels": "ab"}, "one name for each parameter: 2, not 1"),
        ({"labels": 3}, "labels must be a string"),
        ({"ax": "left"}, "ax must be matplotlib axes"),
        ({"attempt": lambda x: True}, r"attempt\(1.5\) must return a Proof, got bool"),
    ],
)
def test_a_region_checks_its_arguments_before_any_work(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        plot.region(**{"attempt": lambda *_: pytest.fail("it ran"), "xs": [1.5]} | arguments)
    assert not pyplot.get_fignums()
