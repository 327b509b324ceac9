"""The dot test, ⟨u, Av⟩ = ⟨Aᵀu, v⟩, of an operator that is known only by its products."""

import math
from collections.abc import Callable

from splitting._checks import EPS, SINGLE_EPS, Array, finite, norm, tolerance
from splitting.operators.classes import ForeignOperator
from splitting.operators.structure import probe

DOT_TEST_PROBES = 3  # on each side; with one pair, a fault of rank one often shows too little
DOT_TEST_TOL = 1e-3  # relative to ‖A‖, which a wrong row or column misses by about 1 at any size
PRODUCT_ERROR = 1e-6  # relative, in every entry, as an inner iteration or a table may leave
FLOAT32_PRODUCT_ERROR = 1e-10  # between the rounding of a float64 product and a float32 one

Map = Callable[[Array], Array]


def dot_test(A: ForeignOperator, name: str, forward: Map, backward: Map, columns: int) -> float:
    """Refuse A unless these two real maps of it are adjoint. Return their relative rounding.

    The gap between the two sides is about the Frobenius norm of the adjoint's error. Rounding
    makes that grow with A's size, but a fault at a boundary does not, so each has its allowance.
    A may be one part of the operator that the caller gave, so the error says which.
    """
    vs = [probe(columns, seed) for seed in range(DOT_TEST_PROBES)]
    images = [finite(forward(v), name) for v in vs]
    gap = frobenius = 0.0
    for seed in range(DOT_TEST_PROBES, 2 * DOT_TEST_PROBES):
        u = probe(images[0].size, seed)
        back = finite(backward(u), name)
        for v, image in zip(vs, images, strict=True):
            gap = max(gap, abs(float(u @ image - back @ v)))
        frobenius = max(frobenius, norm(back))
    is_single = _is_single(forward, vs[0], images[0]) or _is_single(backward, u, back)
    noise = SINGLE_EPS if is_single else EPS
    gain = norm(backward(images[0] / (norm(images[0]) or 1.0)))  # a step of the power method
    if not gap <= DOT_TEST_TOL * gain + tolerance(PRODUCT_ERROR, noise) * frobenius:
        part = f"its {type(A).__name__} of shape {tuple(map(int, A.shape))}"
        cause = f"in {part}, rmatvec is not the adjoint of matvec"
        raise ValueError(f"{name} fails the dot test: {cause}")
    return noise


def _is_single(apply: Map, x: Array, image: Array) -> bool:
    """Whether a product rounds as in float32. A dtype does not tell: any inner stage may."""
    return norm(apply(math.pi * x) / math.pi - image) > FLOAT32_PRODUCT_ERROR * norm(image)
