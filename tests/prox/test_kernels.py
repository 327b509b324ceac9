import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from splitting import prox
from splitting.prox.kernels import chain_prox, variation_prox

entries = st.tuples(
    st.integers(-6, 6),
    st.sampled_from([1, 0.5, 3]),
    st.sampled_from([0, 0.5, 1, 4]),
    st.sampled_from([0, 0.5, 1, 1e9]),
)


def is_optimal(u, v, metric, nodes, edges):
    """Carry the interval of multipliers that an edge can have along the chain; it must end at 0."""
    low = high = 0.0
    for i in range(u.size):
        slope = metric[i] * (u[i] - v[i])
        low += slope + nodes[i] * (np.sign(u[i]) or -1)
        high += slope + nodes[i] * (np.sign(u[i]) or 1)
        edge, jump = (edges[i], u[i + 1] - u[i]) if i + 1 < u.size else (0, 0)
        low = max(low, edge if jump > 1e-9 else -edge)
        high = min(high, -edge if jump < -1e-9 else edge)
        if low > high + 1e-8:
            return False
    return True


@given(st.lists(entries, min_size=1, max_size=12))
@example([(0, 1, 1, 0), (0, 1, 0, 1), (3, 1, 4, 1)])
def test_the_chain_prox_satisfies_its_optimality_conditions(rows):
    data = np.array(rows, dtype=float).T.copy()
    u = chain_prox(*data)
    assert is_optimal(np.where(abs(u) < 1e-12, 0, u), *data)
    assert not is_optimal(u + 0.01, *data)


@given(st.lists(st.integers(-6, 6), min_size=1, max_size=30), st.sampled_from([0.5, 1, 4, 1e9]))
def test_the_variation_prox_satisfies_them_too(entries, weight):
    v, ones = np.array(entries, dtype=float), np.ones(len(entries))
    assert is_optimal(variation_prox(v, float(weight)), v, ones, 0 * ones, weight * ones)


@pytest.mark.parametrize("shape", ["noise", "ramp", "zigzag", "parabola", "far-sighted"])
def test_long_signals(shape, rng):
    t = np.arange(3000.0)
    v = {
        "noise": rng.normal(size=t.size),
        "ramp": t / 300,
        "zigzag": (-1) ** t * t / 300,
        "parabola": (t / 1000 - 1) ** 2,
        "far-sighted": np.r_[-4, 8 * t[:-2] / t.size**2, 4],  # each run looks to the very end
    }[shape]
    ones = np.ones(t.size)
    assert is_optimal(prox.FusedLasso(0.1, 2.0).prox(v), v, ones, 0.1 * ones, 2 * ones)
