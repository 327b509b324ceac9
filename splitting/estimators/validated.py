"""Estimators that cross-validate lam1 and lam2, with one path for each fold and mixing ratio."""

import inspect
from collections.abc import Iterable
from dataclasses import KW_ONLY
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import is_classifier
from sklearn.metrics import check_scoring
from sklearn.model_selection import BaseCrossValidator, check_cv
from sklearn.utils import indexable
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from splitting import _checks
from splitting._checks import Array
from splitting._warnings import warn
from splitting.estimators import base
from splitting.estimators.folds import Fold, FoldScores, Scorer, Scoring, Training, score_folds
from splitting.estimators.plain import FusedLassoLogistic, SparseGroupLasso
from splitting.models.base import lambda_grid
from splitting.prox.groups import GroupsLike
from splitting.smooth.rows import sample_weights

Metadata = dict[str, Any]


@base.with_constructor
class _CrossValidated(base.ModelEstimator):
    """The penalty has lam1 = λ·l1_ratio and lam2 = λ·(1 − l1_ratio)."""

    _: KW_ONLY
    l1_ratio: ArrayLike = 0.5
    lambdas: ArrayLike | None = None
    count: int = 20
    ratio: float = 1e-2
    cv: int | BaseCrossValidator | Iterable[Fold] | None = None
    scoring: str | Scorer | None = None
    n_jobs: int | None = None

    __metadata_request__fit = {"groups": False}  # noqa: RUF012  (only the splitter asks for them)

    def _plain(self, lam1: float, lam2: float) -> base.ModelEstimator:
        """The estimator with these weights, and the same other parameters."""
        raise NotImplementedError

    def _shared(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in base.ModelEstimator().get_params()}

    def fit(
        self,
        X: base.Samples,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        **params: object,
    ) -> Self:
        """Choose the penalty weights by cross-validation, and then fit all the data.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n_samples, n_features)
            The samples.
        y : array_like of shape (n_samples,)
            The responses, or the labels of two classes.
        sample_weight : array_like of shape (n_samples,), default=None
            A nonnegative weight on each sample's loss, and on its score.
        groups : array_like of shape (n_samples,), default=None
            Labels of the samples for the splitter, as in `GridSearchCV`.
        **params : dict
            Other metadata for the splitter or the scorer, if metadata routing is enabled.

        Returns
        -------
        self
            The fitted estimator.
        """
        matrix, target = self._validated(X, y)
        X, y = indexable(X, y)
        weights = None if sample_weight is None else sample_weights(sample_weight, target.size)
        if weights is not None:
            is_series = hasattr(sample_weight, "iloc")  # whose index a scorer may read
            params["sample_weight"] = sample_weight if is_series else weights
        if groups is not None:
            params["groups"] = groups
        ratios, scorer = self._ratios(), self._scorer()
        is_weighted, for_splitter, for_scorer = self._routed(params, scorer)
        data = Training(matrix, target, weights if is_weighted else None)
        folds = self._folds(X, y, for_splitter)
        lambdas = np.array([self._lambdas(data, ratio) for ratio in ratios])

        tasks = [
            (self._plain(ratio, 1 - ratio), own, fold)
            for ratio, own in zip(ratios.tolist(), lambdas, strict=True)
            for fold in folds
        ]
        results = score_folds(tasks, data, Scoring(scorer, X, y, for_scorer), self.n_jobs)
        _warn_of_faults(results)
        scores = np.array([result.scores for result in results])
        scores = scores.reshape(ratios.size, len(folds), -1).swapaxes(1, 2)
        means = scores.mean(axis=2)

        best = 0 if np.isnan(means).all() else np.nanargmax(means)
        row, column = np.unravel_index(best, means.shape)
        lam, ratio = float(lambdas[row, column]), float(ratios[row])
        lam1, lam2 = lam * ratio, lam * (1 - ratio)
        self._solve(data.model(self._plain(lam1, lam2)), target)
        self.l1_ratios_, self.lambdas_, self.scores_ = ratios, lambdas, scores
        self.l1_ratio_, self.lambda_, self.lam1_, self.lam2_ = ratio, lam, lam1, lam2
        self.best_score_ = float(means[row, column])
        if self.scoring is None and is_classifier(self) and not self.coef_.any():
            advice = 'with a rare class, try scoring="neg_log_loss"'
            warn(f"no λ is more accurate than the empty model; {advice}", UserWarning)
        return self

    def get_metadata_routing(self) -> MetadataRouter:
        """Say where `fit` sends its metadata, if scikit-learn's metadata routing is enabled.

        Returns
        -------
        sklearn.utils.metadata_routing.MetadataRouter
            This estimator's own requests, and those of its splitter and its scorer.
        """
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        router.add(
            splitter=self.cv, method_mapping=MethodMapping().add(caller="fit", callee="split")
        )
        to_score = MethodMapping().add(caller="fit", callee="score")
        return router.add(scorer=self._scorer(), method_mapping=to_score)

    def _routed(self, params: Metadata, scorer: Scorer) -> tuple[bool, Metadata, Metadata]:
        """Whether the fits take the weights, what the splitter gets, and what the scorer gets."""
        if _is_routing():
            routed = process_routing(self, "fit", **params)
            request = self._get_metadata_request().fit.requests["sample_weight"]
            return request is not False, routed.splitter.split, routed.scorer.score
        groups, weights = params.pop("groups", None), params.pop("sample_weight", None)
        if params:
            needed = "sklearn.set_config(enable_metadata_routing=True)"
            raise TypeError(f"fit takes {', '.join(params)} only after {needed}")
        if weights is not None and not _takes_weights(scorer):
            warn("scoring takes no sample_weight, so the folds are scored without it", UserWarning)
            weights = None
        return True, {"groups": groups}, {} if weights is None else {"sample_weight": weights}

    def _folds(self, X: base.Samples, y: ArrayLike, metadata: Metadata) -> list[Fold]:
        if np.iterable(self.cv) and hasattr(self.cv, "__len__") and any(map(np.isscalar, self.cv)):
            raise ValueError(
                "cv must be a count, a splitter or a list of (train, test) indices; for one fold "
                "label a sample, use sklearn.model_selection.PredefinedSplit"
            )
        splitter = check_cv(self.cv, y, classifier=is_classifier(self))
        if not (folds := list(splitter.split(X, y, **metadata))):
            raise ValueError("cv gives no folds; a generator of splits serves only one fit")
        return folds

    def _ratios(self) -> Array:
        ratios = _checks.parameter(self.l1_ratio, "l1_ratio").ravel()
        if not ratios.size or ratios.min() < 0 or ratios.max() > 1:
            raise ValueError(f"l1_ratio must be one or more numbers in [0, 1], got {self.l1_ratio}")
        return ratios.copy()

    def _lambdas(self, data: Training, ratio: float) -> Array:
        """The values of lam1 + lam2 for this mixing ratio. A model's own λ is lam1, unless 0."""
        if isinstance(self.lambdas, int | np.integer):
            raise ValueError("lambdas must be a list of values; for their number, use count")
        model = data.model(self._plain(ratio, 1 - ratio))
        lambdas = lambda_grid(model, self.lambdas, self.count, self.ratio)
        return lambdas / (ratio or 1.0) if self.lambdas is None else lambdas

    def _scorer(self) -> Scorer:
        if not (self.scoring is None or isinstance(self.scoring, str) or callable(self.scoring)):
            raise TypeError(f"scoring must be one name or callable, got {self.scoring!r}")
        plain = self._plain(1.0, 1.0)
        if self.scoring is None and _is_routing():  # it is `score`, weighted unless told otherwise
            request = self._get_metadata_request().score.requests["sample_weight"]
            plain.set_score_request(sample_weight=True if request is None else request)
        scorer: Scorer = check_scoring(plain, self.scoring)
        return scorer


def _is_routing() -> bool:
    return bool(get_config()["enable_metadata_routing"])


def _takes_weights(scorer: Scorer) -> bool:
    """The test that `GridSearchCV` makes, for which scikit-learn has no public name."""
    if hasattr(scorer, "_accept_sample_weight"):
        return bool(scorer._accept_sample_weight())
    return "sample_weight" in inspect.signature(scorer).parameters


def _warn_of_faults(results: list[FoldScores]) -> None:
    if count := sum(result.unfinished for result in results):
        warn(f"{count} fits in the folds did not converge", base.EstimatorConvergenceWarning)
    if any(np.isnan(result.scores).any() for result in results):
        failures = [result.failure for result in results if result.failure]
        cause = failures[0] if failures else "are the folds too small?"
        rule = "a setting with such a score comes last, and a tie goes to the first setting"
        warn(f"some scores are NaN ({cause}); {rule}", UserWarning)


@base.with_constructor
class SparseGroupLassoCV(_CrossValidated, base.Regressor):
    """`SparseGroupLasso` with its two penalty weights chosen by cross-validation.

    It tries lam1 = λ·l1_ratio and lam2 = λ·(1 − l1_ratio), and then fits all the data at the best
    setting. The scores are those of `GridSearchCV`, but each fold and mixing ratio costs one path.

    Parameters
    ----------
    groups : array_like or list of array_like, default=None
        One label for each feature, or a list of index arrays, which may overlap. By default each
        feature is a group.
    weights : float or array_like, default=None
        The factor weights_G of each group. The default is the square root of its size.
    l1_ratio : float or array_like, default=0.5
        One or more mixing ratios in [0, 1].
    lambdas : array_like, default=None
        The values of λ. By default each mixing ratio has its own, which fall geometrically from its
        λ_max on all the data.
    count : int, default=20
        The number of default values of λ.
    ratio : float, default=0.01
        The smallest default value of λ over the largest.
    cv : int, splitter or list of (train, test) indices, default=None
        The folds, as in `GridSearchCV`. By default there are five.
    scoring : str or callable, default=None
        One metric, as in `GridSearchCV`. The default is R².
    n_jobs : int, default=None
        The number of paths that run at once.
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
    lambda_ : float
        The best λ. A tie goes to the earlier mixing ratio, and then to the larger λ.
    l1_ratio_ : float
        The best mixing ratio. `lam1_` and `lam2_` are the two weights at this setting.
    best_score_ : float
        Its mean score over the folds.
    l1_ratios_ : ndarray of shape (n_ratios,)
        The mixing ratios.
    lambdas_ : ndarray of shape (n_ratios, n_lambdas)
        The values of λ for each mixing ratio, largest first.
    scores_ : ndarray of shape (n_ratios, n_lambdas, n_folds)
        The held-out scores.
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
    >>> from splitting.estimators import SparseGroupLassoCV
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True)
    >>> SparseGroupLassoCV(l1_ratio=[0.2, 0.9], count=4, cv=3).fit(X, y).scores_.shape
    (2, 4, 3)
    """

    groups: GroupsLike | None = None
    weights: ArrayLike | None = None

    def _plain(self, lam1: float, lam2: float) -> base.ModelEstimator:
        return SparseGroupLasso(self.groups, lam1, lam2, self.weights, **self._shared())


class FusedLassoLogisticCV(_CrossValidated, base.Classifier):
    """`FusedLassoLogistic` with its two penalty weights chosen by cross-validation.

    It tries lam1 = λ·l1_ratio and lam2 = λ·(1 − l1_ratio), and then fits all the data at the best
    setting. The scores are those of `GridSearchCV`, but each fold and mixing ratio costs one path.

    Parameters
    ----------
    l1_ratio : float or array_like, default=0.5
        One or more mixing ratios in [0, 1].
    lambdas : array_like, default=None
        The values of λ. By default each mixing ratio has its own, which fall geometrically from its
        λ_max on all the data.
    count : int, default=20
        The number of default values of λ.
    ratio : float, default=0.01
        The smallest default value of λ over the largest.
    cv : int, splitter or list of (train, test) indices, default=None
        The folds, as in `GridSearchCV`. By default there are five.
    scoring : str or callable, default=None
        One metric, as in `GridSearchCV`. The default is accuracy. With a rare class, use
        `"neg_log_loss"`.
    n_jobs : int, default=None
        The number of paths that run at once.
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
    lambda_ : float
        The best λ. A tie goes to the earlier mixing ratio, and then to the larger λ.
    l1_ratio_ : float
        The best mixing ratio. `lam1_` and `lam2_` are the two weights at this setting.
    best_score_ : float
        Its mean score over the folds.
    l1_ratios_ : ndarray of shape (n_ratios,)
        The mixing ratios.
    lambdas_ : ndarray of shape (n_ratios, n_lambdas)
        The values of λ for each mixing ratio, largest first.
    scores_ : ndarray of shape (n_ratios, n_lambdas, n_folds)
        The held-out scores.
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
    >>> from splitting.estimators import FusedLassoLogisticCV
    >>> X = [[2, 1, 0], [1, 2, 1], [1, -1, 1], [-1, -2, 0], [-2, -1, 1], [0, 1, -1]]
    >>> y = [1, 1, 1, 0, 0, 0]
    >>> FusedLassoLogisticCV(count=4, cv=3, scoring="neg_log_loss").fit(X, y).scores_.shape
    (1, 4, 3)
    """

    def _plain(self, lam1: float, lam2: float) -> base.ModelEstimator:
        return FusedLassoLogistic(lam1, lam2, **self._shared())
