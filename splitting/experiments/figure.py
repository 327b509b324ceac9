"""The figure of a comparison, and the parts of it that `plot` shares. This loads matplotlib."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from splitting._checks import EPS, Array
from splitting.algorithms import Result, Status

try:
    from matplotlib import pyplot
    from matplotlib import ticker as ticker
    from matplotlib.axes import Axes as Axes
    from matplotlib.figure import Figure as Figure
    from matplotlib.lines import Line2D
except ImportError:
    message = "plotting needs matplotlib: install it, or this package's plot extra"
    raise ImportError(message) from None

CYCLE_COLOURS = 10  # matplotlib's colours repeat after so many lines
LOG_AXIS_RATIO = 30  # past this ratio of lengths, a linear axis squeezes the shortest run


def side_by_side(
    results: Mapping[Any, Result],
    setups: Mapping[Any, float],
    axes: Sequence[Axes] | None = None,
    title: str = "",
) -> Figure:
    """The figure of `Comparison.plot`. Each run's clock starts at its seconds in `setups`."""
    if not results:
        raise ValueError("there is no run to plot")
    left, right = _panels(axes, len(results))
    labelled_axes(left, "" if axes is None else title, "iteration", "relative KKT residual")
    labelled_axes(right, "", "seconds, set-up included", "")
    lines, names = [], []
    for number, (name, result) in enumerate(results.items()):
        converged = result.status == Status.converged
        end = {"marker": "o" if converged else "x", "markevery": slice(-1, None)}
        residuals, seconds = result.history.residual, setups[name] + result.history.time
        lines.append(draw_residuals(left, np.arange(residuals.size) + 1, residuals, number, **end))
        draw_residuals(right, seconds, residuals, number, color=lines[-1].get_color(), **end)
        names.append(name if converged else f"{name} ({result.status})")
    for ax in (left, right):
        ends = [x[-1] for line in ax.lines if (x := np.asarray(line.get_xdata())).size]
        if ends and max(ends) > LOG_AXIS_RATIO * min(ends):
            ax.set_xscale("log")
        else:
            ax.set_xlim(left=0)
    figure = cast(Figure, left.figure)
    if axes is None:
        figure.suptitle(title, parse_math=False)
        add_legend(figure, lines, names, loc="outside lower center", ncols=2, handlelength=4)
    else:
        add_legend(right, lines, names, handlelength=4)
    return figure


def _panels(axes: Any, runs: int) -> tuple[Axes, Axes]:
    """Two axes with one y axis. A new figure leaves room below them for the legend."""
    if axes is None:
        axes = pyplot.subplots(1, 2, figsize=(10, 4 + 0.1 * runs), layout="constrained")[1]
    if np.shape(axes) != (2,) or not all(isinstance(ax, Axes) for ax in axes):
        raise TypeError(f"axes must be a pair of matplotlib axes, got {axes!r}")
    left, right = axes
    if not left.get_shared_y_axes().joined(left, right):
        right.sharey(left)
    return left, right


def labelled_axes(ax: Axes | None, title: str, xlabel: str, ylabel: str, height: float = 4) -> Axes:
    """`ax` or the axes of a new figure, with a title, labels and a grid."""
    if ax is None:
        ax = pyplot.subplots(figsize=(6, height), layout="constrained")[1]
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.set_title(title, parse_math=False)
    ax.grid(alpha=0.3)
    return ax


def draw_residuals(ax: Axes, x: ArrayLike, residuals: Array, number: int, **style: Any) -> Line2D:
    """The curve of the run with this `number`.

    Zero has no place on a log scale, so it is drawn at rounding level.
    """
    least = residuals[residuals > 0].min(initial=EPS)
    if repeats := number // CYCLE_COLOURS:
        style["dashes"] = (4, 1.5) + (1, 1.5) * (repeats - 1)
    return ax.semilogy(x, np.maximum(residuals, least), **style)[0]


def add_legend(owner: Axes | Figure, lines: list[Line2D], names: list[Any], **options: Any) -> None:
    """The names are set afterwards, since matplotlib would hide "_name" and typeset "$name$"."""
    legend = owner.legend(lines, ["name"] * len(lines), fontsize=9, **options)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=str(name), parse_math=False)
