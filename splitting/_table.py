"""Rows of cells as a table. The first row is the heading, and every cell is shown as it is."""

import html
import unicodedata
from collections.abc import Sequence


def as_text(rows: Sequence[Sequence[str]], sides: str) -> str:
    """Aligned columns. `sides` has "<" (left) or ">" (right) for each."""
    rows = [[_one_line(cell) for cell in row] for row in rows]
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    lines = (map(_padded, row, sides, widths, strict=False) for row in rows)
    return "\n".join("  ".join(cells).rstrip() for cells in lines)


def as_html(rows: Sequence[Sequence[str]]) -> str:
    heading, *body = rows
    lines = [_html_row(heading, "th"), *(_html_row(row, "td") for row in body)]
    return f"<table>{''.join(lines)}</table>"


def _one_line(cell: str) -> str:
    """With newlines, tabs and the like spelled out, since they would break the row."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in cell)


def _width(cell: str) -> int:
    """In a terminal, where the hat of Σ̂ takes no column and a Chinese character takes two."""
    spacing = (c for c in cell if not unicodedata.combining(c))
    return sum(2 if unicodedata.east_asian_width(c) in ("W", "F") else 1 for c in spacing)


def _padded(cell: str, side: str, width: int) -> str:
    space = " " * (width - _width(cell))
    return cell + space if side == "<" else space + cell


def _html_row(row: Sequence[str], tag: str) -> str:
    cells = "".join(f"<{tag}>{_escaped(_one_line(cell))}</{tag}>" for cell in row)
    return f"<tr>{cells}</tr>"


def _escaped(cell: str) -> str:
    text = html.escape(cell)
    if "$" in cell or "\\" in cell:  # a notebook would typeset it
        return f'<span class="tex2jax_ignore mathjax_ignore">{text}</span>'
    return text
