"""A prox term in scaled variables, v ↦ f(scale·v), as equilibration needs it.

The prox stays cheap if `scale` is constant on each cell of a partition of the coordinates. A cell
is a single coordinate of a separable term, a group, a pixel, both parts of a complex number, or
else the whole term.
"""

from typing import Any

import numpy as np

from splitting._checks import Array, Indices
from splitting.prox.calculus import Derived, EachPair, Scaled, Shift, Stack, Tilt
from splitting.prox.core import Prox, Step
from splitting.prox.groups import GroupBalls, GroupL2, SparseGroup
from splitting.prox.moduli import Moduli, PixelModuli
from splitting.prox.penalties import L1
from splitting.prox.piecewise import as_piecewise
from splitting.prox.pixelwise import L21


class Dilated(Derived, builtin=True):
    """f(scale·v), for one positive number or, if f is separable, one per coordinate."""

    def __init__(self, f: Prox, scale: Step) -> None:
        super().__init__(f)
        self.scale = scale
        self.prox_error = f.prox_error / float(np.min(scale))

    def _value(self, v: Array) -> float:
        return self.f._value(self.scale * v)

    def _prox(self, v: Array, step: Step) -> Array:
        return self.f._prox(self.scale * v, step * self.scale**2) / self.scale


def _has_disjoint_groups(f: Any) -> bool:
    return type(f) in (GroupL2, GroupBalls, SparseGroup) and not f.groups.overlap


def cells(f: Any, size: int) -> Indices:
    """A label for each coordinate's cell, which is the index of one coordinate in that cell."""
    if f.separable or as_piecewise(f, size):
        return np.arange(size)
    if type(f) in (Scaled, Shift, Tilt, EachPair):
        return cells(f.f, size)
    if type(f) in (Moduli, PixelModuli):
        return np.repeat(2 * cells(f.f, size // 2), 2)
    if type(f) is L21:
        return np.tile(np.arange(size // f.ndim), f.ndim)
    if type(f) is Stack:
        return np.concatenate([at.start + cells(g, at.stop - at.start) for g, at in f._pieces])
    if not _has_disjoint_groups(f):
        return np.zeros(size, dtype=np.intp)
    groups, labels = f.groups, np.arange(size)
    labels[groups.members] = np.repeat(groups.members[groups.starts[:-1]], groups.sizes)
    return labels


def rescaled(f: Any, scale: Array, offset: Step = 0.0) -> Prox:
    """v ↦ f(scale·v + offset) up to a constant, for a positive scale that is constant on each cell.

    The offset must be zero outside the piecewise quadratic parts of f.
    """
    kind = type(f)
    if piecewise := as_piecewise(f, scale.size):
        return piecewise.substituted(scale, offset)
    if kind is Stack:
        shift, pieces = np.broadcast_to(offset, scale.shape), f._pieces
        return Stack([rescaled(term, scale[part], shift[part]) for term, part in pieces], f.sizes)
    if kind is Scaled:
        return Scaled(rescaled(f.f, scale), f.factor)
    if kind is Shift:
        return Shift(rescaled(f.f, scale), f.b / scale)
    if kind is Tilt:
        return Tilt(rescaled(f.f, scale), f.a * scale)
    if kind is EachPair:
        return rescaled(f.sized(scale.size), scale)
    if kind is L21:
        return L21(f.ndim, f.weight * _compact(scale[: scale.size // f.ndim]))
    if kind is PixelModuli and type(f.f) is L1:  # whose piecewise form would be much slower
        return L1(f.weight * _compact(scale[::2])).on_complex()
    if kind in (Moduli, PixelModuli):
        real = rescaled(f.f, scale[::2])
        return real.on_complex() if type(real) is L21 else Moduli(real)
    if not _has_disjoint_groups(f):
        return Dilated(f, scale if f.separable else float(scale[0]))
    by_group = scale[f.groups.members[f.groups.starts[:-1]]]
    if kind is GroupL2:
        return GroupL2(f.groups, f.weights * by_group)
    if kind is GroupBalls:
        return GroupBalls(f.groups, f.radii / by_group)
    return SparseGroup(f.groups, f.lam1 * scale, f.lam2, f.weights * by_group)


def _compact(scale: Array) -> Step:
    """One number if all are equal, so that a term on a large image keeps no array of weights."""
    return scale if np.ptp(scale) else float(scale[0])


def power_of_two(values: Array) -> Array:
    """The nearest powers of two, by which scaling is exact."""
    return np.asarray(np.exp2(np.round(np.log2(values))))
