"""The bookkeeping of a path: its values of λ, and the collection of its fits."""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike

from splitting import _checks
from splitting._checks import Array
from splitting.algorithms import Status
from splitting.algorithms.core.driver import result_on_interrupt
from splitting.models.results import Path

MAX_PATH_ENTRIES = 10**9  # of a path's coefficients, which are dense: 8 GB

PathRow = tuple[Array, float, float, Status]  # the coefficients, the intercept and the objective


def lambda_grid(
    lambdas: ArrayLike | None, count: int, ratio: float, features: int, largest: Callable[[], float]
) -> Array:
    """`lambdas` in decreasing order; or `count` values from `largest()` to `ratio` times that."""
    if lambdas is None:
        if not 0 < _checks.number(ratio, "ratio") <= 1:
            raise ValueError(f"ratio must lie in (0, 1], got {ratio}")
        _check_size(count := _checks.count(count, "count"), features, "count")
        lambdas = np.geomspace(1, ratio, count) * largest()
    ordered = np.sort(_checks.parameter(lambdas, "lambdas", signed=False), axis=None)[::-1]
    if not ordered.size:
        raise ValueError("lambdas is empty")
    _check_size(ordered.size, features, "lambdas")
    return ordered


def _check_size(count: int, features: int, name: str) -> None:
    if count * features > MAX_PATH_ENTRIES:
        limit = f"a path holds at most {MAX_PATH_ENTRIES} in all"
        raise ValueError(f"{name} asks for {count} fits of {features} coefficients, and {limit}")


def collect(rows: Iterable[PathRow], lambdas: Array, features: int, progress: bool) -> Path:
    """The path of these rows. After Ctrl-C, the exception holds the path so far."""
    coefs = np.empty((lambdas.size, features))
    intercepts, objectives = np.empty(lambdas.size), np.empty(lambdas.size)
    statuses: list[Status] = []

    def so_far() -> Path:
        done = slice(len(statuses))
        return Path(lambdas[done], coefs[done], intercepts[done], objectives[done], tuple(statuses))

    with result_on_interrupt(lambda: so_far() if statuses else None, "The path so far"):
        if progress:
            from tqdm.auto import tqdm

            rows = tqdm(rows, desc="path", total=lambdas.size, unit="fit")
        for k, row in enumerate(rows):
            coefs[k], intercepts[k], objectives[k], status = row
            statuses.append(status)
    return so_far()
