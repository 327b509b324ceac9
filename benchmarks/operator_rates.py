"""`verify.worst_rate` on monotone operators, against PEPit's worst contraction in one step."""

import math
import warnings
from functools import partial

from benchmarks.harness import geometric_mean, print_header, print_row
from benchmarks.proofs import AGREEMENT, timed
from splitting import verify
from splitting.algorithms import DavisYin, DouglasRachford, ForwardBackward, Tseng
from splitting.verify import Monotone

ANY = Monotone()
CASES = [  # the method, its parameters, and the classes of F, P and Q
    (ForwardBackward, {"tau": 0.3}, Monotone(0.3, lipschitz=1), ANY, None),
    (ForwardBackward, {"tau": 1.0}, Monotone(0.1, cocoercive=1), ANY, None),
    (ForwardBackward, {"tau": 1.5}, Monotone(cocoercive=1), Monotone(0.1), None),
    (ForwardBackward, {"tau": 0.5}, Monotone(lipschitz=1), Monotone(0.5), None),
    (Tseng, {"tau": 0.5}, Monotone(0.2, lipschitz=1), None, None),
    (DouglasRachford, {"tau": 1.3, "alpha": 0.9}, None, Monotone(lipschitz=1), Monotone(0.1)),
    (DouglasRachford, {"tau": 1.0, "alpha": 1.5}, None, Monotone(lipschitz=1), Monotone(1)),
    (DouglasRachford, {"tau": 1.0, "alpha": 1.0}, None, Monotone(cocoercive=1), Monotone(0.5)),
    (DouglasRachford, {"tau": 2.0, "alpha": 1.9}, None, Monotone(0.2, lipschitz=1), ANY),
    (
        DavisYin,
        {"tau": 1.0, "alpha": 1.0},
        Monotone(cocoercive=1),
        Monotone(cocoercive=1),
        Monotone(0.5),
    ),
]


def our_rate(method, parameters, F, P, Q):
    """With no memory, this asks what PEPit is asked. More memory can give a better rate."""
    family = verify.Composite(F or False, P or False, [Q] if Q else 0, operator=False)
    return verify.worst_rate(partial(method, **parameters, check=False), family, memory=0).factor


def their_rate(method, parameters, F, P, Q):
    """The method is written a second time here, in PEPit's language."""
    from PEPit import PEP
    from PEPit.primitive_steps import proximal_step

    problem, tau = PEP(), parameters["tau"]
    F, P, Q = (kind and _declared(problem, kind) for kind in (F, P, Q))

    def forward(v):
        return F.gradient(v) if F else 0 * v

    def resolvent(operator, v):
        return proximal_step(v, operator, tau)[0] if operator else v

    def step(w):
        if Q is None:
            y = resolvent(P, w - tau * forward(w))
            return y - tau * (forward(y) - forward(w)) if method is Tseng else y
        y = resolvent(P, w)
        return w + parameters["alpha"] * (resolvent(Q, 2 * y - w - tau * forward(y)) - y)

    # Tseng's step can push two runs apart, so it is measured from the solution.
    one = problem.set_initial_point()
    other = F.stationary_point() if method is Tseng else problem.set_initial_point()
    problem.set_initial_condition((one - other) ** 2 <= 1)
    problem.set_performance_metric((step(one) - step(other)) ** 2)
    return math.sqrt(problem.solve(solver="CLARABEL", verbose=0))


def _declared(problem, kind):
    from PEPit import operators

    mu, L, beta = kind.strong, kind.lipschitz, kind.cocoercive
    if beta:
        own = operators.CocoerciveStronglyMonotoneOperatorCheap
        return (
            problem.declare_function(own, mu=mu, beta=beta)
            if mu
            else problem.declare_function(operators.CocoerciveOperator, beta=beta)
        )
    if math.inf > L:
        return problem.declare_function(
            operators.LipschitzStronglyMonotoneOperatorCheap, mu=mu, L=L
        )
    return problem.declare_function(operators.StronglyMonotoneOperator, mu=mu)


def shown(kind):
    if kind is None:
        return "–"
    constants = {"μ": kind.strong, "L": kind.lipschitz, "β": kind.cocoercive}
    return (
        ", ".join(f"{name} = {c:g}" for name, c in constants.items() if 0 < c < math.inf) or "any"
    )


def run():
    figures = "splitting", "PEPit", "Our ms", "Its ms", "Ratio"
    print_header("Rates with operators", "Method", "τ, α", "F", "P", "Q", *figures)
    ratios, gaps = [], []
    for case in CASES:
        method, parameters, *kinds = case
        ours, our_time = timed(our_rate, case)
        with warnings.catch_warnings(action="ignore"):
            theirs, their_time = timed(their_rate, case)
        ratios.append(our_time / their_time)
        gaps.append(abs(ours - theirs))
        label = (
            method.__name__,
            ", ".join(f"{c:g}" for c in parameters.values()),
            *map(shown, kinds),
        )
        print_row(
            *label, f"{ours:.4f}", f"{theirs:.5f}", 1e3 * our_time, 1e3 * their_time, ratios[-1]
        )
    print(f"\nGeometric mean {geometric_mean(ratios):.3g}, worst {max(ratios):.3g}.")
    verdict = "agree" if max(gaps) <= AGREEMENT else "DISAGREE"
    print(f"The rates {verdict}: the largest difference is {max(gaps):.1g}.")
