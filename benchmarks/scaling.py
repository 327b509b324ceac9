"""How time and memory grow with size."""

import multiprocessing
import resource
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy import sparse
from sklearn.preprocessing import normalize

from benchmarks.harness import best_time, print_header, print_row
from splitting import MajorizedIPADMM, models, prox
from tests import data

SIGNALS = {
    "noise": lambda t: np.random.default_rng(0).normal(size=t.size),
    "monotone": lambda t: t / t.size,
    "convex": lambda t: (t / t.size) ** 2 * 1e3,
    "zigzag": lambda t: (-1) ** t * t / t.size,
    # A slow ramp between two jumps makes Condat's direct method quadratic.
    "ramp": lambda t: np.r_[-2, 4 * (t[1:-1] - 1) / t.size**2, 2],
}


def kernels():
    print_header("Prox kernels (ns an entry)", "Prox", "Signal", "10⁵", "10⁶", "10⁷")
    cases = [
        ("TotalVariation", lambda n: prox.TotalVariation(1.0).prox, signal) for signal in SIGNALS
    ] + [
        ("GroupL2, runs of 10", lambda n: prox.GroupL2(np.arange(n) // 10).prox, "noise"),
        ("GroupL2, one group", lambda n: prox.GroupL2(np.zeros(n)).prox, "monotone"),
        ("NumPy's cumsum, for scale", lambda n: np.cumsum, "noise"),
    ]
    for name, make, signal in cases:
        sizes = 10**5, 10**6, 10**7
        make(10)(np.arange(10.0))  # compile
        print_row(
            name,
            signal,
            *(1e9 / n * best_time(partial(make(n), SIGNALS[signal](np.arange(n)))) for n in sizes),
        )


def planted(X):
    """Labels from the first 200 columns at most, and λ at γ = 0.01."""
    rng = np.random.default_rng(1)
    scores = X[:, :200] @ rng.normal(size=min(200, X.shape[1]))
    b = np.sign(scores - np.median(scores) + 0.5 * scores.std() * rng.normal(size=scores.size))
    return X, b, 1e-2 * np.abs(X.T @ b).max() / b.size


BUILDERS = {
    "ℓ1 logistic": models.fused_logistic,
    "fused logistic": lambda X, b, lam: models.fused_logistic(X, b, lam, lam),
    "constrained logistic": lambda X, b, lam: models.constrained_logistic(
        X, b, lam, np.eye(10, X.shape[1]), 0
    ),
    "sparse group Lasso": lambda X, b, lam: models.sparse_group_lasso(
        X, b, np.arange(X.shape[1]) // 10, lam * b.size, lam * b.size
    ),
}


def cost(build, shape, run):
    problem = planted(np.random.default_rng(0).normal(size=shape))
    run(build(*problem))  # may compile
    seconds = best_time(lambda: run(build(*problem)), budget=2)
    tracemalloc.start()
    run(build(*problem))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([seconds, peak + problem[0].nbytes])


def models_by_size(builders=BUILDERS, run=models.Model.solve):
    steps = {
        "10⁴ → 10⁵ rows": ((10_000, 100), (100_000, 100)),
        "5·10⁴ → 5·10⁵ rows": ((50_000, 100), (500_000, 100)),
        "10⁴ → 10⁵ columns": ((100, 10_000), (100, 100_000)),
    }
    print_header("Factors in time / memory at ten times the size", "Model", *steps)
    for name, build in builders.items():
        factors = (
            cost(build, large, run) / cost(build, small, run) for small, large in steps.values()
        )
        print_row(name, *(f"{seconds:.1f} / {memory:.1f}" for seconds, memory in factors))


def paths_by_size():
    unconstrained = {name: build for name, build in BUILDERS.items() if "constrained" not in name}
    models_by_size(unconstrained, models.Model.path)


def text_like(rows=19_996, columns=1_355_191, stored=9_000_000):
    """Unit rows whose columns have Zipf frequencies, the size of news20.binary."""
    rng, drawn = np.random.default_rng(0), int(1.31 * stored)  # repeats merge
    words = (columns ** rng.random(drawn)).astype(np.int32) - 1
    X = sparse.csr_array(
        (np.ones(drawn), words, np.linspace(0, drawn, rows + 1).astype(np.int32)), (rows, columns)
    )
    X.sum_duplicates()
    X.data[:] = 1
    return normalize(X, copy=False)


def solve_large(name):
    """In a process of its own, so that the peak is this problem's."""
    if name.startswith("news20"):
        X, b = data.libsvm("news20")
        lam = 1e-2 * np.abs(X.T @ b).max() / b.size
    else:
        X, b, lam = planted(text_like())
    began, model = time.perf_counter(), models.fused_logistic(X, b, lam, lam * ("fused" in name))
    result = MajorizedIPADMM(model.problem).solve() if "IPADMM" in name else model.solve()
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return name, X.nnz, result.status, result.iterations, time.perf_counter() - began, megabytes


def large_problems():
    print_header(
        "Large problems at γ = 0.01",
        "Problem",
        "Nonzeros",
        "Status",
        "Iterations",
        "Seconds",
        "Peak MB",
    )
    for name in (
        "news20, fused, MajorizedIPADMM",
        "19,996 × 1,355,191, ℓ1",
        "19,996 × 1,355,191, fused",
    ):
        with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
            print_row(*pool.submit(solve_large, name).result())
