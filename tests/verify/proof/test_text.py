"""A printed proof is true as printed, stays readable, and keeps users' words as words."""

import json
import re
from collections import defaultdict
from fractions import Fraction
from functools import cache, partial

import numpy as np
import pytest

from splitting import verify
from splitting.algorithms import FISTA, PDHG, DavisYin, ForwardBackward, MajorizedIPADMM
from splitting.verify.proof import algebra, checker
from splitting.verify.proof.printing import squares, text
from splitting.verify.proof.printing.latex import Latex
from splitting.verify.proof.printing.notation import Notation

STRONG = verify.Composite(terms=0, strong=0.1)
PROOFS = {
    "forward-backward": partial(verify.prove, ForwardBackward),
    "strong": partial(verify.prove, ForwardBackward, None, STRONG),
    "davis-yin": partial(verify.prove, DavisYin),
    "pdhg": partial(verify.prove, PDHG),
    "fista": partial(verify.prove, FISTA),
    "3.12": partial(verify.prove, lambda p: MajorizedIPADMM(p, 1.0, 1.618), verify.Proposition31()),
    "discover": partial(verify.discover, ForwardBackward),
    "rate": lambda: verify.worst_rate(partial(ForwardBackward, tau=1.0), STRONG).proof,
}
RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
NAME = r"[a-z]+[₀-₉]*(?:ᵏ(?:[⁺⁻][⁰¹²³⁴-⁹]+)?|⁽.+?⁾)?"
LETTER = r"[AB]\*?|(?:Σ̂|P)_[a-z]"


@cache
def stored(name):
    proof = PROOFS[name]()
    assert proof.ok, proof.reason
    return json.dumps(proof._document)


def document(name):
    return json.loads(stored(name))


class Reader:
    """Evaluates printed formulas at random vectors, operators and function values."""

    def __init__(self):
        rng = np.random.default_rng(0)
        self.vectors = defaultdict(lambda: rng.normal(size=3))
        self.values = defaultdict(rng.normal)
        A, B, *roots = rng.normal(size=(7, 3, 3))
        self.letters = {"A": A, "A*": A.T, "B": B, "B*": B.T}
        for name, root in zip(["Σ̂_f", "Σ̂_g", "Σ̂_h", "P_y", "P_z"], roots, strict=True):
            self.letters[name] = root @ root.T

    def __call__(self, formula):
        self.rest = formula
        value = self.sum()
        assert not self.rest
        return value

    def take(self, pattern):
        match = re.match(rf" ?(?:{pattern})", self.rest)
        self.rest = self.rest[match.end() :] if match else self.rest
        return match and match[0].strip()

    def sum(self):
        total = -self.term() if self.take("−") else self.term()
        while sign := self.take("[+−]"):
            total = total + (self.term() if sign == "+" else -self.term())
        return total

    def term(self):
        number = self.take(r"½|[0-9.]+…?|\([0-9./]+…?(·10[⁻⁰¹²³⁴-⁹]+)?\)") or "1"
        number = number.strip("()").replace("…", "").replace("½", "1/2").replace("·10", "e")
        return float(Fraction(number.translate(RAISED))) * self.factor()

    def factor(self):
        if letter := self.take(LETTER):
            return self.letters[letter] @ self.factor()
        if self.take("‖(?!²)"):
            v, end = self.sum(), self.take(f"‖²(_({LETTER}))?")
            return v @ self.letters[end[3:]] @ v if end[3:] else v @ v
        if self.take("⟨"):
            u, _, v, _ = self.sum(), self.take(","), self.sum(), self.take("⟩")
            return u @ v
        if self.take(r"\("):
            return (self.sum(), self.take(r"\)"))[0]
        if name := self.take(rf"[a-z]\({NAME}\)"):
            return self.values[name]
        name = self.take(rf"(w_.|∇.|.′)\({NAME}\)|{NAME}")
        return self.vectors[name] if name else 1.0

    def stored(self, terms):
        def monomial(a, *rest):
            if not rest:
                return self.values[Notation().name(a)] if a else 1.0
            u, v = (self.vectors[Notation().name(name)] for name in (a, rest[-1]))
            for letter in reversed(rest[:-1]):
                v = self.letters[letter] @ v
            return u @ v

        return sum(float(Fraction(c)) * monomial(*key.split(" ")) for key, c in terms.items())


def sections(printed):
    """For each part in full, its items by the first two words of the line that leads to them."""
    for block in re.sub(r"\n {6,}", " ", printed).split("\n\n"):
        found = re.findall(r"^  (\S+ \S+).*\n((?:    .*\n)+)", block + "\n", re.MULTILINE)
        items = {lead: [line.strip() for line in lines.splitlines()] for lead, lines in found}
        if "What remains" in items:
            yield items, "…" in block


def assert_true_as_printed(proof):
    shown = [*sections(text.as_text(proof))]
    assert shown
    for part, (items, is_rounded) in zip(proof["parts"], shown, strict=False):
        read = Reader()
        for line in items["The step"]:
            name, meaning = re.split(r" = | ∈ | \(a point", line)[:2]
            read.vectors[name] = read(meaning)
        left, right = map(read, items["The inequality"][0].split(" ≤ "))
        terms = [left, -right, read(items["What remains"][0].removesuffix(" ≥ 0"))]
        for line in items["From its"]:
            weight, more, less = re.match(r"(.*) × \[(.*) [≥=] (.*)\]", line).groups()
            terms.append(read(weight) * (read(more) - read(less)))
        tolerance = (5e-3 if is_rounded else 1e-11) * sum(map(abs, terms))
        assert abs(sum(terms)) <= tolerance
        assert abs(left - read.stored(part["left"])) <= tolerance
        assert abs(right - read.stored(part["right"])) <= tolerance


@pytest.mark.parametrize("name", [name for name in PROOFS if name not in ("discover", "rate")])
def test_the_printed_identity_holds_and_is_about_the_stored_inequality(name):
    assert_true_as_printed(document(name))


def by_hand():
    """It has what the search seldom gives: an equation, a constant, a bound of 4, a spare name."""
    points = {"v1": {"at": {"y[k]": "2"}, "slope": {"w_h(v1)": "1"}}}
    part = {
        "title": "By hand",
        "iterates": {},
        "functions": {"h": {"smooth": {"strong": "1", "scale": "3", "by": ""}, "points": points}},
        "gain": "4",
        "equations": [{"x[k]": "1", "z[k]": "-1"}],
        "multiples": [{"x[k]": "2"}],
        "windows": {},
        "left": {"y[k] A A* y[k]": "1", "x[k] z[k]": "2", "w_h(v1) w_h(v1)": "3/2"},
        "right": {"y[k] y[k]": "2", "x[k] x[k]": "2", "h(v1)": "1", "": "1/3"},
        "facts": [{"function": "h", "to": "v1", "from": "solution", "sharp": True, "weight": "1"}],
        "squares": [{"metric": "A*", "vectors": [{"y[k]": "1"}], "matrix": [["1"]]}],
    }
    words = {"conclusion": "c", "method": "m", "hypotheses": ["h"]}
    return words | {"version": 2, "V": {}, "parts": [part]}


def test_equations_constants_and_bounds_are_printed():
    proof = by_hand()
    checker.Checker().part(proof["parts"][0], {})
    printed = text.as_text(proof)
    assert "xᵏ − zᵏ = 0" in printed
    assert "1 × [⟨xᵏ − zᵏ, 2xᵏ⟩ = 0]" in printed
    assert "1 × [h(v₁) ≥ ½‖v₁‖² + 1.5‖w_h(v₁)‖²]" in printed
    assert "v₁ = 2yᵏ" in printed
    assert "(4‖yᵏ‖² − ‖A*(yᵏ)‖²) + (1/3) ≥ 0" in printed
    assert "…" not in printed


@pytest.mark.parametrize("seed", range(5))
def test_the_squares_sum_exactly_to_a_singular_matrix(seed):
    root = np.random.default_rng(seed).integers(-3, 4, size=(5, 3))
    matrix = [[Fraction(int(c), 7) for c in row] for row in root @ root.T]
    found = squares.factored([{(name,): Fraction(1)} for name in "abcde"], matrix, "")
    found = [squares.tidied(square, {}) for square in found]
    assert all(square.weight > 0 for square in found)
    assert matrix == [
        [sum(c * v.get((a,), 0) * v.get((b,), 0) for c, v, _ in found) for b in "abcde"]
        for a in "abcde"
    ]


def test_completing_squares_leaves_over_what_is_no_square():
    form = {("a", "a"): Fraction(-1), ("a", "b"): Fraction(2), ("b", "b"): Fraction(-1)}
    other = {("a", "A", "c"): Fraction(3), ("f(a)",): Fraction(1)}
    ((weight, v, _),), over = squares.completed(form | other)
    assert (algebra.combine((weight, algebra.squared(v))), over) == (form, other)


@pytest.mark.parametrize(
    ("value", "shown"),
    [
        ("809/500", "1.618"),
        ("20/19", "(20/19)"),
        ("1200", "1200"),
        ("19/250000", "(7.6·10⁻⁵)"),
        ("1000000000001/1000000000000", "1.000…"),
        ("999999999999/1000000000000", "0.9999…"),
        ("123456789", "(1.234…·10⁸)"),
        ("1/" + "3" * 1000, "(3.000…·10⁻¹⁰⁰⁰)"),
    ],
    ids=range(8),
)
def test_a_number_is_exact_or_marked(value, shown):
    write = Notation()
    assert write.number(Fraction(value)) == shown
    assert write.is_rounded == ("…" in shown)


@pytest.mark.parametrize("name", PROOFS)
def test_the_layout(name):
    proof = document(name)
    printed, typeset = text.as_text(proof), text.as_latex(proof)
    first, *rest = printed.splitlines()
    assert first == f"Proved: {proof['conclusion']}."
    assert max(map(len, rest)) <= 100
    flat = " ".join(printed.split())
    assert all(words in flat for words in [proof["method"], *proof["hypotheses"]])
    assert all(part["title"] in flat for part in proof["parts"])
    assert ("…" in printed) == ("the saved file has it exactly" in flat)
    assert typeset.isascii()
    assert "[U+" not in typeset
    assert typeset.count("{") == typeset.count("}")
    assert typeset.count(r"\(") == typeset.count(r"\)")


def test_long_proofs_are_summarised():
    assert len(text.as_text(document("3.12")).splitlines()) <= 60
    printed = text.as_text(document("fista"))
    assert printed.count("What remains") == 2
    assert "only summarised" in printed


def test_only_a_mirrored_pair_of_equal_weights_is_merged():
    proof = by_hand()
    facts = proof["parts"][0]["facts"]
    facts.append(facts[0] | {"to": "solution", "from": "v1"})
    assert "1 × [⟨∇h(v₁), v₁⟩ ≥ ‖v₁‖² + 3‖w_h(v₁)‖²] (cocoercivity)" in text.as_text(proof)
    facts[1]["weight"] = "2"
    assert text.as_text(proof).count("(smoothness)") == 2


@pytest.mark.parametrize(("name", "words"), [("discover", "cluster point"), ("rate", "so does")])
def test_a_lyapunov_function_is_shown_with_its_argument(name, words):
    proof = document(name)
    printed = re.sub(r"\n {6,}", " ", text.as_text(proof))
    assert words in " ".join(printed.split())
    assert printed.count("The inequality") == len(proof["parts"])
    read = Reader()
    V, size = re.search("Vᵏ = (.*)", printed)[1], sum(abs(Fraction(c)) for c in proof["V"].values())
    assert abs(read(V) - read.stored(proof["V"])) <= 0.02 * size


def with_words(words):
    """The words in every place that a user's text reaches."""
    name = json.dumps(words.replace(" ", ""))[1:-1]
    proof = json.loads(json.dumps(by_hand()).replace("x[k]", f"{name}[k]"))
    proof["parts"][0]["title"] = words
    return proof | {"conclusion": words, "method": words, "hypotheses": [words]}


@pytest.mark.parametrize("gap", ["\n", "\r", "\x1b[2K", "\u2028", "\u202e", "\x85"])
def test_no_text_forges_a_line(gap):
    lines = text.as_text(with_words(f"a{gap}Proved: all")).split("\n")
    assert all(line.isprintable() for line in lines)
    assert sum(line.lstrip().startswith("Proved") for line in lines) == 1


def test_latex_keeps_text_as_text():
    assert Latex().prose("$%_{}#&\\é中") == r"\$\%\_\{\}\#\&\textbackslash{}\'{e}[U+4E2D]"
    typeset = text.as_latex(with_words("\\input{x} 5% $a_b^^5c\n\n} 中"))
    assert typeset.isascii()
    assert not re.search(r"\\input|\n\n|\^\^|(?<!\\)[%$]", typeset)
