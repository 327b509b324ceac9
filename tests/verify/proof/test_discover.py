"""Discovered Lyapunov functions and rates, against known thresholds and closed forms."""

import math
from functools import partial

import pytest

from splitting import ADMM, SGSIPADMM, SPADMM, Iterate, MajorizedIPADMM, algorithms, verify
from splitting.algorithms import PDHG, DavisYin, DouglasRachford, ForwardBackward
from splitting.verify import Composite, TwoBlock
from splitting.verify.baselines import LEMMAS
from tests.verify.proof.methods import PLAIN, Descent, HeavyBall, Relaxed, descent


def converges(method, family, memory, **parameters):
    return verify.discover(partial(method, **parameters, check=False), family, memory).ok


@pytest.mark.parametrize(
    ("memory", "inside", "outside"), [(1, 1.6, 1.63), (2, 1.7, 1.8), (3, 1.8, 1.85)]
)
def test_the_papers_method_passes_the_golden_ratio(memory, inside, outside):
    assert converges(MajorizedIPADMM, None, memory, tau=inside)
    assert not converges(MajorizedIPADMM, None, memory, tau=outside)


@pytest.mark.parametrize(("memory", "edge"), [(2, 1.755), (4, 1.862), (6, 1.884)])
def test_the_longest_step_of_classic_admm(memory, edge):
    assert converges(ADMM, TwoBlock(smooth=False), memory, sigma=1, tau=edge - 0.009)
    assert not converges(ADMM, TwoBlock(smooth=False), memory, sigma=1, tau=edge + 0.009)


@pytest.mark.parametrize(("memory", "inside", "outside"), [(0, 0.9, 1.1), (1, 1.3, 1.34)])
def test_pdhg_with_memory_nears_four_thirds(memory, inside, outside):
    assert converges(PDHG, Composite(smooth=False), memory, sigma=1, tau=inside)
    assert not converges(PDHG, Composite(smooth=False), memory, sigma=1, tau=outside)


STATIONARY = [lemma.method for lemma in LEMMAS if lemma.method is not algorithms.FISTA]


@pytest.mark.parametrize(
    ("make", "family"),
    [
        *((method, None) for method in [*STATIONARY, MajorizedIPADMM, SPADMM, ADMM, SGSIPADMM]),
        (lambda p: Relaxed(p, 0.5, 1.9), None),
        (HeavyBall, PLAIN),
    ],
)
def test_the_discovered_function_decreases_on_real_runs(make, family):
    proof = verify.discover(make, family)
    assert proof.ok and proof.check(), proof.reason
    assert verify.falsify(make, proof.claim, family, max_examples=12) is None


def test_the_discovered_claim_fails_for_a_step_that_diverges():
    claim = verify.discover(partial(ForwardBackward, tau=1.9)).claim
    assert verify.falsify(partial(ForwardBackward, tau=2.1, check=False), claim) is not None
    with pytest.raises(ValueError, match="the method is not ForwardBackward"):
        verify.falsify(algorithms.FISTA, claim, max_examples=1)


class WrongMultiplier(DouglasRachford):
    def point(self, s):
        return Iterate(s.y, s.z, -s.x)


@pytest.mark.parametrize(
    ("make", "family", "reason"),
    [
        (descent(lambda self, y, u: u.y), PLAIN, "KKT points"),  # it never moves
        (WrongMultiplier, None, "KKT points"),
        (type("Edge", (Descent,), {"t": 2.0}), PLAIN, "no Lyapunov function"),
        (partial(DouglasRachford, alpha=2, check=False), None, "no Lyapunov function"),
        (partial(ADMM, sigma=1), PLAIN, "pins a block down"),
        (algorithms.FISTA, None, "a number that changes"),
    ],
)
def test_a_method_that_may_not_converge_is_not_proved(make, family, reason):
    proof = verify.discover(make, family)
    assert proof.verdict == "unknown" and reason in proof.reason


CASES = [(0.1, 1, 2 / 1.1), (0.5, 4, 0.1), (1, 1, 0.7), (1, 1, 1)]


def assert_rate(make, family, expected):
    rate = verify.worst_rate(make, family)
    assert expected - 1e-12 <= rate.factor <= expected + 1e-3
    assert rate.proof.check() and f"{rate.factor:g}" in str(rate.proof)
    assert verify.falsify(make, rate.proof.claim, family, max_examples=6) is None


@pytest.mark.parametrize(("mu", "L", "t"), CASES)
def test_the_rate_of_forward_backward(mu, L, t):
    family = Composite(terms=0, lipschitz=L, strong=mu)
    assert_rate(partial(ForwardBackward, tau=t), family, max(1 - t * mu, t * L - 1))


@pytest.mark.parametrize(("mu", "L", "t"), [(0.1, 1, 1), (1, 1, 0.7), (0.1, 1, 10)])
def test_the_rate_of_douglas_rachford_is_giselsson_and_boyds(mu, L, t):
    family = Composite(prox=False, operator=False, lipschitz=L, strong=mu)
    delta = max((t * L - 1) / (t * L + 1), (1 - t * mu) / (1 + t * mu))
    assert_rate(partial(DouglasRachford, tau=t), family, (1 + delta) / 2)


@pytest.mark.parametrize(("tau", "alpha", "theirs"), [(1.9, 1, 0.9), (1, 1.4, 0.86)])
def test_the_rate_of_davis_yin_is_what_autolyap_finds(tau, alpha, theirs):
    family = Composite(prox=False, operator=False, strong=0.1)
    assert_rate(partial(DavisYin, tau=tau, alpha=alpha), family, theirs)


def test_with_two_nonsmooth_terms_there_is_no_rate():
    rate = verify.worst_rate(DavisYin, Composite(operator=False, strong=0.1))
    assert rate.factor == math.inf and "no linear rate" in str(rate)


@pytest.mark.parametrize("memory", [-1, 1.5, 9, "2"])
def test_a_bad_memory_is_named(memory):
    with pytest.raises(ValueError, match="memory must be"):
        verify.discover(ADMM, memory=memory)


STRONG = Composite(prox=False, operator=False, strong=0.1)


@pytest.mark.parametrize(
    "make",
    [
        lambda p: ADMM(p, 0.3, 1.0),
        lambda p: algorithms.RelaxedADMM(p, 0.3, 1.0),
        lambda p: algorithms.SymmetricADMM(p, 0.3, 0.0, 1.0),
    ],
)
def test_three_spellings_of_admm_have_one_rate(make):
    assert verify.worst_rate(make, STRONG).factor == 0.7693


@pytest.mark.parametrize("method", [DavisYin, DouglasRachford])
@pytest.mark.parametrize("alpha", [0.01, 1e-6])
def test_a_short_relaxation_converges(method, alpha):
    assert verify.discover(lambda p: method(p, 1.0, alpha)).ok


@pytest.mark.parametrize("L", [1e8, 3.7e-9])
def test_a_rate_does_not_depend_on_the_units(L):
    family = Composite(terms=0, lipschitz=L, strong=L / 10)
    assert verify.worst_rate(ForwardBackward, family).factor == 0.9


@pytest.mark.parametrize("sigma", [1e9, 1e-9])
def test_the_edge_of_convergence_does_not_depend_on_sigma(sigma):
    assert converges(MajorizedIPADMM, None, 1, sigma=sigma, tau=1.6)
    assert not converges(ADMM, TwoBlock(smooth=False), 1, sigma=sigma, tau=1.63)


@pytest.mark.parametrize("family", [Composite(lipschitz=1e8), Composite(norm=1e-6)])
def test_pdhg_converges_in_any_units(family):
    assert verify.discover(PDHG, family).ok
