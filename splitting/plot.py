"""Pictures of runs, paths and proofs, drawn by matplotlib (the `plot` extra).

Each function draws on `ax` or on a new figure, and returns the axes. Names and titles are shown as
they are, and never typeset as mathematics.
"""

from __future__ import annotations  # or `inspect.signature` would need the heavy imports

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from splitting import _checks
from splitting.algorithms import Algorithm, Result, Status
from splitting.experiments import figure
from splitting.experiments.figure import CYCLE_COLOURS, Axes, add_legend, labelled_axes
from splitting.experiments.figure import side_by_side as side_by_side
from splitting.models import Path
from splitting.problem import PointLike

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator

    from splitting.verify import Proof

__all__ = ["cross_validation", "lyapunov", "path", "region", "residuals", "sigma_tau_map"]

LYAPUNOV_FIT_RANGE = 1e-18  # below this share of its first value, a squared norm may be rounding
DARK_CELL = 0.55  # from this point of the colour map on, white text is easier to read
VERDICT_STYLES: dict[str, dict[str, Any]] = {
    "proved": {"marker": "o", "color": "tab:blue"},
    "refuted": {"marker": "x", "color": "tab:red", "markeredgewidth": 1.5},
    "unknown": {"marker": "s", "color": "0.5", "markerfacecolor": "none"},
}


def residuals(results: Mapping[str, Result], ax: Axes | None = None, title: str = "") -> Axes:
    """Plot the relative KKT residual of each run against its iterations.

    Parameters
    ----------
    results : mapping from str to Result
        The runs by name. A `Comparison` is such a mapping.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.
    title : str
        The title of the axes.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from splitting import ADMM, Block, Problem, plot, prox
    >>> problem = Problem(Block([[1.0]], prox=prox.L1()), Block([[2.0]], prox=prox.L1()), [1.0])
    >>> ax = plot.residuals({f"σ = {sigma}": ADMM(problem, sigma).solve() for sigma in (1, 10)})
    >>> len(ax.lines)
    2
    """
    if not isinstance(results, Mapping) or not results:
        raise TypeError("results must be a nonempty mapping from names to results")
    ax = labelled_axes(ax, title, "iteration", "relative KKT residual")
    curves = enumerate(result.history.residual for result in results.values())
    lines = [figure.draw_residuals(ax, np.arange(r.size) + 1, r, number) for number, r in curves]
    add_legend(ax, lines, [*results])
    return ax


def lyapunov(
    solver: Algorithm,
    solution: PointLike | None = None,
    steps: int = 100,
    start: PointLike | None = None,
    ax: Axes | None = None,
    title: str = "",
) -> Axes:
    """Plot the Lyapunov function of Zhang, Wu and Zhang along a run, with its linear rate.

    The function is the left side of their (3.12). The rate is fitted to the second half of the
    values that lie above rounding error.

    Parameters
    ----------
    solver : Algorithm
        A solver that has proximal terms S and T, such as `MajorizedIPADMM`.
    solution : Iterate or Result, optional
        The KKT point ū. By default it is computed.
    steps : int
        The number of steps to take.
    start : Iterate or Result, optional
        The point from which the run starts.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.
    title : str
        The title of the axes.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    from splitting.verify import Run, lemmas, rates

    run = Run(solver, solution, steps, start)
    if not lemmas.has_proximal_terms(run):
        raise ValueError("solver has no S and T, so (3.12) is not defined for it")
    k = np.arange(1, len(run.u))
    values = np.array([run.lyapunov(j) for j in k.tolist()])
    ax = labelled_axes(ax, title, "iteration", "left side of (3.12)")
    lines, names = ax.semilogy(k, values), ["along the run"]
    above = np.flatnonzero(values > LYAPUNOV_FIT_RANGE * values[0])
    if (tail := above[above.size // 2 :]).size > 1:
        rate = rates.fitted_rate(values[tail])
        fit = values[tail[-1]] * rate ** (above - tail[-1])
        lines += ax.semilogy(k[above], fit, "k--", linewidth=1)
        names.append(f"fit: {rate:.4f} a step, or {rate**0.5:.4f} on ‖u − ū‖")
    add_legend(ax, lines, names)
    return ax


def sigma_tau_map(
    solve: Callable[[float, float], Result],
    sigmas: ArrayLike,
    taus: ArrayLike,
    ax: Axes | None = None,
    title: str = "",
) -> Axes:
    """Plot the number of iterations for each σ and τ of a grid, as a heat map.

    A run that did not converge shows its status in place of a number.

    Parameters
    ----------
    solve : callable
        `solve(sigma, tau)` runs a method and returns its `Result`.
    sigmas, taus : array_like
        The values of σ, along the horizontal axis, and of τ.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.
    title : str
        The title of the axes.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    sigmas, taus = _checks.vector(sigmas, "sigmas"), _checks.vector(taus, "taus")
    results = [[solve(sigma, tau) for sigma in sigmas] for tau in taus]
    counts = np.array(
        [[r.iterations if r.status == Status.converged else np.nan for r in row] for row in results]
    )
    ax = labelled_axes(ax, title, "σ", "τ")
    ax.grid(False)
    if np.isfinite(counts).any():
        image: Any = ax.imshow(counts, origin="lower", aspect="auto", cmap="YlGnBu", norm="log")
    ax.set(xlim=(-0.5, sigmas.size - 0.5), ylim=(-0.5, taus.size - 0.5))
    ax.set_xticks(range(sigmas.size), [f"{sigma:.2g}" for sigma in sigmas])
    ax.set_yticks(range(taus.size), [f"{tau:.4g}" for tau in taus])
    for (i, j), count in np.ndenumerate(counts):
        color = "white" if np.isfinite(count) and image.norm(count) > DARK_CELL else "black"
        text = f"{count:.0f}" if np.isfinite(count) else results[i][j].status
        ax.text(j, i, text, ha="center", va="center", fontsize=8, color=color)
    return ax


def region(
    attempt: Callable[..., Proof],
    xs: ArrayLike,
    ys: ArrayLike | None = None,
    ax: Axes | None = None,
    title: str = "",
    labels: str | Sequence[str] = (),
) -> Axes:
    """Mark each point of a grid of parameters as proved, refuted or unknown.

    Nothing is claimed between the points, so nothing is filled in.

    Parameters
    ----------
    attempt : callable
        `attempt(x)`, or `attempt(x, y)` if there are `ys`, returns a `verify.Proof`.
    xs : array_like
        The values of the first parameter. Integers are passed as integers. Other numbers are
        rounded to 15 digits, so that the 1.7000000000000002 of a `linspace` is 1.7.
    ys : array_like, optional
        The values of a second parameter.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.
    title : str
        The title of the axes.
    labels : str or sequence of str
        The name of each parameter, for the axes.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    from splitting.verify import Proof

    if not callable(attempt):
        raise TypeError(f"attempt must be a function that returns a Proof, got {attempt!r}")
    grids = [_grid(xs, "xs")] if ys is None else [_grid(xs, "xs"), _grid(ys, "ys")]
    names = _labels(labels, len(grids))
    if ax is not None and not isinstance(ax, Axes):
        raise TypeError(f"ax must be matplotlib axes, got {ax!r}")
    points: dict[str, list[tuple[float, ...]]] = {verdict: [] for verdict in VERDICT_STYLES}
    for point in itertools.product(*grids):
        if not isinstance(proof := attempt(*point), Proof):
            call = f"attempt({', '.join(map(str, point))})"
            raise TypeError(f"{call} must return a Proof, got {type(proof).__name__}")
        points[proof.verdict].append(point)

    ax = labelled_axes(ax, title, "", "", height=1.8 if ys is None else 4)
    found = [verdict for verdict in VERDICT_STYLES if points[verdict]]
    lines = []
    for verdict in found:
        x, *y = np.transpose(points[verdict])
        lines += ax.plot(x, y[0] if y else 0 * x, linestyle="none", **VERDICT_STYLES[verdict])
    for axis, grid, name in zip((ax.xaxis, ax.yaxis), grids, names, strict=False):
        axis.set_label_text(name, parse_math=False)
        if all(isinstance(value, int) for value in grid):
            axis.set_major_locator(figure.ticker.MaxNLocator("auto", integer=True, min_n_ticks=1))
    if ys is None:
        ax.set_yticks([])
    # The grid fills the axes, so the legend stands beside them.
    add_legend(ax, lines, found, loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


def path(
    fits: Path, names: Sequence[str] | None = None, ax: Axes | None = None, title: str = ""
) -> Axes:
    """Plot each coefficient of a regularisation path against λ.

    Parameters
    ----------
    fits : Path
        What `model.path()` returns.
    names : sequence of str, optional
        A name for each coefficient. With names, the ten largest coefficients are listed in a
        legend, and the others are grey.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.
    title : str
        The title of the axes.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    if names is not None and len(names) != fits.coefs.shape[1]:
        raise ValueError(f"names has {len(names)} entries for {fits.coefs.shape[1]} coefficients")
    ax = labelled_axes(ax, title, "λ", "coefficient")
    sizes = np.abs(fits.coefs).max(axis=0)
    shown = np.argsort(-sizes)[: np.count_nonzero(sizes)]
    lines = [ax.plot(fits.lambdas, fits.coefs[:, j], linewidth=1.2)[0] for j in shown]
    _set_lambda_axis(ax, fits.lambdas)
    if names is not None:
        for line in lines[CYCLE_COLOURS:]:
            line.set(color="0.75", zorder=1)
        add_legend(ax, lines[:CYCLE_COLOURS], [*np.asarray(names)[shown[:CYCLE_COLOURS]]])
    return ax


def cross_validation(estimator: BaseEstimator, ax: Axes | None = None, title: str = "") -> Axes:
    """Plot the mean held-out score against λ, with a band of one standard error.

    There is a curve for each `l1_ratio`, and a star at the λ that was chosen.

    Parameters
    ----------
    estimator : SparseGroupLassoCV or FusedLassoLogisticCV
        A fitted estimator. Of a pipeline, pass `pipeline[-1]`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.
    title : str
        The title of the axes.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    if not hasattr(estimator, "l1_ratios_"):
        kinds = "SparseGroupLassoCV or FusedLassoLogisticCV"
        raise TypeError(f"estimator must be a fitted {kinds}; of a pipeline, pass pipeline[-1]")
    default = "accuracy" if hasattr(estimator, "classes_") else "R²"
    metric = "score" if callable(estimator.scoring) else estimator.scoring or default
    ax = labelled_axes(ax, title, "λ = lam1 + lam2", f"held-out {metric}")
    lines = []
    for lambdas, scores in zip(estimator.lambdas_, estimator.scores_, strict=True):
        means, error = scores.mean(axis=1), scores.std(axis=1) / max(scores.shape[1] - 1, 1) ** 0.5
        lines += ax.plot(lambdas, means, marker=".")
        color = lines[-1].get_color()
        ax.fill_between(lambdas, means - error, means + error, color=color, alpha=0.15, linewidth=0)
    lines += ax.plot(estimator.lambda_, estimator.best_score_, "k*", markersize=11)
    _set_lambda_axis(ax, estimator.lambdas_)
    add_legend(ax, lines, [*(f"l1_ratio = {ratio:g}" for ratio in estimator.l1_ratios_), "chosen"])
    return ax


def _set_lambda_axis(ax: Axes, lambdas: _checks.Array) -> None:
    """λ falls from left to right, as along a path."""
    ax.set_xscale("log" if lambdas.min() > 0 else "linear")
    ax.xaxis.set_inverted(True)


def _grid(values: ArrayLike, name: str) -> list[float]:
    """Plain numbers. Integers stay integers, since a parameter may be a count."""
    grid = _checks.vector(values, name)
    if not grid.size:
        raise ValueError(f"{name} must have at least one entry")
    if np.asarray(values).dtype.kind in "iu":
        return [int(value) for value in grid]
    # A proof is about the exact number, and by 1.7000000000000002 linspace means 1.7.
    return [float(f"{value:.15g}") for value in grid]


def _labels(labels: object, count: int) -> list[str]:
    names = [labels] if isinstance(labels, str) else labels
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise TypeError(f"labels must be a string or a sequence of strings, got {labels!r}")
    if len(names) not in (0, count):
        raise ValueError(f"labels needs one name for each parameter: {count}, not {len(names)}")
    return list(names) or [""] * count
