"""What the pictures of `plot` and `experiments` share. Importing this loads matplotlib."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from splitting._checks import EPS, Array

try:
    from matplotlib import pyplot as pyplot
    from matplotlib import ticker as ticker
    from matplotlib.axes import Axes as Axes
    from matplotlib.figure import Figure as Figure
    from matplotlib.lines import Line2D
except ImportError:
    message = "plotting needs matplotlib: install it, or this package's plot extra"
    raise ImportError(message) from None

CYCLE_COLOURS = 10  # matplotlib's colours repeat after so many lines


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
