"""The figure of a comparison. Importing this loads matplotlib."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np

from splitting._figures import Axes, Figure, add_legend, draw_residuals, labelled_axes, pyplot
from splitting.algorithms import Result, Status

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
