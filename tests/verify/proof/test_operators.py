"""Known answers for monotone operators, several terms and blocks, and other classes."""

import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from splitting import ADMM, SGSIPADMM, MajorizedIPADMM, verify
from splitting.algorithms import (
    PDHG,
    DavisYin,
    DouglasRachford,
    Extragradient,
    ForwardBackward,
    ForwardReflectedBackward,
    MalitskyTam,
    Ryu,
    Tseng,
)
from splitting.algorithms.auto import corrected
from splitting.verify import Composite, Convex, Linear, Monotone, MultiBlock, TwoBlock
from splitting.verify.classes.extension import KirszbraunExtension
from splitting.verify.proof import checker
from splitting.verify.proof.refuting.refute import Refuter
from tests.verify.proof.methods import Comonotone, ProximalPoint, decrease, distance

LIPSCHITZ = Composite(Monotone(lipschitz=1), Monotone(), terms=0)
COCOERCIVE = Composite(Monotone(cocoercive=0.5), Monotone(), terms=0)
MONOTONE = TwoBlock(smooth=False, p=Monotone(), q=Monotone())
SAVED_3 = sorted(Path(__file__).parent.glob("saved/version_3/*.json"))


def words(proof):
    return " ".join(str(proof).split())


def run_script(counterexample):
    scope = {}
    exec(counterexample.script, scope)
    return scope["report"]


@pytest.mark.parametrize(
    ("method", "name", "inside", "outside", "family"),
    [
        (ForwardBackward, "tau", 0.99, 1.01, COCOERCIVE),
        (Tseng, "tau", 0.99, 1.01, None),
        (Extragradient, "tau", 0.99, 1.01, None),
        (ForwardReflectedBackward, "tau", 0.49, 0.5, LIPSCHITZ),
        (MalitskyTam, "alpha", 0.99, 1.01, None),
        (MalitskyTam, "alpha", 0.99, 1.01, Composite(False, Monotone(), [Monotone()] * 3, False)),
        (Ryu, "alpha", 0.99, 1.01, None),
        (ADMM, "tau", 1.6, 1.62, MONOTONE),
    ],
)
def test_each_range_is_sharp(method, name, inside, outside, family):
    good, bad = (partial(method, **{name: value}, check=False) for value in (inside, outside))
    assert verify.prove(good, None, family).verdict == "proved"
    assert verify.discover(good, family).verdict == "proved"
    found = verify.prove(bad, verify.Convergence(), family).counterexample
    assert found.row.note in ("the iterates blow up", "the iterates cycle")
    assert not run_script(found).ok


@pytest.mark.parametrize("tau", [0.1, 1.0])
def test_forward_backward_diverges_on_a_rotation(tau):
    method = partial(ForwardBackward, tau=tau, check=False)
    assert verify.prove(method, None, LIPSCHITZ).verdict == "refuted"
    found = verify.prove(method, verify.Convergence(), LIPSCHITZ).counterexample
    F = np.array([found.problem.y.forward(e) for e in np.eye(2)])
    np.testing.assert_allclose(F + F.T, 0, atol=1e-12)
    assert "needs a cocoercive" in verify.prove(ForwardBackward, None, LIPSCHITZ).reason


@pytest.mark.parametrize(
    "family",
    [
        Composite(False, Monotone(lipschitz=1), [Monotone(strong=0.1)], operator=False),
        Composite(Monotone(lipschitz=1), False, [Monotone(strong=0.1)], operator=False),
        Composite(False, False, [Monotone(lipschitz=1), Monotone(strong=0.1)], operator=False),
    ],
)
def test_the_rate_of_douglas_rachford_is_pepits(family):
    rate = verify.worst_rate(partial(DouglasRachford, tau=1.3, alpha=0.9), family)
    assert 0.96373 <= rate.factor <= 0.96373 + 1e-4


def test_passing_the_golden_ratio_needs_convexity():
    method = partial(ADMM, tau=1.7, check=False)
    convex = verify.discover(method, TwoBlock(smooth=False), memory=2)
    assert convex.ok and verify.falsify(method, convex.claim, TwoBlock(False), 40) is None
    assert verify.prove(method, verify.Proposition31(), MONOTONE).verdict == "refuted"
    assert not verify.falsify(method, convex.claim, MONOTONE).row.ok
    assert verify.discover(method, MONOTONE, memory=2).verdict != "proved"


@pytest.mark.parametrize("blocks", [(2, 1), (3, 1), (2, 3)])
def test_a_sweep_is_a_two_block_step(blocks):
    proof = verify.prove(SGSIPADMM, verify.SGSEquivalence(), MultiBlock(*blocks))
    assert proof.ok and "replayed" not in words(proof)
    assert not any(part["facts"] or part["squares"] for part in proof._document["parts"])


def test_the_papers_printed_operator_is_refuted():
    found = verify.prove(SGSIPADMM, verify.SGSEquivalence(share=0.5), MultiBlock()).counterexample
    assert found.problem.y_blocks[1].has_smooth and not run_script(found).ok


def test_the_papers_inequality_holds_for_the_real_sweeps():
    assert verify.prove(partial(SGSIPADMM, tau=1.6), verify.Proposition31(), MultiBlock()).ok
    refusal = verify.prove(SGSIPADMM, None, MultiBlock(every_prox=True)).reason
    assert "y[1] has a prox term" in refusal


@pytest.mark.parametrize(("p", "weight"), [(Convex(), 0.75), (Convex(strong=-0.5), 0.5)])
def test_the_descent_lemma_needs_no_convexity(p, weight):
    family, method = Composite(Convex(-1, 1), p, terms=0), partial(ForwardBackward, tau=0.8)
    proof = verify.prove(method, decrease(weight), family)
    assert "h is 1-weakly convex, with a 1-Lipschitz gradient" in words(proof)
    assert verify.prove(method, decrease(2.5), family).verdict == "refuted"
    assert not run_script(verify.prove(method, distance, family).counterexample).ok


def test_a_prox_step_must_be_short_for_a_weakly_convex_term():
    family = Composite(False, Convex(strong=-1), terms=0)
    assert verify.prove(partial(ProximalPoint, tau=0.5), decrease(1.5), family).ok
    assert not verify.prove(partial(ProximalPoint, tau=0.5), decrease(1.51), family).ok
    assert (
        "too long for the weakly convex p"
        in verify.prove(ProximalPoint, decrease(0), family).reason
    )


def test_admm_is_linear_if_a_is_bounded_below():
    """Giselsson and Boyd's factor, for a dual that is 1/4-strongly convex and 10-smooth."""
    method, p = partial(ADMM, sigma=1.0, tau=1.0), Convex(strong=0.1, lipschitz=1)
    rate = verify.worst_rate(method, TwoBlock(False, p, A=Linear(least=0.5, norm=1)))
    assert rate.factor == pytest.approx((1 + max(9 / 11, 0.75 / 1.25)) / 2, abs=1e-4)
    assert "‖Av‖ ≥ 0.5‖v‖ for every v" in words(rate.proof) and rate.proof.latex().isascii()
    assert verify.worst_rate(method, TwoBlock(False, p, A=Linear(norm=1))).factor == np.inf


def test_a_bound_on_a_map_is_not_lost_in_the_units_of_sigma():
    family = TwoBlock(False, Convex(0.1, 1), A=Linear(0.5, 1))
    assert "give sigma" in verify.worst_rate(ADMM, family).proof.reason


@pytest.mark.parametrize("terms", [2, [Monotone(), Convex(strong=0.1), Convex()]])
def test_terms_of_one_class_or_of_several(terms):
    assert verify.prove(PDHG, None, Composite(Monotone(cocoercive=1), terms=terms)).ok


def test_two_terms_are_the_two_proxes_of_davis_and_yin():
    family = Composite(Monotone(cocoercive=1), False, [Monotone()] * 2, operator=False)
    assert verify.prove(partial(DavisYin, tau=1.9), None, family).ok


def test_a_users_class_is_printed_as_a_hypothesis():
    """The resolvent of a ρ-comonotone operator is nonexpansive from the step −2ρ on."""
    family = Composite(False, Comonotone(-0.1), terms=0)
    proof = verify.prove(partial(ProximalPoint, tau=0.2), distance, family)
    assert "P satisfies ⟨u′ − v′, u − v⟩ + 0.1·‖u′ − v′‖² ≥ 0 whenever" in words(proof)
    found = verify.prove(partial(ProximalPoint, tau=0.19), distance, family).counterexample
    assert not run_script(found).ok


def test_a_users_class_of_functions():
    class Curved(verify.FunctionClass):
        lipschitz = 1.0

        def inequalities(self, d, g, gap):
            return [d @ d / 2 - gap]

    family, method = Composite(Curved(), terms=0), partial(ForwardBackward, tau=0.8)
    assert "h satisfies − D(u, v) + 0.5·‖u − v‖² ≥ 0" in words(
        verify.prove(method, decrease(0.75), family)
    )
    assert verify.prove(method, distance, family).verdict == "refuted"


def test_an_operator_has_no_values():
    method, claim = partial(ForwardBackward, tau=0.5), decrease(0)
    assert "an operator that is no function" in verify.prove(method, claim, COCOERCIVE).reason
    with pytest.raises(ValueError, match="needs function values"):
        verify.falsify(method, claim, COCOERCIVE, max_examples=5)


@verify.claim
def is_linear_on_a_line(run, k):
    """True of each linear monotone P, whose resolvent is odd."""
    J, y = run.problem.y.resolvent, run.u[k].y - run.solution.y
    return run.squared(J(run.solution.y + y, 1) + J(run.solution.y - y, 1) - 2 * run.solution.y), 0


def test_where_no_matrix_fails_a_nonlinear_operator_is_built():
    family = Composite(False, Monotone(), terms=0)
    found = Refuter(ProximalPoint, is_linear_on_a_line, family).constructed(1)
    assert type(found.problem.y.prox.operator) is KirszbraunExtension
    assert not run_script(found).ok


@pytest.mark.parametrize("path", SAVED_3, ids=lambda path: path.stem)
def test_version_3_loads_prints_and_checks_alone(path):
    proof = verify.load_proof(path)
    assert "cannot know" in str(proof) and proof.latex().isascii()
    command = [sys.executable, "-I", checker.__file__, path]
    assert subprocess.run(command, capture_output=True, check=True).stdout.startswith(b"proved")


def test_the_method_that_solve_uses_for_a_lipschitz_operator_converges(monkeypatch):
    monkeypatch.setattr(corrected, "TSENG_STEP", 0.71)  # a rational just above 1/√2
    family = Composite(Monotone(lipschitz=1), Monotone(), [Monotone()])
    proof = verify.discover(
        lambda problem: corrected.CorrectedADMM(problem).with_sigma(1.0), family
    )
    assert proof.ok, proof.reason


@pytest.mark.parametrize(
    ("kind", "tau"), [(Convex(-1), 0.1), (Convex(-2, 2), 0.1), (Comonotone(-1), 1)]
)
def test_a_term_need_not_have_a_resolvent_at_the_unit_step(kind, tau):
    method, family = partial(ProximalPoint, tau=tau), Composite(False, kind, terms=0)
    assert not run_script(verify.falsify(method, distance, family)).ok


def test_a_counterexample_has_the_constants_that_its_class_reports():
    class Loose(verify.OperatorClass):
        cocoercive = 1.0

        def inequalities(self, d, g):
            return [g @ d]

    assert verify.prove(ForwardBackward, None, Composite(Loose(), terms=0)).verdict == "unknown"


def test_drawn_problems_attain_the_norm_that_a_proof_assumes():
    @verify.claim
    def is_attained(run, k):
        size = run.squared(run.u[k].y - run.solution.y)
        return 2 * size, run.problem.y.norm**2 * size

    assert verify.prove(PDHG, is_attained, Composite(terms=2)).ok
    assert verify.falsify(PDHG, is_attained, Composite(terms=2), max_examples=40) is None


def test_identities_that_are_taken_as_one_map_are_told_apart_if_need_be():
    @verify.claim
    def doubles(run, k):
        y = run.u[k].y - run.solution.y
        return 2 * run.squared(y), run.squared(run.problem.y.image(y))

    assert verify.prove(PDHG, doubles, Composite(terms=2, operator=False)).ok


def test_a_smooth_backward_term_is_finite_everywhere():
    claim, family = verify.claim(decrease(0).function, first=0), Composite(False, Convex(0, 1), 0)
    assert verify.prove(ProximalPoint, claim, family).ok


def test_the_papers_method_converges_on_a_cocoercive_inclusion():
    family = Composite(Monotone(cocoercive=1), Monotone(), [Monotone()])
    assert verify.discover(partial(MajorizedIPADMM, sigma=1.0), family).ok
