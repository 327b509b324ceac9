"""A size that cannot fit is refused before anything of that size is allocated."""

import subprocess
import sys

import numpy as np
import pylops
import pytest
from scipy import sparse

from splitting import Block, composite, prox, smooth
from splitting.algorithms import ForwardBackward
from splitting.operators import memory
from tests.helpers import memory_below

HUGE = 10**9
ENTRY_POINTS = {
    "shape": lambda: composite(prox=prox.L1(), shape=HUGE),
    "axes": lambda: composite(terms=[(prox.L1(), None)], shape=(1000, 1000, 1000)),
    "cone": lambda: composite(prox=prox.PSDCone(30_000)),
    "barrier": lambda: composite(prox=prox.LogDet(30_000)),
    "nuclear norm": lambda: composite(prox=prox.Nuclear((30_000, 30_000))),
    "stack": lambda: composite(prox=prox.Stack([prox.L1()], [HUGE])),
    "sized": lambda: composite(smooth.Linear(1).sized(HUGE)),
    "function": lambda: composite(smooth.Function(np.sum, np.ones_like, 1.0, shape=HUGE)),
    "block": lambda: Block(pylops.Identity(HUGE)),
    "wide block": lambda: Block(sparse.csr_array((1, HUGE))),
    "tall matrix": lambda: Block(sparse.coo_array((HUGE, 1))),
    "operator": lambda: prox.L1().precompose(pylops.FunctionOperator(abs, abs, HUGE, HUGE)),
    "transform": lambda: smooth.Quadratic(pylops.Identity(HUGE, dtype=complex)),
}


@pytest.mark.parametrize("build", ENTRY_POINTS.values(), ids=ENTRY_POINTS)
def test_a_size_beyond_the_memory_is_refused(build, monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 4e9)
    with memory_below(5), pytest.raises(ValueError, match=r"entries, so a solve needs .* is 4 GB"):
        build()


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce this limit")
def test_the_limit_of_the_process_counts():
    script = """
import resource, splitting
resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9, resource.getrlimit(resource.RLIMIT_AS)[1]))
splitting.composite(prox=splitting.prox.L1(), shape=10**8)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "ValueError: shape gives y 100000000 entries" in done.stderr


def test_the_leanest_solve_needs_what_the_limit_assumes():
    size = 10**5
    with pytest.raises(AssertionError), memory_below(memory.WORKING_VECTORS * 8 * size / 1e6):
        ForwardBackward(composite(smooth.Quadratic(1, -2), prox.L1(), shape=size)).solve()
