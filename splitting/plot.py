"""Pictures of runs, rates and paths. Each draws on `ax` or a new figure, and returns the axes."""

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
except ImportError:
    raise ImportError(
        "plotting needs matplotlib: install it, or this package's plot extra"
    ) from None

__all__ = ["lyapunov", "path", "residuals", "sigma_tau_map"]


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


def path(fits: Path, names: Sequence[str] | None = None, ax: Any = None, title: str = "") -> Any:
    """Each coefficient against λ. With `names`, the ten largest are listed."""
    if names is not None and len(names) != fits.coefs.shape[1]:
        raise ValueError(f"names has {len(names)} entries for {fits.coefs.shape[1]} coefficients")
    ax = _axes(ax, title, "λ", "coefficient")
    sizes = np.abs(fits.coefs).max(axis=0)
    shown = np.argsort(-sizes)[: np.count_nonzero(sizes)]
    lines = [ax.plot(fits.lambdas, fits.coefs[:, j], linewidth=1.2)[0] for j in shown]
    ax.set_xscale("log" if fits.lambdas.min() > 0 else "linear")
    ax.xaxis.set_inverted(True)
    if names is not None:
        for line in lines[10:]:
            line.set(color="0.75", zorder=1)
        _legend(ax, lines[:10], [np.asarray(names)[j] for j in shown[:10]])
    return ax


def _axes(ax: Any, title: str, xlabel: str, ylabel: str) -> Any:
    if ax is None:
        ax = pyplot.subplots(figsize=(6, 4), layout="constrained")[1]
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
