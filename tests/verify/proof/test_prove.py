"""The known answers: what is proved, and how far."""

from functools import partial

import pytest

from splitting import ADMM, SGSIPADMM, SPADMM, Anderson, MajorizedIPADMM, algorithms, verify
from splitting.verify import Composite, TwoBlock
from splitting.verify.baselines import LEMMAS
from splitting.verify.proof.refuting.refute import Refuter
from splitting.verify.strategies import _ADMISSIBLE
from tests.verify.proof.methods import PLAIN, Descent, HeavyBall, Relaxed, distance, fejer

PAPER = [verify.Lemma32(), verify.Lemma33(), verify.Lemma34(), verify.Proposition31()]


@pytest.fixture
def no_search(monkeypatch):
    monkeypatch.setattr(Refuter, "counterexample", lambda *_: None)


@pytest.mark.parametrize(
    ("tau", "sigma", "method"),
    [
        (0.3, 7.3, MajorizedIPADMM),
        (1.618, 0.01, MajorizedIPADMM),
        (1.618, None, MajorizedIPADMM),
        (1, 1, SPADMM),
        (1.618, None, ADMM),
        (0.3, 7.3, SGSIPADMM),
    ],
)
def test_the_papers_lemmas(method, tau, sigma):
    proof = verify.prove(partial(method, sigma=sigma, tau=tau), PAPER)
    assert proof.verdict == "proved" and proof.check()
    assert ("two-block form" in str(proof)) == (method is SGSIPADMM)
    assert ("σ is any positive number" in str(proof)) == (sigma is None)


@pytest.mark.parametrize(("tau", "is_true"), [(1.5, True), (1.61803, True), (1.61804, False)])
def test_the_golden_ratio_is_the_edge_of_the_papers_inequality(no_search, tau, is_true):
    make = partial(MajorizedIPADMM, sigma=1, tau=tau, check=False)
    assert verify.prove(make, verify.Proposition31()).ok == is_true


@pytest.mark.parametrize(("share", "is_true"), [(0.5, True), (0.51, False)])
def test_the_edge_of_the_indefinite_term(no_search, share, is_true):
    make = partial(MajorizedIPADMM, sigma=1, S=lambda b, _: -share * b.majorant, check=False)
    assert verify.prove(make, verify.Monotonicity()).ok == is_true
    assert verify.prove(make, verify.Proposition31()).ok  # its H is then merely indefinite
    assert verify.prove(partial(make, T=make.keywords["S"]), verify.Proposition31()).ok == is_true


@pytest.mark.parametrize(("factor", "is_true"), [(1.0, True), (1.01, False)])
def test_the_step_term_cannot_be_raised(no_search, factor, is_true):
    @verify.claim
    def raised(run, k):
        gain = run.squared(run.u[k + 1] - run.u[k], factor * run.H)
        return run.lyapunov(k + 1) + gain, run.lyapunov(k)

    assert verify.prove(partial(MajorizedIPADMM, sigma=1, tau=1), raised).ok == is_true


@pytest.mark.parametrize("method", [lemma.method for lemma in LEMMAS])
def test_each_baselines_lemma_out_to_the_edges_of_its_range(method):
    names, *rows = _ADMISSIBLE[method]
    for parameters in (dict(zip(names, row, strict=True)) for row in rows):
        proof = verify.prove(partial(method, **parameters))
        assert proof.ok, (parameters, proof.reason)
    assert ("at every step" in str(proof)) == (method is not algorithms.FISTA)


@pytest.mark.parametrize(
    ("make", "family"),
    [
        (algorithms.ForwardBackward, Composite(prox=False, operator=False, lipschitz=7)),
        (algorithms.FISTA, Composite(terms=0, prox=False, lipschitz=3, strong=1)),
        (partial(algorithms.DouglasRachford, tau=2), Composite(terms=0)),
        (algorithms.DavisYin, Composite(terms=0)),
        (partial(algorithms.PDHG, sigma=0.1, tau=0.5), Composite(terms=3, norm=2)),
        (algorithms.PDHG, Composite(smooth=False, prox=False, norm=3)),
        (partial(MajorizedIPADMM, sigma=2), Composite()),
        (ADMM, TwoBlock(smooth=False)),
    ],
)
def test_other_families(make, family):
    assert verify.prove(make, problems=family).ok


def test_the_bound_on_the_operator_is_used_on_its_own_images(no_search):
    @verify.claim
    def bounded(run, k):
        block, error = run.problem.y, run.u[k] - run.solution
        v, w = block.image(error.y), block.adjoint(error.x)
        return 2 * (block.adjoint(v) @ w), v @ v + w @ w

    assert verify.prove(algorithms.PDHG, bounded).ok


def test_several_terms_have_a_larger_norm(no_search):
    make = partial(algorithms.PDHG, sigma=0.4, tau=1, check=False)
    verdicts = [verify.prove(make, problems=Composite(False, terms=n)).ok for n in (2, 3)]
    assert verdicts == [True, False]


@pytest.mark.parametrize("sigma", [1.0, 0.3, None])
def test_a_users_relaxed_admm(sigma):
    proof = verify.prove(lambda p: Relaxed(p, sigma, 1.9), fejer)
    assert proof and proof.claim is fejer and "alpha = 1.9" in str(proof)
    assert proof.counterexample is None and proof.reason == ""


def test_a_refutation_fails_with_the_real_step():
    proof = verify.prove(lambda p: Relaxed(p, 1.0, 2.1), [verify.Lemma32(), fejer])
    found = proof.counterexample
    assert (proof.verdict, proof.ok, proof.check()) == ("refuted", False, False)
    assert not verify.certify(found.solver, found.solution, start=found.start, claims=fejer).ok
    assert "fejer" in proof.reason and found.script in str(proof)


def test_an_energy_with_function_values():
    @verify.lyapunov
    def energy(run, k):
        y, previous = run.state[k]
        return run.problem.objective(run.u[k]) + 0.15 * run.squared(y - previous)

    proof = verify.prove(HeavyBall, energy, PLAIN)
    assert proof.ok and "`block.lipschitz` returns 1" in str(proof)


@pytest.mark.parametrize(("constant", "is_true"), [(0.5, True), (0.24, False)])
def test_a_claim_that_depends_on_k_names_its_steps(no_search, constant, is_true):
    @verify.claim
    def sublinear(run, k):  # Beck and Teboulle's Theorem 3.1; the sharp constant is ¼
        gap = run.problem.objective(run.u[k]) - run.problem.objective(run.solution)
        return gap, constant / k * run.squared(run.u[0].y - run.solution.y)

    proof = verify.prove(algorithms.ForwardBackward, sublinear)
    assert proof.ok == is_true
    assert ("k = 1 to 11 only" in str(proof)) == is_true


def test_a_proof_states_a_changed_constant():
    proof = verify.prove(MajorizedIPADMM, verify.Lemma32(constant=0.3))
    assert "constant = 0.3" in str(proof)
    assert repr(proof) == f"<{str(proof).splitlines()[0].removesuffix('.')}>"


@pytest.mark.parametrize(
    ("make", "claims", "problems", "reason"),
    [
        (Descent, None, PLAIN, "use `discover`"),
        (lambda p: Anderson(ADMM(p, 1.0)), fejer, None, "a loop of its own"),
        (partial(ADMM, tau=1.7), None, None, "refuses a problem of the family: tau must lie"),
        (ADMM, verify.Lemma35(), None, "its own `check` or `steps`"),
        (ADMM, verify.Lemma31(), None, "cannot be traced"),
        (ADMM, verify.PDHGLemma(), None, "says nothing here"),
        (ADMM, verify.Lemma32(), TwoBlock(smooth=False), "no smooth term"),
        (algorithms.DirectADMM, fejer, None, "no two-block form"),
        (partial(SGSIPADMM, S=-0.01, check=False), PAPER, None, "nothing shows that S"),
        (SGSIPADMM, verify.SGSEquivalence(), None, "problems=verify.MultiBlock"),
        (algorithms.FISTA, None, Composite(prox=verify.Monotone(), terms=0), "needs functions"),
        (algorithms.DouglasRachford, None, Composite(terms=0), "give sigma or the step"),
        (Descent, distance, None, "problems=verify.Composite"),
        (lambda p: None, None, None, "must return an Algorithm"),
    ],
)
def test_what_is_unknown_says_why(make, claims, problems, reason):
    proof = verify.prove(make, claims, problems)
    assert proof.verdict == "unknown" and reason in proof.reason
    assert not proof and not proof.check() and proof.reason in str(proof)
    assert repr(proof) == f"<Unknown: {proof.reason}>"
    with pytest.raises(ValueError, match="no proof to typeset"):
        proof.latex()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((3,), "make_solver must map"),
        ((ADMM, "3.12"), "claims must be"),
        ((ADMM, None, TwoBlock), "problems must be verify.TwoBlock"),
        ((ADMM, None, verify.strategies.problems()), "problems must be verify.TwoBlock"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(TypeError, match=message):
        verify.prove(*arguments)


def test_a_method_on_the_wrong_family_is_told_so():
    class Swapped(Descent):
        def after(self, y, u):
            return self.problem.z.prox.prox(y, 1.0)

    assert "problems=verify.Composite()" in verify.prove(Swapped, distance).reason


@pytest.mark.parametrize("sigma", [1e9, 1e-9])
@pytest.mark.parametrize(("tau", "verdict"), [(1.618, "proved"), (1.62, "refuted")])
def test_a_verdict_does_not_depend_on_sigma(sigma, tau, verdict):
    make = partial(MajorizedIPADMM, sigma=sigma, tau=tau, check=False)
    assert verify.prove(make, verify.Proposition31()).verdict == verdict


@pytest.mark.parametrize("L", [1e8, 1e-8])
@pytest.mark.parametrize(("length", "verdict"), [(1.9, "proved"), (2.1, "refuted")])
def test_a_verdict_does_not_depend_on_the_familys_units(L, length, verdict):
    make = partial(algorithms.ForwardBackward, tau=length / L, check=False)
    assert verify.prove(make, problems=Composite(terms=0, lipschitz=L)).verdict == verdict
