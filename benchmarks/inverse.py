"""`splitting.solve` on images, against PyProximal with its steps tuned on a grid."""

import contextlib
import math
import time
import tracemalloc
import warnings
from typing import NamedTuple

import numpy as np
import pylops
import pyproximal
from pyproximal.optimization.primal import LinearizedADMM
from pyproximal.optimization.primaldual import PrimalDual
from scipy.sparse.linalg import LinearOperator, eigsh

import splitting
from benchmarks.harness import best_time, print_header, print_row
from benchmarks.images import JOBS, defocus

ACCURACY = 1e-4  # of the objective
SHAPES = [(256, 256), (201, 330), (40, 48, 56), (1024, 1024)]
WEIGHTS = [None, 1.0, 0.25, 0.0625]


class Setting(NamedTuple):
    """With a `weight`, X is stacked on weight·L. With None, the data term has an exact prox."""

    method: object
    weight: float | None
    balance: float  # the primal step, times the norm of the operator

    def __str__(self):
        form = "exact prox" if self.weight is None else f"[X; {self.weight:g}L]"
        return f"{self.method.__name__}, {form}, τ‖K‖ = 2^{math.log2(self.balance):.0f}"


class _ExactMisfit(pyproximal.ProxOperator):
    """½‖Xy − d‖² for XXᴴ = I, which PyProximal's own L2 would solve by iteration."""

    def __init__(self, X, d):
        super().__init__(None, False)
        self.X, self.d = X, d

    def __call__(self, y):
        return np.linalg.norm(self.X.matvec(y) - self.d) ** 2 / 2

    def prox(self, y, tau):
        return y - tau / (1 + tau) * self.X.rmatvec(self.X.matvec(y) - self.d)


class _Nothing(pyproximal.ProxOperator):
    def __call__(self, y):
        return 0.0

    def prox(self, y, tau):
        return y


class _Done(Exception):
    pass


class Peer:
    """PyProximal on one job. Neither its tuning nor its operator norms are charged to it."""

    def __init__(self, job, target):
        self.job, self.target, self.norms = job, target, {}
        self.has_exact_prox = np.allclose(job.X.matvec(job.X.rmatvec(job.d)), job.d)

    def parts(self, weight):
        X, d, L, lam, groups, *_ = self.job
        lam /= weight or 1.0
        penalty = pyproximal.L21(groups, lam) if groups > 1 else pyproximal.L1(lam)
        if weight is None:
            is_identity = isinstance(X, pylops.Identity)
            return pyproximal.L2(b=d) if is_identity else _ExactMisfit(X, d), penalty, L
        both = pyproximal.VStack([pyproximal.L2(b=d), penalty], nn=[d.size, L.shape[0]])
        return _Nothing(), both, pylops.VStack([X, L if weight == 1 else weight * L])

    def norm(self, weight):
        if weight not in self.norms:
            K = self.parts(weight)[2]
            square = LinearOperator(
                K.shape[1:] * 2, lambda v: K.rmatvec(K.matvec(v)), dtype=self.job.dtype
            )
            self.norms[weight] = math.sqrt(1.01 * eigsh(square, 1, tol=1e-2)[0][0].real)
        return self.norms[weight]

    def run(self, setting, iterations, callback=None):
        (f, g, K), norm = self.parts(setting.weight), self.norm(setting.weight)
        primal, dual = setting.balance / norm, 1 / (setting.balance * norm)
        steps = (primal, dual) if setting.method is PrimalDual else (1 / dual, primal)
        start = np.zeros(K.shape[1], self.job.dtype)
        setting.method(f, g, K, start, *steps, niter=iterations, callback=callback)

    def trial(self, setting, budget):
        """The seconds and iterations to the target, or inf if that takes over `budget`."""
        self.norm(setting.weight)
        count, next_look, found, began = 0, 1, (math.inf, 0), time.perf_counter()

        def callback(y):
            nonlocal count, next_look, found, began
            count, seconds = count + 1, time.perf_counter() - began
            if seconds > budget:
                raise _Done
            if count >= next_look:
                if self.job.objective(y) <= self.target:
                    found = seconds, count
                    raise _Done
                next_look, began = count + 1 + count // 40, time.perf_counter() - seconds

        with contextlib.suppress(_Done):
            self.run(setting, 10**6, callback)
        return found

    def tuned(self, guess, budget):
        """The best setting and its iterations: from a grid, or uphill from a guess."""
        weights = WEIGHTS[not self.has_exact_prox :]
        grid = [Setting(PrimalDual, w, 4.0**k) for w in weights for k in (0, 1, -1, 2, -2, 3, -3)]
        pending, results = [guess] if guess else grid, {}
        while pending:
            for setting in pending:
                results[setting] = self.trial(setting, budget)
                budget = min(budget, results[setting][0])
            best = min(results, key=results.get)
            near = [best._replace(balance=factor * best.balance) for factor in (2, 0.5)]
            near += [] if guess else [best._replace(method=m) for m in (PrimalDual, LinearizedADMM)]
            pending = [setting for setting in near if setting not in results]
        return best, results[best][1]


def _solve(job, **limits):
    with warnings.catch_warnings(action="ignore", category=splitting.ConvergenceWarning):
        problem = job.problem()
        return problem, splitting.solve(problem, **limits)


def _compare(job, guess):
    began = time.perf_counter()
    problem, result = _solve(job)
    whole = f"{time.perf_counter() - began:.3g} s, {result.iterations}, {result.status}"
    target = (1 + ACCURACY) * job.objective(problem.variable(result))
    ours = _solve(job, callback=lambda u: bool(job.objective(problem.variable(u)) <= target))[1]
    seconds = best_time(lambda: _solve(job, max_iter=ours.iterations), budget=3)
    peer = Peer(job, target)
    setting, count = peer.tuned(guess, budget=25 * seconds)
    theirs = best_time(lambda: peer.run(setting, count), budget=3) if count else math.inf
    return setting, (seconds, ours.iterations, theirs, count, seconds / theirs, setting, whole)


def speed(shapes=SHAPES, jobs=JOBS):
    columns = "Ours (s)", "Steps", "PyProximal (s)", "Steps", "Ratio", "Its setting", "Whole solve"
    print_header(f"Inverse problems, to an objective within {ACCURACY:g}", "Job", "Shape", *columns)
    for make in jobs:
        _solve(make((32, 32)))  # compile
        guess = None
        for shape in shapes[:2] if make is defocus else shapes:  # a second blur, so in brief
            setting, cells = _compare(make(shape), guess if len(shape) == 2 else None)
            guess = guess or setting
            print_row(make.__name__, " × ".join(map(str, shape)), *cells)


def growth(sides=(256, 512, 1024, 2048), jobs=JOBS):
    title = "Inverse problems by size: ns a step over n log₂ n, and peak memory in images"
    print_header(title, "Job", *(f"{side}²" for side in sides))
    for make in jobs:
        cells = []
        for side in sides:
            job, pixels = make((side, side)), side**2
            step = np.median(np.diff(_solve(job, max_iter=30)[1].history.time))
            tracemalloc.start()
            _solve(job, tol=1e-2)
            images = tracemalloc.get_traced_memory()[1] / (pixels * np.dtype(job.dtype).itemsize)
            tracemalloc.stop()
            cells.append(f"{1e9 * step / (pixels * math.log2(pixels)):.2f}, {images:.0f}")
        print_row(make.__name__, *cells)
