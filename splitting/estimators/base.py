"""What the estimators share: scikit-learn's conventions around a model's fit."""

import inspect
from dataclasses import KW_ONLY, field, make_dataclass
from typing import Any, Self, dataclass_transform

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.special import expit, log_expit
from sklearn import exceptions
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets, type_of_target
from sklearn.utils.validation import check_is_fitted, validate_data

from splitting import models
from splitting._checks import Array, Explicit
from splitting._warnings import ConvergenceWarning, warning_as

type Samples = ArrayLike | sparse.sparray | sparse.spmatrix

SAMPLE_FORMATS = {"accept_sparse": ("csr", "csc"), "dtype": np.float64}  # that need no conversion


class EstimatorConvergenceWarning(ConvergenceWarning, exceptions.ConvergenceWarning):
    """An estimator's solve ended short of its tolerance.

    A filter on the `ConvergenceWarning` of either this library or scikit-learn catches it.
    """


@dataclass_transform(eq_default=False)
def with_constructor[Estimator: BaseEstimator](cls: type[Estimator]) -> type[Estimator]:
    """Give the class a dataclass's constructor, which only stores, as scikit-learn requires.

    It takes the class's annotated attributes, and then the parent's parameters as keywords.

    The class itself must not be a dataclass. Dask identifies and copies one by its fields alone,
    so it would take two estimators that were fitted to different data for the same.
    """
    own = [(name, kind, vars(cls).get(name)) for name, kind in inspect.get_annotations(cls).items()]
    inherited = inspect.signature(cls).parameters.values()
    keywords = [(p.name, p.annotation, field(default=p.default, kw_only=True)) for p in inherited]
    cls.__init__ = vars(make_dataclass(cls.__name__, own + keywords))["__init__"]
    return cls


@with_constructor
class ModelEstimator(BaseEstimator):
    """An estimator that builds a model from its parameters, and solves it."""

    _: KW_ONLY
    penalty_weights: ArrayLike = 1
    fit_intercept: bool = True
    tol: float = 1e-8
    max_iter: int = 50_000

    def fit(self, X: Samples, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the coefficients and the intercept.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n_samples, n_features)
            The samples.
        y : array_like of shape (n_samples,)
            The responses, or the labels of two classes.
        sample_weight : array_like of shape (n_samples,), default=None
            A nonnegative weight on each sample's loss.

        Returns
        -------
        self
            The fitted estimator.
        """
        X, y = self._validated(X, y)
        self._solve(self._model(X, y, sample_weight), y)
        return self

    def _model(self, X: Explicit, y: ArrayLike, sample_weight: ArrayLike | None) -> models.Model:
        raise NotImplementedError

    def _validated(self, X: Samples, y: ArrayLike) -> tuple[Explicit, np.ndarray]:
        is_numeric = isinstance(self, RegressorMixin)
        matrix, target = validate_data(self, X, y, y_numeric=is_numeric, **SAMPLE_FORMATS)
        return matrix, target

    def _store(self, coef: Array, intercept: float, y: np.ndarray) -> None:
        self.coef_: Array = coef
        self.intercept_: float | Array = intercept

    def _options(self, sample_weight: ArrayLike | None) -> dict[str, Any]:
        """The keywords that every model takes."""
        options = {"intercept": self.fit_intercept, "penalty_weights": self.penalty_weights}
        return options | {"sample_weight": sample_weight}

    def _solve(self, model: models.Model, y: np.ndarray) -> None:
        with warning_as(EstimatorConvergenceWarning):
            fit = model.solve(self.tol, max_iter=self.max_iter)
        if fit.status in ("infeasible", "unbounded", "diverged"):
            raise ValueError(f"the fit has no solution: its status is '{fit.status}'")
        self._store_outcome(fit)
        self._store(fit.coef, fit.intercept, y)

    def _store_outcome(self, fit: models.Fit) -> None:
        self.n_iter_, self.status_ = max(fit.iterations, 1), fit.status
        if fit.gap is not None:
            self.dual_gap_ = fit.gap

    def _scores(self, X: Samples) -> Array:
        check_is_fitted(self, "coef_")
        matrix = validate_data(self, X, reset=False, **SAMPLE_FORMATS)
        return np.asarray(matrix @ self.coef_.ravel() + self.intercept_)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


class Regressor(RegressorMixin, ModelEstimator):
    """A linear estimator of a numeric response."""

    def predict(self, X: Samples) -> Array:
        """Predict the response of each sample.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        ndarray of shape (n_samples,)
            The predictions Xw + w₀.
        """
        return self._scores(X)


class Classifier(ClassifierMixin, ModelEstimator):
    """A linear estimator of the log-odds of two classes."""

    def _validated(self, X: Samples, y: ArrayLike) -> tuple[Explicit, np.ndarray]:
        matrix, labels = super()._validated(X, y)
        check_classification_targets(labels)
        if (kind := type_of_target(labels, input_name="y")) != "binary":
            raise ValueError(f"Only binary classification is supported. The type of y is {kind}.")
        return matrix, labels

    def _store(self, coef: Array, intercept: float, y: np.ndarray) -> None:
        self.classes_ = np.unique(y)
        self.coef_, self.intercept_ = coef[None], np.array([intercept])

    def decision_function(self, X: Samples) -> Array:
        """Compute the log-odds of the class `classes_[1]`.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        ndarray of shape (n_samples,)
            The log-odds Xw + w₀.
        """
        return self._scores(X)

    def predict_proba(self, X: Samples) -> Array:
        """Estimate the probability of each class.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        ndarray of shape (n_samples, 2)
            The probabilities, in the order of `classes_`.
        """
        scores = self._scores(X)
        return np.column_stack([expit(-scores), expit(scores)])

    def predict_log_proba(self, X: Samples) -> Array:
        """Estimate the logarithm of the probability of each class.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        ndarray of shape (n_samples, 2)
            The logarithms, which are finite even where a probability rounds to 0.
        """
        scores = self._scores(X)
        return np.column_stack([log_expit(-scores), log_expit(scores)])

    def predict(self, X: Samples) -> np.ndarray:
        """Predict the class of each sample.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        ndarray of shape (n_samples,)
            The likelier label of `classes_`.
        """
        is_positive = self._scores(X) > 0
        return np.asarray(self.classes_[is_positive.astype(int)])

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags
