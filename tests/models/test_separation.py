"""A logistic model is `converged` only if it has a minimiser, as a plain linear programme tells."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from splitting import ConvergenceWarning, models
from splitting.estimators import FusedLassoLogistic
from splitting.models import separation
from tests.helpers import classification

LINE, SIDES = [[-2.0], [-1.0], [1.0], [2.0]], [0, 0, 1, 1]


def is_separated(margins, constraints):
    """Whether the sum of the margins can be positive, with each of them in [0, 1]."""
    rows = np.vstack([margins, -margins, -constraints])
    bounds = np.arange(len(rows)) < len(margins)
    return -linprog(-margins.sum(axis=0), rows, bounds, bounds=(None, None)).fun > 0.5


def random_case(seed):
    """A model in awkward units, and whether it is separated. Small integers make many ties."""
    rng = np.random.default_rng(seed)
    X = rng.integers(-2, 3, (24, 5)).astype(float)
    b = np.where(
        X @ rng.integers(-2, 3, 5) + rng.choice([0.01, 2]) * rng.normal(size=24) > 0, 1, -1
    )
    weights, units = 1.0 * (rng.random(5) < 0.2), 2.0 ** rng.integers(-20, 20, 5)
    free, D = np.eye(5)[:, weights == 0], np.zeros((0, 5))
    shifted = X + 10.0 ** rng.integers(0, 9, 5)
    if seed % 4 == 0:
        data = sparse.csr_array(X * units)
        model = models.fused_logistic(data, b, 0.01, penalty_weights=weights * units)
    elif seed % 4 == 1:
        model, free = models.fused_logistic(shifted, b, 0, 0.05), np.ones((5, 1))
    elif seed % 4 == 2:
        D = rng.integers(-1, 2, (2, 5))
        model = models.constrained_logistic(shifted, b, 0.01, D, -0.5, penalty_weights=weights)
    else:
        model = models.sparse_group_logistic(shifted * units, b, range(5), 0, 0.01, weights * units)
    margins = b[:, None] * np.column_stack([X @ free, np.ones(24)])
    return model, is_separated(margins, np.column_stack([D @ free, np.zeros(len(D))]))


@pytest.mark.filterwarnings("ignore:.*there is no minimiser")
def test_the_status_agrees_with_a_linear_programme():
    cases = [random_case(seed) for seed in range(80)]
    expected = ["max_iter" if separated else "converged" for _, separated in cases]
    assert [model.solve().status for model, _ in cases] == expected
    assert 15 < expected.count("converged") < 65


def test_only_the_unpenalised_end_of_a_path_has_no_minimiser():
    with pytest.warns(ConvergenceWarning, match="no minimiser"):
        path = models.fused_logistic(LINE, SIDES, 1).path([0.1, 1e-9, 0])
    assert path.statuses == ("converged", "converged", "max_iter")


def test_an_estimator_warns_and_still_predicts():
    with pytest.warns(ConvergenceWarning, match="no minimiser"):
        fitted = FusedLassoLogistic(0).fit(LINE, SIDES)
    assert fitted.status_ == "max_iter" and fitted.score(LINE, SIDES) == 1


def test_a_constraint_that_bars_the_direction_restores_a_minimiser():
    fit = models.constrained_logistic(LINE, SIDES, 0, [[-1], [1]], [-3, -np.inf]).solve()
    assert fit.status == "converged" and fit.coef == pytest.approx([3], rel=1e-5)


def test_a_sample_of_no_weight_does_not_count():
    X, b = [*LINE, [3.0]], [*SIDES, 0]
    assert models.fused_logistic(X, b, 0).solve().status == "converged"
    with pytest.warns(ConvergenceWarning, match="no minimiser"):
        models.fused_logistic(X, b, 0, sample_weight=[1, 1, 1, 1, 0]).solve()


def test_one_sample_in_the_category_that_has_no_column(rng):
    X, b = classification(rng, 2000, 3)
    category = np.append(0, rng.integers(1, 3, 1999))
    coded = np.column_stack([X, category == 1, category == 2])
    with pytest.warns(ConvergenceWarning, match="no minimiser"):
        models.fused_logistic(coded, b, 0).solve()


def test_ordinary_data_needs_no_linear_programme(rng, monkeypatch):
    monkeypatch.delattr(separation, "linprog")
    X, b = classification(rng, 2000, 6)
    coded = np.column_stack([X, np.eye(3)[rng.integers(0, 3, 2000)]])  # these sum to the intercept
    assert models.fused_logistic(coded, b, 0).solve().status == "converged"
    assert models.constrained_logistic(X, b, 0, np.eye(6), 0).solve().status == "converged"


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
def test_shifts_of_the_columns_and_the_response_change_only_the_intercept(rng, layout):
    X = np.round(rng.normal(size=(40, 6)), 0)
    y = X[:, 0] - X[:, 1] + rng.integers(-2, 3, 40)

    def fits(X, y):
        lasso = models.sparse_group_lasso(X, y, np.arange(6) // 2, 1, 1, intercept=True)
        return lasso.solve(), models.fused_logistic(X, y > np.median(y), 0.01, 0.01).solve()

    for near, far in zip(fits(X, y), fits(layout(X + 1e8), y + 1e8), strict=True):
        assert far.status == "converged" and far.coef == pytest.approx(near.coef, abs=1e-5)
