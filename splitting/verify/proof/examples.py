"""Concrete problems of a setting in general position, on which traces are replayed."""

from typing import Any

import numpy as np

from splitting import prox, smooth
from splitting._checks import Array
from splitting.operators.spectra import extreme_eigenvalues
from splitting.problem import Block, Iterate, Problem
from splitting.verify.families import Composite
from splitting.verify.proof.setting import Setting, Side
from splitting.verify.strategies import Planted

SIZES = [(3, 2, 5), (1, 1, 1)]  # of y, z and x


def example(setting: Setting, number: int, in_blocks: bool = False) -> Planted:
    """With `in_blocks`, a side of more than one variable is two blocks."""
    rng, (n, m, rows) = np.random.default_rng(number), SIZES[number]
    A = _operator(setting, rng.normal(size=(rows, n)), rng)
    B = -np.eye(len(A)) if setting.is_composite else rng.normal(size=(rows, m))
    is_idle = any(s.smooth is s.prox is False and s.gain != 0 for s in (setting.y, setting.z))
    x, y = rng.normal(size=len(A)) * (not is_idle), rng.normal(size=n)
    z = A @ y if setting.is_composite else rng.normal(size=m)
    sides = []
    for side, M, v in ((setting.y, A, y), (setting.z, B, z)):
        first = slice(0, max(v.size - 1, 1) if in_blocks else v.size)
        blocks = [_block(side, M[:, first], v[first], x, number, rng)]
        if first.stop < v.size:
            last = Side(smooth=side.smooth, prox=False, quadratic=side.quadratic)
            blocks.append(_block(last, M[:, -1:], v[-1:], x, number, rng))
        sides.append(blocks)
    problem = Problem(*sides, c=0 if setting.is_composite else A @ y + B @ z)
    solution = Iterate(y, z, x)
    return Planted(
        problem, solution, solution + problem.unflatten(rng.normal(size=sum(problem.sizes)))
    )


def _operator(setting: Setting, A: Array, rng: np.random.Generator) -> Array:
    if not isinstance(family := setting.family, Composite):
        return A
    if not family.operator or not family.terms:
        return np.vstack([np.eye(A.shape[1])] * family.terms or [0 * A[:1]])
    parts = rng.normal(size=(family.terms, *A.shape))
    return np.vstack([family.norm / np.linalg.norm(part, 2) * part for part in parts])


def _block(side: Side, A: Array, v: Array, x: Array, number: int, rng: Any) -> Block:
    """A block for which v and x satisfy the KKT equation."""
    f, p, force = None, None, -A.T @ x
    if side.prox is not False:
        term, source = prox.L1(0.7) if number else prox.L2(0.5), rng.normal(size=v.size)
        touched = term.prox(source)
        p, force = term.shift(v - touched), force - (source - touched)
    if side.smooth is not False:
        f = _smooth(side, v.size, rng, bool(number) if side.quadratic is None else side.quadratic)
        return Block(A, f + smooth.Linear(force - f.gradient(v)), p)
    return Block(A, prox=p and p.tilt(force))


def _smooth(side: Side, size: int, rng: Any, is_quadratic: bool) -> smooth.Smooth:
    X = rng.normal(size=(6, size))
    labels = np.arange(6) % 2
    f = (
        smooth.LeastSquares(X, labels)
        if is_quadratic
        else smooth.Logistic(X, labels, intercept=False)
    )
    top = extreme_eigenvalues(f.majorant).largest
    curvature = 1.0 if side.lipschitz is None else float(side.lipschitz - side.strong)
    return curvature / top * f + smooth.Quadratic(float(side.strong))
