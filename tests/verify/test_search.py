import numpy as np
import pytest

from splitting import (
    ADMM,
    SGSIPADMM,
    Anderson,
    Block,
    Iterate,
    MajorizedIPADMM,
    Problem,
    composite,
    prox,
    smooth,
    verify,
)
from splitting.algorithms import Algorithm, DirectADMM
from splitting.verify import strategies


def too_indefinite(problem):
    S, T = (-0.9 * side.majorant for side in (problem.y, problem.z))
    return MajorizedIPADMM(problem, 1.0, S=S, T=T, check=False)


FALSE_CLAIMS = {
    "the direct extension converges": (lambda p: DirectADMM(p, 1.0, 1.0, S=0, T=0), None),
    "(3.12) holds at -0.9": (too_indefinite, verify.Proposition31()),
    "ADMM converges at 2.1": (lambda p: ADMM(p, 1.0, 2.1, check=False), verify.Convergence()),
    "Lemma 3.2 holds with 1/5": (MajorizedIPADMM, verify.Lemma32(constant=1 / 5)),
    "Lemma 3.2 holds with a small P": (MajorizedIPADMM, verify.Lemma32(scale=0.9)),
    "the printed M is right": (SGSIPADMM, verify.SGSEquivalence(share=0.5)),
}


# The other three fail on the simplest example, which every seed draws first.
SEEDS = {
    "the direct extension converges": 5,
    "ADMM converges at 2.1": 5,
    "the printed M is right": 2,
}


@pytest.mark.parametrize(
    ("name", "seed"), [(name, seed) for name in FALSE_CLAIMS for seed in range(SEEDS.get(name, 1))]
)
def test_false_claims_are_refuted_by_small_examples(name, seed, capsys):
    found = verify.falsify(*FALSE_CLAIMS[name], seed=seed)
    assert found.solution.y.size + found.solution.z.size <= 6
    exec(str(found), scope := {})
    assert not scope["report"].ok
    assert "FAILS" in capsys.readouterr().out


@pytest.mark.parametrize("method", [MajorizedIPADMM, lambda p: Anderson(SGSIPADMM(p))])
def test_true_claims_are_not_refuted(method):
    found = verify.survey(method, max_examples=60)
    assert found.counterexample is None and found.checked > 40


class Faulty(MajorizedIPADMM):
    def __init__(self, problem, fault):
        self.fault = fault
        super().__init__(problem, 1.0)

    def step(self, u):
        problem, sigma, r = self.problem, self.sigma, self.problem.violation
        y_step = self.y_step
        if self.fault == "halved majorant":
            y_step = self.subproblem(
                problem.y, 0.5 * problem.y.majorant + self.S + sigma * problem.y.gram
            )
        y = y_step(u.y, problem.y.slope(u.y, u.x + sigma * r(u.y, u.z)))
        z = self.z_step(
            u.z, problem.z.slope(u.z, u.x + sigma * r(u.y if self.fault == "stale y" else y, u.z))
        )
        tau = {"wrong sign": -self.tau, "dropped tau": 1}.get(self.fault, self.tau)
        return Iterate(y, z, u.x + tau * sigma * r(y, z))


@pytest.mark.parametrize("fault", ["wrong sign", "stale y", "halved majorant", "dropped tau", None])
def test_seeded_faults_are_caught(fault):
    found = verify.falsify(
        lambda problem: Faulty(problem, fault), max_examples=200 if fault else 40
    )
    assert (found is not None) == (fault is not None)


class Frozen(Algorithm):
    def step(self, u):
        return u


class Flipping(Algorithm):
    def step(self, u):
        return -1 * u


class Broken(Algorithm):
    def step(self, u):
        return np.nan * u


@pytest.mark.parametrize(
    ("method", "note"), [(Frozen, "stop short"), (Flipping, "cycle"), (Broken, "blow up")]
)
def test_a_method_with_no_proximal_terms_is_held_to_convergence(method, note):
    assert note in verify.falsify(method).row.note


def test_a_search_that_checks_nothing_is_an_error():
    with pytest.raises(ValueError, match=r"no example was checked.*tau must lie"):
        verify.falsify(lambda p: ADMM(p, tau=2.1), max_examples=8)
    with pytest.raises(ValueError, match=r"no example was checked.*no S and T"):
        verify.falsify(Frozen, verify.Proposition31(), max_examples=8)


PROBLEM = Problem(Block([[1]], smooth.Quadratic(1.0, -1)), Block([[1]], smooth.Quadratic(2.0)))


def test_a_users_claims_and_problems():
    @verify.lyapunov
    def distance_of_y(run, k):
        return run.squared(run.u[k].y - run.solution.y)

    @verify.claim
    def bounded(run, k):
        return run.u[k].norm(), 1e3

    assert verify.falsify(ADMM, bounded, [PROBLEM]) is None
    found = verify.falsify(strategies.solvers(), distance_of_y, strategies.quadratic_problems())
    exec(found.script, scope := {})
    assert not scope["report"].ok


def test_a_report_is_a_table_and_its_names_stay_text():
    claim = verify.claim(lambda run, k: (k, 3))
    claim.name = "<b>{k}</b>"
    report = verify.certify(ADMM(PROBLEM), steps=6, claims=[claim, verify.SGSEquivalence()])
    assert not report.ok and (report["{k}"].step, report["{k}"].slack) == (5, -2)
    assert "<b>{k}</b>" in repr(report) and "skipped" in repr(report)
    assert "<b>" not in report._repr_html_()
    assert not verify.certify(ADMM(PROBLEM), claims=verify.SGSEquivalence()).ok


def test_the_allowance_forgives_rounding_but_no_more():
    solver = ADMM(PROBLEM, 1.0)
    assert verify.certify(solver, steps=300).ok
    assert not verify.certify(solver, claims=verify.Lemma32(constant=0.25 - 1e-7)).ok


def test_the_allowance_covers_cancellation_inside_a_side():
    flat = smooth.Quadratic(5.96 * np.outer([1, 1, -0.35], [1, 1, -0.35]))
    y, z = Block([[1, 0, 0]], flat), Block([[1]], smooth.Linear([0.0]))
    solver = MajorizedIPADMM(Problem(y, z), 0.01, 1.0)
    far_along_the_flat = Iterate([1, 35, 100], [1], [1])
    assert verify.certify(solver, solver.problem.point(), 100, far_along_the_flat).ok


def test_a_wrong_majorant_and_a_wrong_solution_are_caught():
    f = smooth.Function(lambda v: v @ v, lambda v: 2 * v, 1.9)
    assert not verify.certify(MajorizedIPADMM(Problem(Block([[1]], f), Block([[1]], f), 1)))[
        "(1.5)"
    ].ok
    with pytest.raises(ValueError, match="solution is not a KKT point"):
        verify.certify(ADMM(PROBLEM), solution=Iterate([5], [5], [5]))


def test_iterates_that_are_not_finite_fail_any_claim():
    true = verify.claim(lambda run, k: (0, 1), first=0)
    report = verify.certify(Broken(PROBLEM), claims=true)
    assert not report.ok and "not finite" in report.rows[0].note


def test_claims_and_runs_have_short_reprs():
    assert repr(verify.Lemma33()) == "Lemma33()"
    assert repr(verify.Lemma32(0.2)) == "Lemma32(constant=0.2, scale=1.0)"
    assert repr(verify.lyapunov(min)) == "<Claim 'min'>"
    assert repr(verify.Run(ADMM(PROBLEM, 1.0), steps=3)).startswith("<Run: 3 steps of <ADMM")


def test_a_users_seed_does_not_meet_the_perturbations():
    problem = composite(smooth.Quadratic(1.0, -np.ones(50)), terms=[(prox.L1(0.5), None)])
    run = verify.Run(ADMM(problem, 1.0), steps=2)
    noise = (run.blurred(0).u[0] - run.u[0]).flat()
    theirs = np.random.default_rng(0).standard_normal(noise.size)
    assert abs(np.corrcoef(noise, theirs)[0, 1]) < 0.5
    assert np.array_equal(noise, (run.blurred(0).u[0] - run.u[0]).flat())
