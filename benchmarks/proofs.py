"""`verify.worst_rate` against AutoLyap, which is GPL and so is imported only here."""

import math
import time
import warnings
from functools import partial

import numpy as np

from benchmarks.harness import geometric_mean, print_header, print_row
from splitting import verify
from splitting.algorithms import DavisYin, DouglasRachford, ForwardBackward

MU = 0.1  # h is 1-smooth and MU-strongly convex
TOLERANCE = 1e-4  # of both bisections
AGREEMENT = 1e-3
GRADIENT = verify.Composite(terms=0, strong=MU)
TWO = verify.Composite(prox=False, operator=False, strong=MU)
THREE = verify.Composite(operator=False, strong=MU)
CASES = [  # method, family, τ, α
    (ForwardBackward, GRADIENT, 1.0, 1.0),
    (ForwardBackward, GRADIENT, 1.9, 1.0),
    (DouglasRachford, TWO, 2.0, 1.0),
    (DouglasRachford, TWO, 5.0, 1.0),
    (DouglasRachford, TWO, 2.0, 1.5),
    (DavisYin, TWO, 1.0, 1.0),
    (DavisYin, TWO, 1.9, 1.0),
    (DavisYin, TWO, 1.0, 0.5),
    (DavisYin, TWO, 1.0, 1.4),
    (DavisYin, TWO, 1.5, 1.24),
    (DavisYin, THREE, 1.0, 1.0),
    (DavisYin, THREE, 0.5, 1.4),
]


def closed_form(method, family, tau, alpha):
    """The relaxed map is (1 − share)·I + share·(a contraction). None if we know no formula."""
    if family is THREE:
        return None
    if method is DouglasRachford:  # Giselsson and Boyd
        share, contraction = alpha / 2, max(abs(1 - tau * c) / (1 + tau * c) for c in (MU, 1))
    else:
        share, contraction = alpha, max(abs(1 - tau * c) for c in (MU, 1))
    return 1 - share + share * contraction if share <= 1 else None


def our_rate(method, family, tau, alpha):
    relaxation = {} if alpha == 1 else {"alpha": alpha}
    return verify.worst_rate(partial(method, tau=tau, **relaxation), family).factor


def their_rate(method, family, tau, alpha):
    from autolyap import IterationIndependent, SolverOptions, algorithms, problemclass

    h, convex = problemclass.SmoothStronglyConvex(MU, 1.0), problemclass.Convex
    if family is THREE:
        functions, algorithm = [convex(), h, convex()], algorithms.DavisYin(tau, alpha)
    elif method is DouglasRachford:
        functions, algorithm = [h, convex()], algorithms.DouglasRachford(tau, alpha, "function")
    else:
        functions, algorithm = [h, convex()], relaxed_forward_backward(tau, alpha)
    linear = IterationIndependent.LinearConvergence
    P, p, T, t = linear.get_parameters_distance_to_solution(algorithm)
    found = linear.bisection_search_rho(
        problemclass.InclusionProblem(functions),
        algorithm,
        *(P, T, p, t),
        S_equals_T=True,
        s_equals_t=True,
        remove_C3=True,
        tol=TOLERANCE,
        solver_options=SolverOptions("cvxpy", cvxpy_solver="CLARABEL"),
        verbosity=0,
    )
    # Its ρ is the factor on the squared distance.
    return math.inf if found["rho"] is None else math.sqrt(found["rho"])


def relaxed_forward_backward(tau, alpha):
    """Davis–Yin with p = 0. AutoLyap has neither this method nor a class for the zero function."""
    from autolyap.algorithms import Algorithm

    class Method(Algorithm):
        def get_ABCD(self, k):
            """w⁺ = Aw + Bu, where u holds ∇h and a subgradient of q at the points Cw + Du."""
            B, D = [[-alpha * tau, -alpha * tau]], [[0, 0], [-tau, -tau]]
            return np.eye(1), np.array(B), np.ones((2, 1)), np.array(D)

    return Method(n=1, m=2, m_bar_is=[1, 1], I_func=[1, 2], I_op=[])


def timed(find, case, runs=3):
    """The rate, and the least CPU time, which other work on the machine disturbs little."""
    times = []
    for _ in range(runs):
        began = time.process_time()
        rate = find(*case)
        times.append(time.process_time() - began)
    return rate, min(times)


def shown(rate):
    return "–" if rate is None else "none" if math.isinf(rate) else f"{rate:.4f}"


def run():
    rates, times = ["splitting", "AutoLyap", "Closed form"], ["Our ms", "Its ms", "Ratio"]
    print_header("Worst-case rates", "Method", "Functions", "τ", "α", *rates, *times)
    ratios, gaps = [], []
    for case in CASES:
        method, family, tau, alpha = case
        ours, our_time = timed(our_rate, case)
        with warnings.catch_warnings(action="ignore"):  # CVXPY's, near each threshold
            theirs, their_time = timed(their_rate, case)
        ratios.append(our_time / their_time)
        gaps.append(abs(min(ours, 1) - min(theirs, 1)))  # no rate is a factor of 1
        label = method.__name__, "h + p + q" if family is THREE else "h + q", tau, alpha
        factors = map(shown, (ours, theirs, closed_form(*case)))
        print_row(*label, *factors, 1e3 * our_time, 1e3 * their_time, ratios[-1])
    print(f"\nGeometric mean {geometric_mean(ratios):.3g}, worst {max(ratios):.3g}.")
    verdict = "agree" if max(gaps) <= AGREEMENT else "DISAGREE"
    print(f"The rates {verdict}: the largest difference is {max(gaps):.1g}.")
