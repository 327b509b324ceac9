"""A theorem is true as printed: a solver rebuilt from its words is the one that was proved."""

import dataclasses
import itertools
import re
from functools import partial

import numpy as np
import pylops
import pytest
from numpy.testing import assert_allclose

from splitting import Anderson, algorithms, composite, prox, smooth, verify
from splitting.algorithms import ADMM, PDHG, SGSIPADMM, SPADMM, Algorithm, MajorizedIPADMM
from splitting.verify.baselines import LEMMAS
from splitting.verify.families import family_of
from tests.verify.proof.methods import PLAIN, Descent, Relaxed, distance, fejer


def statement(proof):
    """The printed method and hypotheses, with their wrapped lines joined."""
    assert proof.ok, proof.reason
    printed = re.sub(r"\n {6,}", " ", str(proof)).partition("  The checker cannot know")[0]
    return re.search(r"Method: (.*)\.\n", printed)[1], re.findall(r"\n    - (.*)", printed)


def rebuilt(proof, problem):
    method, hypotheses = statement(proof)
    scope = {"np": np, "pylops": pylops, "problem": problem} | vars(algorithms) | globals()
    for source in re.findall(r"is defined by (.*)", "\n".join(hypotheses)):
        exec(eval(source), scope)
    call, *changes = method.split("; then ")
    name, _, arguments = call.partition(" with ")
    first = "problem, " * (not arguments.startswith("inner"))
    exec("\n".join([f"solver = {name}({first}{arguments})", *changes]), scope)
    return scope["solver"]


def problem_of(family):
    rng = np.random.default_rng(5)
    X = rng.normal(size=(4, 3))
    h = smooth.LeastSquares(X / np.linalg.norm(X, 2), rng.normal(size=4))
    if not isinstance(family, verify.Composite):
        return composite(h, terms=[(prox.L1(0.1), rng.normal(size=(4, 3)))])
    A = np.diag([1, 0.5, -0.3]) if family.operator else None
    count = family.terms if isinstance(family.terms, int) else len(family.terms)
    terms, p = [(prox.L1(0.1), A)] * count, prox.L2(0.1) if family.prox else None
    return composite(h if family.smooth else None, p, terms, shape=3)


def assert_same_steps(make, proof, family=None):
    problem = problem_of(family or family_of(make))
    start = problem.unflatten(np.random.default_rng(6).normal(size=sum(problem.sizes)))
    solvers = make(problem), rebuilt(proof, problem)
    ours, theirs = ([u.flat() for u in itertools.islice(s.iterate(start), 8)] for s in solvers)
    assert_allclose(ours, theirs, rtol=1e-11, atol=1e-12)
    assert solvers[0].adaptive == solvers[1].adaptive
    hypotheses = statement(proof)[1]
    assert len(set(hypotheses)) == len(hypotheses)
    assert sum("`solve` would adapt it" in text for text in hypotheses) == solvers[0].adaptive


@pytest.mark.parametrize("method", [lemma.method for lemma in LEMMAS])
def test_each_baseline_is_rebuilt(method):
    assert_same_steps(method, verify.prove(method))


def heavy(block, sigma):
    return sigma * block.gram


def changed(make, **attributes):
    def made(problem):
        solver = make(problem)
        for name, value in attributes.items():
            setattr(solver, name, value)
        return solver

    return made


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda p: MajorizedIPADMM(p, 1.0, 1.9, heavy, heavy, False), "T = lambda block, sigma:"),
        (partial(MajorizedIPADMM, sigma=1, S=0.5), "S = 0.5, T = None"),
        (partial(MajorizedIPADMM, S=lambda b, _: -0.4 * b.majorant), "-0.4 * block.majorant"),
        (lambda p: MajorizedIPADMM(p, 2, S=p.y.majorant + p.y.gram / 3), "1/3 * problem.y.gram"),
        (partial(SPADMM, tau=np.pi / 2, S="linearized"), "tau = 1.5707963267948966"),
        (partial(SGSIPADMM, sigma=0.5, S=heavy), "S = lambda block, sigma: sigma *"),
        (changed(ADMM, sigma=3.0), "with_sigma(3)"),
        (changed(partial(ADMM, sigma=1), tau=0.7), "solver.tau = 0.7"),
        (lambda p: ADMM(p, 1.0).with_sigma(0.2), "with_sigma(0.2)"),
        (lambda p: PDHG(p, 1 / 7, 0.3 / p.y.lipschitz), "sigma = 1/7, tau = 0.3"),
        (lambda p: PDHG(p, np.pi / 9, 1 / (2.3456789 * p.y.lipschitz)), "10000000/23456789"),
        (lambda p: algorithms.DavisYin(p, 0.123456789123 / p.y.lipschitz), "0.123456789123"),
    ],
)
def test_each_argument_of_a_built_in_method_is_stated(make, words):
    proof = verify.discover(make)
    assert words in statement(proof)[0]
    assert_same_steps(make, proof)


class Tuned(Descent):
    def __init__(self, problem, rule, weights=(1.0,), *, options=None):
        super().__init__(problem)
        self.t = rule(sum(weights)) * (options or {"share": 1})["share"]


@dataclasses.dataclass
class Options:
    length: float


@dataclasses.dataclass(eq=False)
class Declared(Descent):
    problem: object
    options: Options

    def __post_init__(self):
        super().__init__(self.problem)
        self.t = self.options.length


class Forwarding(Tuned):
    def __init__(self, *args, **keywords):
        super().__init__(*args, **keywords)


class Averaged(Algorithm):
    def __init__(self, inner, share=0.5):
        super().__init__(inner.problem)
        self.inner, self.share = inner, share

    def step(self, u):
        return u + self.share * (self.inner.step(u) - u)


def scaled_by(factor):
    return lambda total: factor * total


def capped(total):
    if total > 1.75:
        return 1.75
    return total


@pytest.mark.parametrize(
    "make",
    [
        partial(Tuned, rule=scaled_by(0.7), weights=[1, 0.5], options={"share": 1.25}),
        partial(Tuned, rule=capped, weights=np.array([1.0, 2.0])),
        partial(Tuned, rule=partial(min, 0.3)),
        lambda p: Forwarding(p, scaled_by(1.1), (0.5, 1), options=None),
        lambda p: Declared(p, Options(1.3)),
        lambda p: Averaged(Tuned(p, scaled_by(1.9)), 0.25),
        changed(Descent, t=0.4),
    ],
)
def test_each_argument_of_a_users_class_is_stated(make):
    assert_same_steps(make, verify.prove(make, distance, PLAIN), PLAIN)


def test_a_wrapped_accelerator_is_never_proved_as_the_method_inside():
    proof = verify.prove(lambda p: Averaged(Anderson(Descent(p), 7)), distance, PLAIN)
    assert proof.verdict == "unknown" and "Anderson" in proof.reason


def test_a_change_inside_a_solver_is_stated():
    def make(problem):
        solver = Averaged(Descent(problem))
        solver.inner.t = 0.9
        return solver

    assert "solver.t = 0.9" in statement(verify.prove(make, distance, PLAIN))[0]


def test_each_case_names_its_own_solver():
    proof = verify.prove(lambda p: Relaxed(p, 1.0, 1.5 if p.y.has_prox else 1.25), fejer)
    cases = re.findall(r"in the case \[(.*?)\].*?alpha = ([\d.]+)", statement(proof)[0])
    assert cases == [("with p", "1.5"), ("no p", "1.25")]


def test_one_theorem_is_about_one_solver():
    counter = itertools.count()
    proof = verify.prove(lambda p: Relaxed(p, 1.0, 1 + 1e-12 * next(counter)), [fejer, fejer])
    assert "another solver each time" in proof.reason


def test_the_condition_for_a_norm_is_named_once():
    proof = verify.discover(partial(ADMM, sigma=1.0))
    assert "(3.16)" not in str(proof) and str(proof).count("AA* ≻ 0") == 1


def test_a_namesake_does_not_pass_for_what_is_built_in():
    class Weaker(verify.ForwardBackwardLemma):
        def D(self, run, k):
            return 0.0

    proof = verify.prove(algorithms.ForwardBackward, Weaker())
    assert "lemma (as your own code states it) holds" in repr(proof)
    proof = verify.prove(type("ForwardBackward", (Descent,), {}), distance, PLAIN)
    assert ".ForwardBackward with" in statement(proof)[0]


def test_a_claims_own_numbers_are_stated():
    def shrinks(factor):
        return verify.claim(
            lambda run, k: (
                distance.function(run, k + 1),
                factor * run.squared(run.u[k].y - run.solution.y),
            )
        )

    assert "in <lambda>, factor = 1.5" in statement(verify.prove(Descent, shrinks(1.5), PLAIN))[1]


def test_a_proof_for_the_first_steps_says_that_it_is_no_more():
    assert "k = 1 to 11 only, and is not proved for later" in repr(verify.prove(algorithms.FISTA))


def test_a_function_without_source_is_named_with_its_numbers():
    rule = eval("lambda total: share * total", {"share": 1.2})
    method, _ = statement(verify.prove(partial(Tuned, rule=rule), distance, PLAIN))
    assert "whose source is not kept, with share = 1.2>" in method


def test_a_function_without_source_is_told_from_another():
    rules = [
        eval(f"lambda total: {body}") for body in ("1.2 * total", "1.2 / total", "1.3 / total")
    ]
    proofs = [verify.prove(partial(Tuned, rule=rule), distance, PLAIN) for rule in rules]
    assert len({statement(proof)[0] for proof in proofs}) == 3
    assert "the constants [1.3]" in statement(proofs[2])[0]


def reading(datum):
    return type("Reading", (Descent,), {"after": lambda self, y, u: (y, datum)[0]})


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda t: np.array([t, 0.5]), "datum = np.array([1.5, 0.5])"),
        (str, "datum = '1.5'"),
        (lambda t: np.bool_(t > 2), "datum = False"),
        (lambda t: {t: None}, "datum = {1.5: None}"),
        (
            lambda t: np.append(np.ones(5000), t),
            "shape (5001,), too long to print, with the digest",
        ),
        (lambda t: [abs, *range(70), t], "the rest of datum = "),
        (lambda t: lambda length=t: length, "the defaults of <lambda> = {'length': 1.5}"),
    ],
)
def test_each_datum_that_the_code_reads_is_stated(make, words):
    one, other = (statement(verify.prove(reading(make(t)), distance, PLAIN)) for t in (1.5, 2.5))
    assert one != other and words in " ".join(one[1])


def test_a_claims_default_and_what_it_reads_of_the_solver_are_stated():
    @verify.lyapunov
    def V(run, k, c=3.25):
        return c * run.solver.weights[0] * distance.function(run, k)

    method = type("Weighted", (Descent,), {"weights": (2, 3)})
    hypotheses = statement(verify.prove(method, V, PLAIN))[1]
    assert "in V, the defaults of V = {'c': 3.25}" in hypotheses
    assert "the solver has weights = (2, 3)" in hypotheses


class Consuming(Descent):
    def __init__(self, problem, options, weights):
        super().__init__(problem)
        weights /= 2
        self.t = options.pop("length") * weights[0]


def test_an_argument_is_stated_as_it_was_before_the_constructor_changed_it():
    def make(problem):
        return Consuming(problem, {"length": 1.5}, np.array([2.0]))

    method, _ = statement(verify.prove(make, distance, PLAIN))
    assert method == "Consuming with options = {'length': 1.5}, weights = np.array([2])"


@pytest.mark.parametrize(
    "prove", [verify.discover, partial(verify.prove, claims=verify.Proposition31())]
)
def test_the_terms_of_an_earlier_sigma_are_not_stated(prove):
    hypotheses = statement(prove(lambda p: MajorizedIPADMM(p, 1.0).with_sigma(3.0)))[1]
    assert [text[0] for text in hypotheses if "is any self-adjoint" in text] == ["S", "T"]
    assert not re.search("P_[yz](?!′)", " ".join(hypotheses))
