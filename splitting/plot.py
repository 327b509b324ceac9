"""Pictures of runs, paths and proofs. Each draws on `ax` or a new figure, and returns the axes."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from splitting import _checks
from splitting.algorithms import Algorithm, Result, Status
from splitting.models import Path

try:
    from matplotlib import pyplot
    from matplotlib.axes import Axes
    from matplotlib.colors import LogNorm
    from matplotlib.ticker import MaxNLocator
except ImportError:
    raise ImportError(
        "plotting needs matplotlib: install it, or this package's plot extra"
    ) from None

__all__ = ["cross_validation", "lyapunov", "path", "region", "residuals", "sigma_tau_map"]

_VERDICTS: dict[str, dict[str, Any]] = {
    "proved": {"marker": "o", "color": "tab:blue"},
    "refuted": {"marker": "x", "color": "tab:red", "markeredgewidth": 1.5},
    "unknown": {"marker": "s", "color": "0.5", "markerfacecolor": "none"},
}


def residuals(results: Mapping[str, Result], ax: Any = None, title: str = "") -> Any:
    """The relative KKT residual of each named run."""
    if not isinstance(results, Mapping) or not results:
        raise TypeError("results must be a nonempty mapping from names to results")
    ax = _axes(ax, title, "iteration", "relative KKT residual")
    lines = [_curve(ax, _iterations(r), r, number) for number, r in enumerate(results.values())]
    _legend(ax, lines, [*results])
    return ax


def side_by_side(
    results: Mapping[Any, Result], setups: Mapping[Any, float], axes: Any = None, title: str = ""
) -> Any:
    """The figure of `Comparison.plot`. Each run's clock starts at its seconds in `setups`."""
    if not results:
        raise ValueError("there is no run to plot")
    left, right = _panels(axes, len(results))
    _axes(left, "" if axes is None else title, "iteration", "relative KKT residual")
    _axes(right, "", "seconds, set-up included", "")
    lines, names = [], []
    for number, (name, result) in enumerate(results.items()):
        converged = result.status == Status.converged
        end = {"marker": "o" if converged else "x", "markevery": slice(-1, None)}
        line = _curve(left, _iterations(result), result, number, **end)
        seconds = setups[name] + result.history.time
        _curve(right, seconds, result, number, color=line.get_color(), **end)
        lines.append(line)
        names.append(name if converged else f"{name} ({result.status})")
    for ax in (left, right):
        _fit_x_scale(ax)
    if axes is None:
        left.figure.suptitle(title, parse_math=False)
        _legend(left.figure, lines, names, loc="outside lower center", ncols=2, handlelength=4)
    else:
        _legend(right, lines, names, handlelength=4)
    return left.figure


def lyapunov(
    solver: Algorithm,
    solution: Any = None,
    steps: int = 100,
    start: Any = None,
    ax: Any = None,
    title: str = "",
) -> Any:
    """The left side of (3.12) along a run, with a linear rate fitted before the rounding floor."""
    from splitting.verify import Run
    from splitting.verify.lemmas import has_proximal_terms
    from splitting.verify.rates import fitted_rate

    run = Run(solver, solution, steps, start)
    if not has_proximal_terms(run):
        raise ValueError("solver has no S and T, so (3.12) is not defined for it")
    k = np.arange(1, len(run.u))
    values = np.array([run.lyapunov(j) for j in k.tolist()])
    ax = _axes(ax, title, "iteration", "left side of (3.12)")
    lines, names = ax.semilogy(k, values), ["along the run"]
    above = np.flatnonzero(values > 1e-18 * values[0])
    if (tail := above[above.size // 2 :]).size > 1:
        rate = fitted_rate(values[tail])
        lines += ax.semilogy(
            k[above], values[tail[-1]] * rate ** (above - tail[-1]), "k--", linewidth=1
        )
        names.append(f"fit: {rate:.4f} a step, or {rate**0.5:.4f} on ‖u − ū‖")
    _legend(ax, lines, names)
    return ax


def sigma_tau_map(
    solve: Callable[[float, float], Result], sigmas: Any, taus: Any, ax: Any = None, title: str = ""
) -> Any:
    """The iterations of solve(sigma, tau) on a grid; an unfinished run shows its status."""
    sigmas, taus = _checks.vector(sigmas, "sigmas"), _checks.vector(taus, "taus")
    results = [[solve(sigma, tau) for sigma in sigmas] for tau in taus]
    counts = np.array(
        [[r.iterations if r.status == Status.converged else np.nan for r in row] for row in results]
    )
    ax = _axes(ax, title, "σ", "τ")
    ax.grid(False)
    if np.isfinite(counts).any():
        image = ax.imshow(counts, origin="lower", aspect="auto", cmap="YlGnBu", norm=LogNorm())
    ax.set(xlim=(-0.5, sigmas.size - 0.5), ylim=(-0.5, taus.size - 0.5))
    ax.set_xticks(range(sigmas.size), [f"{sigma:.2g}" for sigma in sigmas])
    ax.set_yticks(range(taus.size), [f"{tau:.4g}" for tau in taus])
    for (i, j), count in np.ndenumerate(counts):
        dark = np.isfinite(count) and image.norm(count) > 0.55
        text = f"{count:.0f}" if np.isfinite(count) else results[i][j].status
        ax.text(
            j, i, text, ha="center", va="center", fontsize=8, color="white" if dark else "black"
        )
    return ax


def region(
    attempt: Callable[..., Any],
    xs: Any,
    ys: Any = None,
    ax: Any = None,
    title: str = "",
    labels: str | Sequence[str] = (),
) -> Any:
    """The verdict of the `Proof` that attempt(x), or attempt(x, y), returns at each grid point.

    `labels` names the parameters. Nothing is claimed between the points, so nothing is filled in.
    """
    if not callable(attempt):
        raise TypeError(f"attempt must be a function that returns a Proof, got {attempt!r}")
    grids = [_grid(xs, "xs")] if ys is None else [_grid(xs, "xs"), _grid(ys, "ys")]
    names = _labels(labels, len(grids))
    if ax is not None and not isinstance(ax, Axes):
        raise TypeError(f"ax must be matplotlib axes, got {ax!r}")
    points: dict[str, list[tuple[float, ...]]] = {verdict: [] for verdict in _VERDICTS}
    for point in itertools.product(*grids):
        points[_verdict(attempt, point)].append(point)

    ax = _axes(ax, title, "", "", height=1.8 if ys is None else 4)
    found = [verdict for verdict in _VERDICTS if points[verdict]]
    lines = []
    for verdict in found:
        x, *y = np.transpose(points[verdict])
        lines += ax.plot(x, y[0] if y else 0 * x, linestyle="none", **_VERDICTS[verdict])
    for axis, grid, name in zip((ax.xaxis, ax.yaxis), grids, names, strict=False):
        axis.set_label_text(name, parse_math=False)
        if all(isinstance(value, int) for value in grid):
            axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    if ys is None:
        ax.set_yticks([])
    # The grid fills the axes, so the legend stands beside them.
    _legend(ax, lines, found, loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


def path(fits: Path, names: Sequence[str] | None = None, ax: Any = None, title: str = "") -> Any:
    """Each coefficient against λ. With `names`, the ten largest are listed."""
    if names is not None and len(names) != fits.coefs.shape[1]:
        raise ValueError(f"names has {len(names)} entries for {fits.coefs.shape[1]} coefficients")
    ax = _axes(ax, title, "λ", "coefficient")
    sizes = np.abs(fits.coefs).max(axis=0)
    shown = np.argsort(-sizes)[: np.count_nonzero(sizes)]
    lines = [ax.plot(fits.lambdas, fits.coefs[:, j], linewidth=1.2)[0] for j in shown]
    _falling_axis(ax, fits.lambdas)
    if names is not None:
        for line in lines[10:]:
            line.set(color="0.75", zorder=1)
        _legend(ax, lines[:10], [np.asarray(names)[j] for j in shown[:10]])
    return ax


def cross_validation(estimator: Any, ax: Any = None, title: str = "") -> Any:
    """A fitted CV estimator's mean score against λ, with one standard error, for each ratio."""
    if not hasattr(estimator, "l1_ratios_"):
        kinds = "SparseGroupLassoCV or FusedLassoLogisticCV"
        raise TypeError(f"estimator must be a fitted {kinds}; of a pipeline, pass pipeline[-1]")
    default = "accuracy" if hasattr(estimator, "classes_") else "R²"
    metric = "score" if callable(estimator.scoring) else estimator.scoring or default
    ax, lines = _axes(ax, title, "λ = lam1 + lam2", f"held-out {metric}"), []
    for lambdas, scores in zip(estimator.lambdas_, estimator.scores_, strict=True):
        means, error = scores.mean(axis=1), scores.std(axis=1) / max(scores.shape[1] - 1, 1) ** 0.5
        lines += ax.plot(lambdas, means, marker=".")
        color = lines[-1].get_color()
        ax.fill_between(lambdas, means - error, means + error, color=color, alpha=0.15, linewidth=0)
    lines += ax.plot(estimator.lambda_, estimator.best_score_, "k*", markersize=11)
    _falling_axis(ax, estimator.lambdas_)
    _legend(ax, lines, [*(f"l1_ratio = {ratio:g}" for ratio in estimator.l1_ratios_), "chosen"])
    return ax


def _falling_axis(ax: Any, lambdas: np.ndarray) -> None:
    ax.set_xscale("log" if lambdas.min() > 0 else "linear")
    ax.xaxis.set_inverted(True)


def _grid(values: Any, name: str) -> list[float]:
    """Plain numbers. Integers stay integers, since a parameter may be a count."""
    grid = _checks.vector(values, name)
    if not grid.size:
        raise ValueError(f"{name} must have at least one entry")
    if np.asarray(values).dtype.kind in "iu":
        return [int(value) for value in grid]
    # A proof is about the exact number, and by 1.7000000000000002 linspace means 1.7.
    return [float(f"{value:.15g}") for value in grid]


def _labels(labels: Any, count: int) -> list[str]:
    names = [labels] if isinstance(labels, str) else labels
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise TypeError(f"labels must be a string or a sequence of strings, got {labels!r}")
    if len(names) not in (0, count):
        raise ValueError(f"labels needs one name for each parameter: {count}, not {len(names)}")
    return list(names) or [""] * count


def _verdict(attempt: Callable[..., Any], point: tuple[float, ...]) -> str:
    from splitting.verify import Proof

    if not isinstance(proof := attempt(*point), Proof):
        call = f"attempt({', '.join(map(str, point))})"
        raise TypeError(f"{call} must return a Proof, got {type(proof).__name__}")
    return proof.verdict


def _axes(ax: Any, title: str, xlabel: str, ylabel: str, height: float = 4) -> Any:
    if ax is None:
        ax = pyplot.subplots(figsize=(6, height), layout="constrained")[1]
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.set_title(title, parse_math=False)
    ax.grid(alpha=0.3)
    return ax


def _panels(axes: Any, runs: int) -> tuple[Any, Any]:
    """Two axes with one y axis. A new figure leaves room below them for the legend."""
    if axes is None:
        axes = pyplot.subplots(1, 2, figsize=(10, 4 + 0.1 * runs), layout="constrained")[1]
    if np.shape(axes) != (2,) or not all(isinstance(ax, Axes) for ax in axes):
        raise TypeError(f"axes must be a pair of matplotlib axes, got {axes!r}")
    left, right = axes
    if not left.get_shared_y_axes().joined(left, right):
        right.sharey(left)
    return left, right


def _iterations(result: Result) -> Any:
    return np.arange(len(result.history)) + 1


def _curve(ax: Any, x: Any, result: Result, number: int, **style: Any) -> Any:
    """A run's residuals. Zero has no place on a log scale, so it is drawn at rounding level."""
    residual = result.history.residual
    floor = residual[residual > 0].min(initial=_checks.EPS)
    if laps := number // 10:  # the ten colours have come round again
        style["dashes"] = (4, 1.5) + (1, 1.5) * (laps - 1)
    return ax.semilogy(x, np.maximum(residual, floor), **style)[0]


def _fit_x_scale(ax: Any) -> None:
    """Logarithmic if the longest run would squeeze the shortest against the axis."""
    ends = [line.get_xdata()[-1] for line in ax.lines if len(line.get_xdata())]
    if ends and max(ends) > 30 * min(ends):
        ax.set_xscale("log")
    else:
        ax.set_xlim(left=0)


def _legend(owner: Any, lines: list[Any], names: list[Any], **options: Any) -> None:
    # Names are set afterwards: matplotlib would hide "_name" and typeset "$name$".
    legend = owner.legend(lines, ["name"] * len(lines), fontsize=9, **options)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=str(name), parse_math=False)
