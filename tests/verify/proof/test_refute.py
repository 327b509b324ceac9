"""Counterexamples from the dual: each is of its family, and fails with the real step."""

import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

from splitting import Iterate, prox, verify
from splitting.algorithms import (
    ADMM,
    FISTA,
    PD3O,
    PDHG,
    SGSIPADMM,
    SPADMM,
    DavisYin,
    DouglasRachford,
    ForwardBackward,
    ForwardReflectedBackward,
    MajorizedIPADMM,
    RelaxedADMM,
    SymmetricADMM,
)
from splitting.verify import baselines
from splitting.verify.proof.refuting.refute import Refuter
from tests.verify.proof.methods import Relaxed, fejer


def unchecked(method, **parameters):
    return partial(method, check=False, **parameters)


def assert_fails(found):
    assert found is not None
    assert found.problem.residual(found.solution) < 1e-13
    report = verify.certify(found.solver, found.solution, start=found.start, claims=found.claim)
    assert not report.ok


def refuted(make_solver, claim, family=None):
    proof = verify.prove(make_solver, claim, family)
    assert proof.verdict == "refuted", proof.reason
    assert_fails(proof.counterexample)
    return proof.counterexample


@pytest.mark.parametrize(
    ("sigma", "tau", "method"),
    [
        (0.01, 1.62, MajorizedIPADMM),
        (100.0, 1.62, SPADMM),
        (None, 1.65, ADMM),
        (None, 1.65, SGSIPADMM),
    ],
)
def test_the_proposition_fails_past_the_golden_ratio(method, sigma, tau):
    found = refuted(unchecked(method, sigma=sigma, tau=tau), verify.Proposition31())
    assert found.problem.sizes == (2, 2, 2)


def test_the_golden_ratio_is_found_to_five_places():
    below, above = (unchecked(ADMM, sigma=1.0, tau=tau) for tau in (1.61803, 1.61804))
    assert Refuter(below, verify.Proposition31(), verify.TwoBlock()).constructed(1) is None
    assert_fails(Refuter(above, verify.Proposition31(), verify.TwoBlock()).constructed(1))


def too_negative(block, sigma):
    return -0.51 * block.majorant


@pytest.mark.parametrize("sigma", [1.0, None])
@pytest.mark.parametrize(
    ("name", "claim"), [("T", verify.Proposition31()), ("S", verify.Monotonicity())]
)
def test_a_term_below_half_the_majorant(name, claim, sigma):
    """(3.12) itself survives such an S, since its H is then indefinite too."""
    refuted(unchecked(MajorizedIPADMM, sigma=sigma, **{name: too_negative}), claim)


def test_a_term_barely_below_half_the_majorant_needs_a_large_curvature():
    make_solver = unchecked(MajorizedIPADMM, sigma=1.0, S=lambda b, _: -0.50001 * b.majorant)
    assert_fails(Refuter(make_solver, verify.Monotonicity(), verify.TwoBlock()).constructed(1))


def test_a_slight_failure_at_a_late_step_is_found():
    late = verify.claim(lambda run, k: verify.Proposition31().sides(run, k) if k == 5 else (0, 0))
    make_solver = unchecked(ADMM, sigma=1.0, tau=1.6181)
    assert_fails(Refuter(make_solver, late, verify.TwoBlock(smooth=False)).counterexample())


def test_lemma_32_needs_a_quarter():
    refuted(MajorizedIPADMM, verify.Lemma32(constant=0.249))


def test_a_users_method():
    refuted(partial(Relaxed, sigma=1.0, alpha=2.01), fejer)


@pytest.mark.parametrize(
    ("lemma", "make_solver"),
    [
        (baselines.ForwardBackwardLemma, unchecked(ForwardBackward, tau=2.001)),
        (baselines.FISTALemma, unchecked(FISTA, tau=1.01)),
        (baselines.DouglasRachfordLemma, unchecked(DouglasRachford, tau=1.0, alpha=2.001)),
        (baselines.DavisYinLemma, unchecked(DavisYin, tau=1.0, alpha=1.501)),
        (baselines.PDHGLemma, unchecked(PDHG, sigma=0.5, tau=1.001)),
        (baselines.PD3OLemma, unchecked(PD3O, sigma=1.0, tau=1.001)),
        (
            baselines.ForwardReflectedBackwardLemma,
            unchecked(ForwardReflectedBackward, sigma=0.5, tau=0.26),
        ),
        (baselines.RelaxedADMMLemma, unchecked(RelaxedADMM, sigma=1.0, alpha=2.001)),
        (baselines.SymmetricADMMLemma, unchecked(SymmetricADMM, sigma=1.0, rho=0.0, tau=1.619)),
    ],
)
def test_each_baseline_just_outside_its_range(lemma, make_solver):
    refuted(make_solver, lemma())


@pytest.mark.parametrize(
    "family",
    [
        verify.Composite(lipschitz=4.0, norm=3.0, strong=0.5),
        verify.Composite(lipschitz=2.0, strong=2.0, prox=False),
        verify.Composite(smooth=False, terms=2, norm=0.5),
        verify.Composite(terms=3, operator=False),
        verify.Composite(smooth=False, prox=False),
        verify.Composite(terms=0, lipschitz=3.0),
    ],
    ids=repr,
)
def test_the_problem_is_of_the_family(family, rng):
    make_solver = unchecked(PDHG, sigma=1.0, tau=8.0)
    assert_fails(found := Refuter(make_solver, baselines.PDHGLemma(), family).constructed(0))
    y, z = found.problem.y, found.problem.z
    assert found.problem.is_composite
    assert (y.has_smooth, y.has_prox, z.has_prox) == (family.smooth, family.prox, family.terms > 0)
    assert z.size == (family.terms * y.size or 1)
    assert y.lipschitz == pytest.approx(family.lipschitz * family.smooth)
    assert y.norm == pytest.approx(family.norm * np.sqrt(family.terms))
    for v, w in 3 * rng.normal(size=(20, 2, y.size)):
        assert (y.gradient(v) - y.gradient(w)) @ (v - w) >= family.strong * (v - w) @ (v - w) - 1e-9


def test_a_family_without_smooth_terms_gets_none():
    make_solver = unchecked(MajorizedIPADMM, sigma=1.0, T=too_negative)
    family = verify.TwoBlock(smooth=False)
    assert Refuter(make_solver, verify.Proposition31(), family).constructed(1) is None


def test_a_constant_slack_is_outgrown():
    @verify.claim
    def nearly(run, k):
        left, right = verify.Proposition31().sides(run, k)
        return left, right + 100

    make_solver = unchecked(ADMM, sigma=1.0, tau=1.62)
    assert_fails(Refuter(make_solver, nearly, verify.TwoBlock()).constructed(1))


class ForgetsC(MajorizedIPADMM):
    def step(self, u):
        y, z, x = super().step(u)
        return Iterate(y, z, x + self.problem.c)


class Clips(MajorizedIPADMM):
    def step(self, u):
        y, z, x = super().step(u)
        return Iterate(y, z, np.clip(x, -0.1, 0.1))


def test_the_falsifier_finds_what_the_dual_cannot():
    arguments = partial(ForgetsC, sigma=1.0), verify.Proposition31(), verify.TwoBlock(smooth=False)
    assert Refuter(*arguments).constructed(1) is None
    assert not Refuter(*arguments).counterexample().row.ok


def test_a_step_that_cannot_be_traced_gives_none():
    make_solver = partial(Clips, sigma=1.0)
    assert Refuter(make_solver, verify.Proposition31(), verify.TwoBlock()).constructed(1) is None


def test_a_solver_that_refuses_every_problem_gives_none():
    make_solver = partial(ADMM, sigma=1.0, tau=1.7)
    assert Refuter(make_solver, verify.Proposition31(), verify.TwoBlock()).constructed(1) is None


def test_the_script_fails_in_a_fresh_process(tmp_path):
    found = refuted(unchecked(DavisYin, tau=1.0, alpha=1.55), baselines.DavisYinLemma())
    assert "MaxAffine" in found.script
    (script := tmp_path / "script.py").write_text(found.script + "print(report.ok)", "utf-8")
    output = subprocess.run([sys.executable, script], capture_output=True, check=True).stdout
    assert output.split()[-1] == b"False"


@pytest.mark.parametrize("noise", [0.0, 1e-14, 1e-8, 1.0])
def test_the_prox_of_a_maximum_is_exact_where_many_pieces_meet(noise, rng):
    """At u the first pieces tie, so u plus any mean of their slopes has the prox u."""
    for size, tied in rng.integers(1, [4, 9], size=(200, 2)):
        slopes = rng.integers(-2, 3, size=(12, size)) + noise * rng.normal(size=(12, size))
        u, step = rng.normal(size=size), 10.0 ** rng.integers(-2, 3)
        f = prox.MaxAffine(slopes, -slopes @ u - (np.arange(12) >= tied))
        v = u + step * rng.dirichlet(np.ones(tied)) @ slopes[:tied]
        assert_allclose(f.prox(v, step), u, rtol=0, atol=1e-5 if noise == 1e-8 else 1e-10)


@pytest.mark.parametrize(
    ("arguments", "name"),
    [(([1, 2],), "slopes"), (([[np.nan]],), "slopes"), (([[1], [2]], [0, 0, 0]), "intercepts")],
)
def test_a_bad_maximum_is_refused(arguments, name):
    with pytest.raises(ValueError, match=f"^{name} "):
        prox.MaxAffine(*arguments)
