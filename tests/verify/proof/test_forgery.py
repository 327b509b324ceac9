"""A file that does not prove its words is refused, even with its digest computed again."""

import json
from functools import cache, partial
from pathlib import Path

import pytest

from splitting import ADMM, MajorizedIPADMM, algorithms, verify
from splitting.verify.proof import checker
from tests.verify.proof.methods import PLAIN, Descent, HeavyBall, distance

HERE = Path(__file__).parent
CERTIFICATES = HERE.parents[2] / "papers/past_the_golden_ratio/certificates"
STRONG = verify.Composite(terms=0, strong=0.1)
FRESH = {
    "own lemma": lambda: verify.prove(Descent, verify.lyapunov(distance.function, 0), PLAIN),
    "own convergence": lambda: verify.discover(HeavyBall, PLAIN),
    "own rate": lambda: verify.worst_rate(Descent, STRONG).proof,
    "own claim": lambda: verify.prove(partial(algorithms.ForwardBackward, tau=1.5), distance),
    "cases": lambda: verify.prove(partial(ADMM, sigma=1), verify.Proposition31()),
    "two": lambda: verify.prove(algorithms.PDHG),
    "S": lambda: verify.discover(partial(MajorizedIPADMM, sigma=1, tau=1.5, S=0.5)),
}
FILES = {"1 admm": CERTIFICATES / "ADMM_memory2_tau1.754.json"}
FILES |= {f"1 {path.stem}": path for path in HERE.glob("saved/*.json")}
FILES |= {f"2 {path.stem}": path for path in HERE.glob("saved/version_2/*.json")}
FILES |= {f"3 {path.stem}": path for path in HERE.glob("saved/version_3/*.json")}
NAMES = sorted([*FILES, *FRESH])
NOTHING = {"left": {}, "right": {}, "facts": [], "squares": []}


@cache
def text(name):
    if name in FILES:
        return json.dumps(json.loads(FILES[name].read_bytes()), ensure_ascii=False)
    return json.dumps(FRESH[name]()._document, ensure_ascii=False)


def signed(document):
    return document | {"sha256": checker.digest(document)}


def relabelled(name, old, new):
    assert old in text(name)
    return signed(json.loads(text(name).replace(old, new)))


def assert_refused_by_arithmetic(document):
    with pytest.raises(checker.Invalid):
        checker.check(signed(document))


@pytest.fixture
def load(tmp_path):
    def loaded(document):
        (tmp_path / "proof.json").write_text(json.dumps(signed(document)))
        return verify.load_proof(tmp_path / "proof.json")

    return loaded


@pytest.mark.parametrize("name", NAMES)
def test_no_part_can_be_removed_or_made_empty(name, load):
    document = json.loads(text(name))
    parts = document["parts"]
    assert load(document).ok
    for place, part in enumerate(parts):
        empty = part | NOTHING | {"multiples": [{} for _ in part["multiples"]]}
        removed, emptied = (
            document | {"parts": [*parts[:place], *others, *parts[place + 1 :]]}
            for others in ([], [empty])
        )
        assert_refused_by_arithmetic(removed)
        if checker.is_empty(part):
            continue
        if name != "1 lemma":  # whose format cannot tell 0 ≤ 0 from an honest identity
            assert_refused_by_arithmetic(emptied)
        with pytest.raises(ValueError, match="is not a valid proof"):
            load(emptied)


@pytest.mark.parametrize("name", [name for name in NAMES if not name.startswith("1")])
def test_nor_can_it_be_removed_from_the_list_as_well(name):
    document = json.loads(text(name))
    for place in range(len(document["parts"])):
        forged = json.loads(text(name))
        del forged["parts"][place], forged["theorems"][0]["titles"][place]
        assert_refused_by_arithmetic(forged)


@pytest.mark.parametrize(
    "name", [n for n in NAMES if "convergence" in n or "rate" in n or "admm" in n]
)
def test_no_part_of_an_argument_can_stand_for_another(name):
    document = json.loads(text(name))
    parts = document["parts"]
    for place, part in enumerate(parts):
        other = parts[place - 1] | {"title": part["title"]}
        assert_refused_by_arithmetic(
            document | {"parts": [*parts[:place], other, *parts[place + 1 :]]}
        )


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("1 rate", "0.8334", "0.5"),
        ("own rate", "C·0.85", "C·0.8"),
        ("1 rate", "0.1-strongly convex", "convex"),
        ("own rate", "1-Lipschitz", "10-Lipschitz"),
        ("own lemma", "p is closed and convex", "p is closed"),
        ("1 convergence", "‖A‖² ≤ 1", "‖A‖² ≤ 4"),
        ("2 convergence", "‖A‖² ≤ 1", "‖A‖² ≤ 4"),
        ("1 lemma", "P_y = ½Σ̂_f + S ⪰ 0", "no condition"),
        ("1 lemma", "k ≥ 1", "k ≥ 0"),
        ("2 lemma", "k ≥ 1", "k ≥ 0"),
        ("2 steps", "k = 1 to 11", "k = 1 to 12"),
        ("1 lemma", "Proposition 3.1 (3.12) holds at every step k ≥ 1", checker.CONVERGES),
        ("1 convergence", checker.CONVERGES, "from every start, ‖uᵏ − ū‖ ≤ C·0.9ᵏ for some C"),
        ("own convergence", checker.FINITE_DIMENSION, "the spaces are Hilbert spaces"),
        ("own convergence", '"kind": "convergence"', '"kind": "cycle"'),
        ("own convergence", '"memory": 1', '"memory": 1, "ranges": {"tau": ["0", "9"]}'),
        ("S", "BB* + P_z ≻ 0", "B is any operator"),
        ("S", '"kind": "linear"', '"kind": "semidefinite"'),
        ("cases", "g not quadratic", "g quadratic"),
        ("3 operators", "and 1-Lipschitz", "and 1.1-Lipschitz"),
        ("3 operators", "P is maximal monotone", "P is any operator"),
        ("3 bounded_rate", "‖Av‖ ≥ 0.5‖v‖", "‖Av‖ ≥ 0.4‖v‖"),
        ("3 bounded_rate", "‖A‖ ≤ 1", "‖B‖ ≤ 1"),
        ("3 bounded_rate", '"metric": "−A"', '"metric": "−A*"'),
        ("3 bounded_rate", "closed and 0.1-strongly", "closed and 0.1-weakly"),
        ("3 own_class", "+ 0.1·‖u′ − v′‖² ≥ 0", "+ 0.2·‖u′ − v′‖² ≥ 0"),
        ("3 own_class", '"slack": ["0", "0", "1", "1/10"]', '"slack": ["0", "0", "1", "0"]'),
        ("3 weakly_convex", "1-weakly", "2-weakly"),
        ("3 terms_convergence", "Q2 is maximal monotone", "Q2 is Lipschitz"),
    ],
)
def test_words_that_the_arithmetic_contradicts(name, old, new):
    assert_refused_by_arithmetic(relabelled(name, old, new))


def test_V_is_one_function_of_the_states():
    document = json.loads(text("1 rate"))
    first = document["parts"][0]
    first["windows"]["V[k+1]"] = {name: {} for name in first["windows"]["V[k+1]"]}
    first |= {"facts": [], "multiples": [{}], "right": {"V[k]": "0"}, "squares": []}
    assert_refused_by_arithmetic(
        document | {"conclusion": document["conclusion"].replace("0.8334", "0")}
    )


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("1 admm", "tau = 1.754", "tau = 2.5"),
        ("1 convergence", "tau = 0.95", "tau = 2.5"),
        ("1 lemma", "tau = 1.618", "tau = 2.5"),
        ("1 lemma", "sigma = 1,", "sigma = 2,"),
        ("1 rate", "tau = 2", "tau = 2.5"),
        ("1 convergence", "PDHG", "ForwardReflectedBackward"),
        ("1 lemma", "MajorizedIPADMM", "ADMM"),
        ("1 lemma", "Proposition 3.1 (3.12)", "Lemma 3.3 (3.7)"),
        ("1 admm", '"AA* ≻ 0, as in (3.16)", ', ""),
        ("2 convergence", "tau = 0.95", "tau = 2.5"),
        ("2 convergence", "tau = 0.95", "tau = 2.5, tau = 0.95"),
        ("2 lemma", "tau = 1.618", "tau = 1.5"),
        ("2 lemma", "MajorizedIPADMM", "SPADMM"),
        ("2 rate", "DouglasRachford", "DavisYin"),
        ("S", "S = 0.5", "S = None"),
        ("3 operators", "tau = 0.9", "tau = 1.5"),
        ("3 operators", "Tseng with tau = 0.9", "splitting.algorithms.Tseng with tau = 5"),
        ("3 operators", '"lipschitz": 1.0, "cocoercive"', '"lipschitz": 2.0, "cocoercive"'),
        ("3 terms_convergence", "Ryu", "MalitskyTam"),
        ("3 sweep", "SGSIPADMM", "DirectADMM"),
        ("3 sweep", "(4.3) holds", "(4.3), with share = 0.5, holds"),
        (
            "3 sweep",
            '"each operator with which the code solves a linear system is invertible"',
            '""',
        ),
        ("two", "the solver has tau = 0.95", "the solver has tau = 2.5"),
        ("two", "it was left automatic, so `solve` would adapt it", "or `solve` adapts it"),
        ("own claim", "tau = 1.5", "tau = 1.9"),
        ("own lemma", "min h(y) + p(y)", "min h(y) + p(y) + q(y)"),
    ],
)
def test_words_that_a_new_trace_contradicts(name, old, new, load):
    with pytest.raises(ValueError, match="is not a valid proof"):
        load(relabelled(name, old, new))


def test_what_cannot_be_known_is_said_with_the_verdict(load):
    proof = load(relabelled("own lemma", "t = 1.5", "t = 2.5"))
    for printed in (str(proof), proof.latex()):
        words = " ".join(printed.split())
        assert "cannot know" in words and "are those of the method as named" in words
        assert "could not be traced again" in words


def test_version_1_gets_the_hypotheses_that_it_left_out():
    words = " ".join(str(verify.load_proof(FILES["1 lemma"])).split())
    assert "σ stays fixed" in words and "such as S or T, is the one that the recorded" in words


@pytest.mark.parametrize("argument", ["open('made', 'w')", "problem.y.flag", "9 ** 9 ** 9"])
def test_nothing_in_a_statement_is_run(argument, load, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match="not as the library writes one"):
        load(relabelled("2 convergence", "tau = 0.95", f"tau = {argument}"))
    assert not (tmp_path / "made").exists()


def assigned(solver, **attributes):
    vars(solver).update(attributes)
    return solver


@pytest.mark.parametrize(
    "make",
    [
        lambda p: MajorizedIPADMM(p, tau=1.25, check=False).with_sigma(3.0),
        lambda p: assigned(ADMM(p, 1.0), tau=1.25),
        lambda p: assigned(ADMM(p, 1.0, 1.25, check=False), note=range(3)),
        lambda p: ADMM(p, 1.0, 1.25 if p.y.has_prox else 1.5, check=False),
    ],
)
def test_whatever_is_written_for_a_built_in_method_is_traced_again(make, load):
    document = verify.prove(make, verify.Proposition31())._document
    assert "could not be traced again" not in " ".join(str(load(document)).split())
    for tau in ("5", "3 - 0.5", "1.25; then pass"):
        with pytest.raises(ValueError, match="is not a valid proof"):
            load(document | {"method": document["method"].replace("1.25", tau)})


def test_two_claims_of_one_name_do_not_share_their_parts():
    def vanishing(run, k):
        return run.squared(run.u[k].y - run.u[k].y), 0

    claims = [verify.lyapunov(lambda run, k: distance.function(run, k))]
    claims.append(verify.claim(lambda run, k: vanishing(run, k)))
    proof = verify.prove(Descent, claims, PLAIN)
    assert "to be only 0 ≤ 0: 2" in str(proof)
    document = json.loads(json.dumps(proof._document))
    document["theorems"][0]["titles"].clear()
    del document["parts"][0]
    assert_refused_by_arithmetic(document)


@pytest.mark.parametrize(
    "path", sorted(HERE.glob("saved/version_1_own/*.json")), ids=lambda p: p.stem
)
def test_a_users_own_class_or_identity_of_version_1_still_loads(path):
    """The classes have the names of built-in ones, and average their steps."""
    assert "could not be traced again" in " ".join(str(verify.load_proof(path)).split())
