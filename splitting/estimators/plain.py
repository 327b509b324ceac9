"""One estimator for each model of `splitting.models`."""

import numpy as np
from numpy.typing import ArrayLike

from splitting import models
from splitting._checks import Explicit
from splitting.estimators.base import Classifier, Regressor, with_constructor
from splitting.operators.convert import OperatorLike
from splitting.prox.groups import Groups, GroupsLike


@with_constructor
class FusedLassoLogistic(Classifier):
    """Binary logistic regression with an ℓ1 penalty, or with the fused Lasso penalty.

    It fits `models.fused_logistic`, which minimises::

        (1/N) Σᵢ log(1 + exp(−yᵢ(⟨Xᵢ, w⟩ + w₀))) + lam1·‖w‖₁ + lam2·Σⱼ |wⱼ₊₁ − wⱼ|

    Parameters
    ----------
    lam1 : float, default=0.01
        The weight of the ℓ1 term.
    lam2 : float, default=0.0
        The weight of the fusion term, which draws neighbouring coefficients together.
    penalty_weights : float or array_like of shape (n_features,), default=1
        A nonnegative factor on the ℓ1 term for each feature.
    fit_intercept : bool, default=True
        Whether to fit the intercept w₀, which is never penalised.
    tol : float, default=1e-8
        The tolerance of `Model.solve`.
    max_iter : int, default=50000
        The most iterations of `Model.solve`.

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
        The labels. The second counts as +1.
    coef_ : ndarray of shape (1, n_features)
        The coefficients w, with exact zeros.
    intercept_ : ndarray of shape (1,)
        The intercept w₀.
    n_iter_ : int
        The iterations of the solve, and at least 1.
    status_ : Status
        Why the solve ended.

    Examples
    --------
    >>> from splitting.estimators import FusedLassoLogistic
    >>> X = [[2, 1, 0], [1, 2, 1], [1, -1, 1], [-1, -2, 0], [-2, -1, 1], [0, 1, -1]]
    >>> y = [1, 1, 1, 0, 0, 0]
    >>> FusedLassoLogistic(lam1=0.1, lam2=0.1).fit(X, y).predict([[1, 1, 1], [-1, -1, 0]])
    array([1, 0])
    """

    lam1: float = 0.01
    lam2: float = 0.0

    def _model(self, X: Explicit, y: ArrayLike, sample_weight: ArrayLike | None) -> models.Model:
        return models.fused_logistic(X, y, self.lam1, self.lam2, **self._options(sample_weight))


@with_constructor
class ConstrainedLogistic(Classifier):
    """Binary ℓ1 logistic regression under linear inequality constraints.

    It fits `models.constrained_logistic`, which minimises::

        (1/N) Σᵢ log(1 + exp(−yᵢ(⟨Xᵢ, w⟩ + w₀))) + lam·‖w‖₁   subject to   Dw ≥ d

    Parameters
    ----------
    lam : float, default=0.01
        The weight of the ℓ1 term.
    D : array_like, sparse matrix or linear operator, default=None
        One row for each constraint. By default there are none.
    d : float or array_like, default=0
        The lower bounds. An entry −inf means that the row has none.
    penalty_weights : float or array_like of shape (n_features,), default=1
        A nonnegative factor on the ℓ1 term for each feature.
    fit_intercept : bool, default=True
        Whether to fit the intercept w₀, which is never penalised.
    tol : float, default=1e-8
        The tolerance of `Model.solve`.
    max_iter : int, default=50000
        The most iterations of `Model.solve`.

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
        The labels. The second counts as +1.
    coef_ : ndarray of shape (1, n_features)
        The coefficients w, with exact zeros.
    intercept_ : ndarray of shape (1,)
        The intercept w₀.
    n_iter_ : int
        The iterations of the solve, and at least 1.
    status_ : Status
        Why the solve ended.

    Examples
    --------
    >>> from splitting.estimators import ConstrainedLogistic
    >>> X = [[2, 1, 0], [1, 2, 1], [1, -1, 1], [-1, -2, 0], [-2, -1, 1], [0, 1, -1]]
    >>> y = [1, 1, 1, 0, 0, 0]
    >>> fitted = ConstrainedLogistic(lam=0.2, D=[[0, 1, 0]], d=1).fit(X, y)
    >>> print(fitted.coef_[0, 1].round(4))
    1.0
    """

    lam: float = 0.01
    D: OperatorLike | None = None
    d: ArrayLike = 0

    def _model(self, X: Explicit, y: ArrayLike, sample_weight: ArrayLike | None) -> models.Model:
        if self.D is None and np.any(self.d):
            raise ValueError("d is given without D")
        D = np.zeros((1, X.shape[1])) if self.D is None else self.D
        options = self._options(sample_weight)
        return models.constrained_logistic(X, y, self.lam, D, self.d, **options)


@with_constructor
class SparseGroupLasso(Regressor):
    """Least squares with an ℓ1 term and a norm for each group of features.

    It fits `models.sparse_group_lasso`, which minimises::

        ½‖Xw + w₀ − y‖² + lam1·‖w‖₁ + lam2·Σ_G weights_G·‖w_G‖

    The loss is a sum, not a mean, so the `alpha` of scikit-learn's `Lasso` is lam1 / n_samples.

    Parameters
    ----------
    groups : array_like or list of array_like, default=None
        One label for each feature, or a list of index arrays, which may overlap. By default each
        feature is a group.
    lam1 : float, default=1.0
        The weight of the ℓ1 term.
    lam2 : float, default=1.0
        The weight of the group term.
    weights : float or array_like, default=None
        The factor weights_G of each group. The default is the square root of its size.
    penalty_weights : float or array_like of shape (n_features,), default=1
        A nonnegative factor on the ℓ1 term for each feature.
    fit_intercept : bool, default=True
        Whether to fit the intercept w₀, which is never penalised.
    tol : float, default=1e-8
        The tolerance of `Model.solve`.
    max_iter : int, default=50000
        The most iterations of `Model.solve`.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The coefficients w, with exact zeros.
    intercept_ : float
        The intercept w₀.
    dual_gap_ : float
        The duality gap, which bounds the error of the objective.
    n_iter_ : int
        The iterations of the solve, and at least 1.
    status_ : Status
        Why the solve ended.

    Examples
    --------
    >>> from splitting.estimators import SparseGroupLasso
    >>> lasso = SparseGroupLasso([0, 0, 1], lam1=0, lam2=1, weights=1, fit_intercept=False)
    >>> lasso.fit([[1, 0, 0], [0, 1, 0], [0, 0, 1]], [3, 4, 0.5]).coef_.round(4)
    array([2.4, 3.2, 0. ])
    """

    groups: GroupsLike | None = None
    lam1: float = 1.0
    lam2: float = 1.0
    weights: ArrayLike | None = None

    def _model(self, X: Explicit, y: ArrayLike, sample_weight: ArrayLike | None) -> models.Model:
        penalty = _groups_of(self.groups, X), self.lam1, self.lam2, self.weights
        return models.sparse_group_lasso(X, y, *penalty, **self._options(sample_weight))


@with_constructor
class SparseGroupLogistic(Classifier):
    """Binary logistic regression with an ℓ1 term and a norm for each group of features.

    It fits `models.sparse_group_logistic`, which minimises::

        (1/N) Σᵢ log(1 + exp(−yᵢ(⟨Xᵢ, w⟩ + w₀))) + lam1·‖w‖₁ + lam2·Σ_G weights_G·‖w_G‖

    Parameters
    ----------
    groups : array_like or list of array_like, default=None
        One label for each feature, or a list of index arrays, which may overlap. By default each
        feature is a group.
    lam1 : float, default=0.01
        The weight of the ℓ1 term.
    lam2 : float, default=0.01
        The weight of the group term.
    weights : float or array_like, default=None
        The factor weights_G of each group. The default is the square root of its size.
    penalty_weights : float or array_like of shape (n_features,), default=1
        A nonnegative factor on the ℓ1 term for each feature.
    fit_intercept : bool, default=True
        Whether to fit the intercept w₀, which is never penalised.
    tol : float, default=1e-8
        The tolerance of `Model.solve`.
    max_iter : int, default=50000
        The most iterations of `Model.solve`.

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
        The labels. The second counts as +1.
    coef_ : ndarray of shape (1, n_features)
        The coefficients w, with exact zeros.
    intercept_ : ndarray of shape (1,)
        The intercept w₀.
    n_iter_ : int
        The iterations of the solve, and at least 1.
    status_ : Status
        Why the solve ended.

    Examples
    --------
    >>> from splitting.estimators import SparseGroupLogistic
    >>> X = [[2, 1, 0], [1, 2, 1], [1, -1, 1], [-1, -2, 0], [-2, -1, 1], [0, 1, -1]]
    >>> y = [1, 1, 1, 0, 0, 0]
    >>> SparseGroupLogistic([0, 0, 1], lam1=0.05, lam2=0.2).fit(X, y).coef_ != 0
    array([[ True,  True, False]])
    """

    groups: GroupsLike | None = None
    lam1: float = 0.01
    lam2: float = 0.01
    weights: ArrayLike | None = None

    def _model(self, X: Explicit, y: ArrayLike, sample_weight: ArrayLike | None) -> models.Model:
        penalty = _groups_of(self.groups, X), self.lam1, self.lam2, self.weights
        return models.sparse_group_logistic(X, y, *penalty, **self._options(sample_weight))


def _groups_of(groups: GroupsLike | None, X: Explicit) -> Groups:
    parsed = Groups.parse(np.arange(X.shape[1]) if groups is None else groups)
    parsed.check_size(X.shape[1], "a row of X")
    return parsed
