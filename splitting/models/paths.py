"""A model's fits for decreasing λ."""

from collections.abc import Generator, Iterator
from contextlib import closing
from typing import TYPE_CHECKING, Any

import numpy as np

from splitting import _checks
from splitting._checks import Array
from splitting.algorithms import Status
from splitting.algorithms.core.driver import result_on_interrupt
from splitting.models.results import Path

if TYPE_CHECKING:
    from splitting.models.base import Model

MAX_ENTRIES = 10**9  # of a path's coefficients, which are dense

Row = tuple[Array, float, float, Status]  # the coefficients, the intercept and the objective


def checked_lambdas(model: "Model", lambdas: Any, count: Any, ratio: Any) -> Array:
    if lambdas is None:
        if not 0 < _checks.number(ratio, "ratio") <= 1:
            raise ValueError(f"ratio must lie in (0, 1], got {ratio}")
        _check_size(count := _checks.count(count, "count"), model.n_features, "count")
        lambdas = np.geomspace(1, ratio, count) * model.lambda_max()
    ordered = np.sort(_checks.parameter(lambdas, "lambdas", signed=False), axis=None)[::-1]
    if not ordered.size:
        raise ValueError("lambdas is empty")
    _check_size(ordered.size, model.n_features, "lambdas")
    return ordered


def _check_size(count: int, features: int, name: str) -> None:
    if count * features > MAX_ENTRIES:
        raise ValueError(
            f"{name} asks for {count} fits of {features} coefficients, and a path holds at most "
            f"{MAX_ENTRIES} in all"
        )


def follow(model: "Model", lambdas: Array, tol: float, progress: bool) -> Path:
    coefs = np.empty((lambdas.size, model.n_features))
    intercepts, objectives = np.empty(lambdas.size), np.empty(lambdas.size)
    statuses: list[Status] = []

    def so_far() -> Path:
        done = slice(len(statuses))
        return Path(lambdas[done], coefs[done], intercepts[done], objectives[done], tuple(statuses))

    rows = _rows(model, lambdas.tolist(), tol)
    with (
        result_on_interrupt(lambda: so_far() if statuses else None, "The path so far"),
        closing(_shown(rows, lambdas.size) if progress else rows) as course,
    ):
        for k, row in enumerate(course):
            coefs[k], intercepts[k], objectives[k], status = row
            statuses.append(status)
    return so_far()


def _rows(model: "Model", lambdas: list[float], tol: float) -> Generator[Row, None, None]:
    """Where the engine cannot follow, `solve` takes over for one λ, with all its fallbacks."""
    follower, fit = model._follower(None), None
    for lam in lambdas:
        if follower is not None:
            if lam > 0 and follower.reaches(lam, tol):
                yield *model._solution(follower), follower.objective, Status.converged
                continue
            fit = model._as_start(*model._solution(follower))
        fit = model.with_lambda(lam).solve(tol, start=fit)
        yield fit.coef, fit.intercept, fit.objective, fit.status
        follower = model._follower(fit)


def _shown(rows: Iterator[Row], count: int) -> Generator[Row, None, None]:
    from tqdm.auto import tqdm

    with tqdm(desc="path", total=count, unit="fit") as bar:
        for row in rows:
            bar.update()
            yield row
