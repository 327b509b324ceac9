"""Solve a program in other units. The scaling is by powers of ten, and exact."""

from collections.abc import Callable
from fractions import Fraction
from functools import cache
from typing import Any

from splitting.verify.proof.algebra import combine
from splitting.verify.proof.sdp.facial_reduction import exact_point
from splitting.verify.proof.sdp.program import Column, ConicProgram, ExactPoint
from splitting.verify.proof.units import logarithm, order_of


def scaled_point(
    program: ConicProgram, row_unit: Callable[[Any], Fraction], simple: bool = False
) -> ExactPoint | None:
    """As `exact_point`, with each row times its unit, and then each column brought near 1."""
    unit = cache(row_unit)

    def in_units(column: Column) -> Column:
        return {row: c * unit(row) for row, c in column.items()}

    def size(column: Column) -> Fraction:
        return order_of(in_units(column).values())

    def divided(column: Column, divisor: Fraction) -> Column:
        return combine((1 / divisor, in_units(column)))

    free, scalars = [*map(size, program.free)], [*map(size, program.scalars)]
    roots = [[_root(size(row[-1])) for row in lower] for lower in program.matrices]
    scale = size(program.target)
    matrices = [
        [
            [divided(entry, d[i] * d[j]) for j, entry in enumerate(row)]
            for i, row in enumerate(lower)
        ]
        for lower, d in zip(program.matrices, roots, strict=True)
    ]
    scaled = ConicProgram(
        [*map(divided, program.free, free, strict=True)],
        [*map(divided, program.scalars, scalars, strict=True)],
        matrices,
        divided(program.target, scale),
    )
    if (point := exact_point(scaled, simple)) is None:
        return None

    def restored(values: list[Fraction], divisors: list[Fraction]) -> list[Fraction]:
        return [scale * value / divisor for value, divisor in zip(values, divisors, strict=True)]

    tables = [
        [restored(row, [d[i] * other for other in d]) for i, row in enumerate(table)]
        for table, d in zip(point.matrices, roots, strict=True)
    ]
    return ExactPoint(restored(point.free, free), restored(point.scalars, scalars), tables)


def _root(size: Fraction) -> Fraction:
    return Fraction(10) ** round(logarithm(size) / 2)
