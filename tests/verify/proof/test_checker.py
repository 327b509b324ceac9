"""The stored format, and that no altered certificate passes."""

import ast
import copy
import json
import random
import subprocess
import sys
from fractions import Fraction
from functools import cache, partial
from pathlib import Path

import pytest

from splitting import MajorizedIPADMM, algorithms, verify
from splitting.verify.proof import checker

SAVED = sorted(Path(__file__).parent.glob("saved/*.json"))
SAVED_2 = sorted(Path(__file__).parent.glob("saved/version_2/*.json"))


@cache
def proofs():
    return [
        verify.prove(partial(MajorizedIPADMM, sigma=1), verify.Proposition31()),
        verify.prove(algorithms.PDHG),
        verify.prove(algorithms.DavisYin, problems=verify.Composite(operator=False, strong=0.1)),
        verify.discover(algorithms.ForwardBackward),
    ]


def with_digest(document):
    return document | {"sha256": checker.digest(document)}


def places(node, path=()):
    """The path to each leaf."""
    if not isinstance(node, dict | list):
        return [path]
    pairs = node.items() if isinstance(node, dict) else enumerate(node)
    return [place for key, part in pairs for place in places(part, (*path, key))]


def altered(document, path, change):
    node = document = copy.deepcopy(document)
    for key in path[:-1]:
        node = node[key]
    node[path[-1]] = change(node[path[-1]])
    return document


@pytest.mark.parametrize("path", SAVED + SAVED_2, ids=lambda path: "/".join(path.parts[-2:]))
def test_a_saved_proof_opens_whole(path, tmp_path):
    proof = verify.load_proof(path)
    assert proof.ok and proof.check() and str(proof).startswith("Proved")
    assert ("The statement was traced again" in str(proof)) == (path.stem != "steps")
    proof.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_bytes()) == json.loads(path.read_bytes())


def test_a_loaded_proof_reads_as_it_did(tmp_path):
    for proof in proofs():
        proof.save(str(tmp_path / "proof.json"))
        loaded = verify.load_proof(tmp_path / "proof.json")
        assert (str(loaded), loaded.latex()) == (str(proof), proof.latex())
    assert [path.name for path in tmp_path.iterdir()] == ["proof.json"]


def test_the_checker_stands_alone(tmp_path):
    tree = ast.parse(source := Path(checker.__file__).read_text())
    modules = {node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}
    modules |= {
        n.name for node in ast.walk(tree) if isinstance(node, ast.Import) for n in node.names
    }
    assert {module.partition(".")[0] for module in modules} <= sys.stdlib_module_names
    assert len(source.splitlines()) < 650

    def run(path):
        command = [sys.executable, "-IS", checker.__file__, path]
        return subprocess.run(command, capture_output=True, text=True, check=False)

    assert len(SAVED) == 3 and len(SAVED_2) == 4
    for path in (SAVED[0], SAVED_2[0]):
        verdict, *lines = run(path).stdout.splitlines()
        assert verdict == "proved" and lines[-1].startswith("The checker cannot know")
    (tmp_path / "cut.json").write_bytes(SAVED[0].read_bytes()[:-9])
    assert run(tmp_path / "cut.json").returncode == 1


@pytest.mark.parametrize("number", range(4))
def test_any_change_is_seen(number):
    document, rng = proofs()[number]._document, random.Random(number)
    for path in rng.sample(places(document), 40):
        with pytest.raises(checker.Invalid):
            checker.check(altered(document, path, lambda leaf: f"{leaf}1"))


@pytest.mark.parametrize("number", range(4))
def test_a_changed_number_fails_the_arithmetic_even_with_a_new_digest(number):
    document, rng = proofs()[number]._document, random.Random(number)
    paths = [p for p in places(document) if {"weight", "matrix", "left", "right", "V"} & set(p)]
    for path in rng.sample(paths, min(len(paths), 60)):
        shift = rng.choice([1, -1, Fraction(1, 10**30)])
        forged = altered(document, path, lambda leaf, shift=shift: str(Fraction(leaf) + shift))
        with pytest.raises(checker.Invalid, match=r"identity|semidefinite|negative"):
            checker.check(with_digest(forged))


def claiming(right, **evidence):
    """A part that says 0 ≤ right, for a convex p with the subgradient s at v."""
    point = {"at": {"v": "1"}, "slope": {"s": "1"}}
    part = {"functions": {"p": {"smooth": None, "points": {"v": point}}}, "gain": None}
    part |= {"windows": {}, "left": {}, "right": right}
    part |= {"facts": [], "equations": [], "multiples": [], "squares": []}
    return part | evidence


def check(part):
    checker.Checker().part(part, {})


def square(matrix, metric=""):
    vectors = [{"v": "1"}, {"s": "1"}][: len(matrix)]
    return {"squares": [{"metric": metric, "vectors": vectors, "matrix": matrix}]}


def monotone(weight):
    ends = [("v", "solution"), ("solution", "v")]
    facts = [{"to": to, "from": base, "weight": weight} for to, base in ends]
    return {"facts": [fact | {"function": "p", "sharp": False} for fact in facts]}


def test_true_inequalities_by_hand():
    check(claiming({"s v": "2", "": "1/3"}, **monotone("2")))
    check(claiming({"v v": "1", "v s": "-2", "s s": "1"}, **square([["1", "-1"], ["-1", "1"]])))
    check(claiming({"v v": "4", "v A A* v": "-1"}, gain="4", **square([["1"]], "A*")))


@pytest.mark.parametrize(
    ("right", "evidence", "fault"),
    [
        ({"s v": "-1"}, monotone("-1"), "weight is negative"),
        ({"": "-1/1000"}, {}, "identity"),
        ({"v v": "-1"}, square([["-1"]]), "semidefinite"),
        ({"v s": "2"}, square([["0", "1"], ["1", "0"]]), "semidefinite"),
        ({"v v": "1", "v s": "9", "s s": "1"}, square([["1", "0"], ["9", "1"]]), "semidefinite"),
        ({"v A v": "1"}, square([["1"]], "A"), "no bound"),
        ({"v v": "1", "v B* B v": "-1"}, square([["1"]], "B") | {"gain": "1"}, "no bound"),
        ({"v A s": "1", "s A v": "-1"}, {}, "identity"),
        ({"v v": "1"}, square([["1e999999999"]]), "number is malformed"),
        ({"v v": "1"}, square([["1/0"]]), "number is malformed"),
        ({"v v": "1"}, square([["1", "0"]]), "size is wrong"),
    ],
)
def test_false_evidence_by_hand(right, evidence, fault):
    with pytest.raises(checker.Invalid, match=fault):
        check(claiming(right, **evidence))


def test_the_work_of_a_check_is_bounded(monkeypatch):
    monkeypatch.setattr(checker, "MAX_WORK", 1000)
    with pytest.raises(ValueError, match="too large to check"):
        verify.load_proof(SAVED[0])


def changed(**changes):
    return lambda data: json.dumps(with_digest(json.loads(data) | changes)).encode()


@pytest.mark.parametrize(
    ("damage", "fault"),
    [
        (lambda data: b"", "not JSON"),
        (lambda data: data[: len(data) // 2], "not JSON"),
        (lambda data: b"\x80\x04cos\nsystem\n", "not JSON"),
        (lambda data: b"[" * 10**6, "not JSON"),
        (lambda data: b"[1, 2]", "other JSON"),
        (lambda data: data + b" " * checker.MAX_BYTES, "larger than the limit"),
        (lambda data: data.replace(b'"method":"', b'"method":"my '), "changed after"),
        (changed(version=4), "version is 4; this release reads 1 to 3"),
        (changed(V={"y[k] y[k]": 1.0}), "malformed"),
        (changed(parts=[]), "no parts"),
        (changed(parts=[{}]), "malformed"),
        (changed(hypotheses=None), "malformed"),
    ],
)
def test_a_damaged_file_is_refused_by_name(tmp_path, damage, fault):
    (tmp_path / "bad.json").write_bytes(damage(SAVED[0].read_bytes()))
    with pytest.raises(ValueError, match=f"bad.json is not a valid proof: .*{fault}"):
        verify.load_proof(tmp_path / "bad.json")


def test_saving_what_cannot_be_saved_changes_nothing(tmp_path):
    (kept := tmp_path / "kept.json").write_text("mine")
    with pytest.raises(ValueError, match="no proof to save"):
        verify.prove(algorithms.DirectADMM).save(kept)
    for path in (tmp_path, tmp_path / "missing" / "proof.json"):
        with pytest.raises(ValueError, match="path must name a file"):
            proofs()[0].save(path)
    assert kept.read_text() == "mine" and list(tmp_path.iterdir()) == [kept]


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o400])
def test_saving_over_a_file_keeps_its_mode(tmp_path, mode):
    (path := tmp_path / "proof.json").write_text("old")
    path.chmod(mode)
    proofs()[1].save(path)
    assert path.stat().st_mode & 0o777 == mode and verify.load_proof(path).ok
