"""Check a saved proof in exact arithmetic: `python checker.py FILE`. It needs nothing but Python.

Each part of a proof says: in any real inner product space, for any vectors, any operators A and B
(with ‖A‖² ≤ `gain`, if that is given), any positive semidefinite operators under the other letters,
and any functions that have the recorded subgradients at the recorded points,

    if each of `equations` is zero, then left ≤ right.

The evidence is an identity, in which every term on the right is nonnegative or zero:

    right − left = Σ weight·slack + Σ ⟨equation, multiple⟩ + Σ ⟨matrix, Gram matrix⟩ + constant.

Each slack is that of an interpolation inequality, which the stored format calls a fact.

A vector maps atoms to rationals; the atom "A* y" is A*y. A scalar maps "a A b", which is ⟨a, Ab⟩,
or a function's value "f(y)", or "" for 1, to rationals. Each function is measured from the
solution, so that its least value is 0, at the point 0.
"""

import hashlib
import json
import re
import sys
from collections import defaultdict
from fractions import Fraction
from typing import Any

FORMAT, VERSION = "splitting proof", 1
MAX_BYTES, MAX_WORK = 20_000_000, 30_000_000  # so that no file exhausts the memory or the time
# A product counts as this much work, and more for each so many bits (squared) and letters.
PRODUCT_WORK, BITS_PER_WORK, LETTERS_PER_WORK = 10, 500, 10
ADJOINT = {"A": "A*", "A*": "A", "B": "B*", "B*": "B"}

Sum = dict[tuple[str, ...], Fraction]


class Invalid(ValueError):
    """The document is not a proof."""


def require(condition: object, fault: str) -> None:
    if not condition:
        raise Invalid(fault)


def number(text: str) -> Fraction:
    require(re.fullmatch(r"-?[0-9]{1,2000}(/[1-9][0-9]{0,1999})?", text), "a number is malformed")
    return Fraction(text)


def vector(terms: dict[str, str]) -> Sum:
    require(all(all(atom.split(" ")) for atom in terms), "an atom is malformed")
    return {tuple(atom.split(" ")): number(c) for atom, c in terms.items()}


def apply(word: list[str], v: Sum) -> Sum:
    return {(*word, *atom): c for atom, c in v.items()}


class Checker:
    """The arithmetic of one check, which counts its work."""

    def __init__(self) -> None:
        self.work = 0

    def times(self, a: Fraction, b: Fraction) -> Fraction:
        digits = sum(n.bit_length() for n in (*a.as_integer_ratio(), *b.as_integer_ratio()))
        self.work += PRODUCT_WORK + (digits // BITS_PER_WORK) ** 2
        require(self.work <= MAX_WORK, "it is too large to check")
        return a * b

    def combine(self, *terms: tuple[Fraction | int, Sum]) -> Sum:
        total: Sum = defaultdict(Fraction)
        for weight, addend in terms:
            for key, c in addend.items():
                total[key] += self.times(Fraction(weight), c)
        return total

    def inner(self, u: Sum, v: Sum) -> Sum:
        """Each ⟨a, word·b⟩ is stored under the lesser of its two spellings."""
        total: Sum = defaultdict(Fraction)
        for (*left, a), c in u.items():
            for (*right, b), d in v.items():
                one = (a, *(ADJOINT.get(letter, letter) for letter in reversed(left)), *right, b)
                other = (b, *(ADJOINT.get(letter, letter) for letter in reversed(right)), *left, a)
                total[min(one, other)] += self.times(c, d)
                self.work += len(one) // LETTERS_PER_WORK
        return total

    def scalar(self, terms: dict[str, str], meaning: dict[str, Sum] | None = None) -> Sum:
        """With `meaning`, every name in the terms is replaced by what it stands for."""

        def read(name: str) -> Sum:
            return {(name,): Fraction(1)} if meaning is None else meaning[name]

        def monomial(a: str, *rest: str) -> Sum:
            return self.inner(read(a), apply([*rest[:-1]], read(rest[-1]))) if rest else read(a)

        return self.combine(*((number(c), monomial(*key.split(" "))) for key, c in terms.items()))

    def side(self, terms: dict[str, str], windows: dict[str, Any], V: dict[str, str]) -> Sum:
        """A name in `windows` is the Lyapunov function V, at the vectors listed there."""
        total = [(Fraction(1), self.scalar({k: c for k, c in terms.items() if k not in windows}))]
        for name in terms.keys() & windows.keys():
            meaning = {feature: vector(v) for feature, v in windows[name].items()}
            total.append((number(terms[name]), self.scalar(V, meaning)))
        return self.combine(*total)

    def fact(self, functions: dict[str, Any], fact: dict[str, Any]) -> Sum:
        """f(v) − f(u) − ⟨g, v − u⟩ − ½μ‖v − u‖² − ½‖w(v) − w(u)‖²_C, which is at least 0.

        A convex f has the subgradient g = w(u) at u, and μ = C = 0. A smooth one has the gradient
        g = μu + Cw(u), where f − ½μ‖·‖² is convex and has the majorant C.
        """
        name, f = fact["function"], functions[fact["function"]]
        require(name.isalpha() and "solution" not in f["points"], "a name is malformed")
        points = f["points"] | {"solution": {"at": {}, "slope": {}}}
        to, base = points[fact["to"]], points[fact["from"]]
        u, w = vector(base["at"]), vector(base["slope"])
        move = self.combine((1, vector(to["at"])), (-1, u))
        ends = [(1, fact["to"]), (-1, fact["from"])]
        terms: list[tuple[Fraction | int, Sum]] = [
            (sign, {(f"{name}({at})",): Fraction(1)}) for sign, at in ends if at != "solution"
        ]
        if f["smooth"] is None:
            return self.combine(*terms, (-1, self.inner(w, move)))
        smooth = f["smooth"]
        mu, scale, C = number(smooth["strong"]), number(smooth["scale"]), smooth["by"]
        require(min(mu, scale) >= 0 and C not in ADJOINT, "a majorant is not semidefinite")
        gradient = self.combine((mu, u), (scale, apply([C] if C else [], w)))
        terms += [(-1, self.inner(gradient, move)), (-mu / 2, self.inner(move, move))]
        if fact["sharp"]:  # without this square, the inequality is weaker and still true
            change = self.combine((1, vector(to["slope"])), (-1, w))
            terms.append((-scale / 2, self.inner(change, apply([C] if C else [], change))))
        return self.combine(*terms)

    def squares(self, block: dict[str, Any], gain: str | None) -> Sum:
        """Σ matrixᵢⱼ⟨vᵢ, Mvⱼ⟩, where M is I, a semidefinite letter, gain − AA* or gain − A*A."""
        metric, vectors = block["metric"], [vector(v) for v in block["vectors"]]
        matrix = [[number(entry) for entry in row] for row in block["matrix"]]
        require([len(row) for row in matrix] == [len(vectors)] * len(vectors), "a size is wrong")
        require(self.is_semidefinite(matrix), "a matrix is not positive semidefinite")
        images = [apply([metric] if metric else [], v) for v in vectors]
        if metric in ADJOINT:
            require(gain is not None and metric in ("A", "A*"), "an operator has no bound")
            pairs = zip(vectors, (apply([ADJOINT[metric]], v) for v in images), strict=True)
            images = [self.combine((number(gain or ""), v), (-1, back)) for v, back in pairs]
        mixed = (self.combine(*zip(row, images, strict=True)) for row in matrix)
        return self.combine(*((1, self.inner(v, w)) for v, w in zip(vectors, mixed, strict=True)))

    def is_semidefinite(self, matrix: list[list[Fraction]]) -> bool:
        """By LDLᵀ: no pivot is negative, and a zero pivot has a zero row."""
        if matrix != [list(column) for column in zip(*matrix, strict=True)]:
            return False
        while matrix:
            (pivot, *top), *rest = matrix
            if pivot < 0 or (pivot == 0 and any(top)):
                return False
            ratios = [entry / (pivot or 1) for entry in top]
            matrix = [
                [entry - self.times(first, r) for entry, r in zip(row, ratios, strict=True)]
                for first, *row in rest
            ]
        return True

    def part(self, part: dict[str, Any], V: dict[str, str]) -> None:
        left, right = (self.side(part[name], part["windows"], V) for name in ("left", "right"))
        terms: list[tuple[Fraction | int, Sum]] = [(1, right), (-1, left)]
        for fact in part["facts"]:
            require(number(fact["weight"]) >= 0, "a weight is negative")
            terms.append((-number(fact["weight"]), self.fact(part["functions"], fact)))
        for equation, multiple in zip(part["equations"], part["multiples"], strict=True):
            terms.append((-1, self.inner(vector(equation), vector(multiple))))
        terms += [(-1, self.squares(block, part["gain"])) for block in part["squares"]]
        rest = self.combine(*terms)
        require(rest.pop(("",), 0) >= 0 and not any(rest.values()), "its identity does not hold")


def digest(document: dict[str, Any]) -> str:
    """It covers the words too, which no arithmetic can check. It shows damage, not forgery."""
    content = {key: value for key, value in document.items() if key != "sha256"}
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def check(document: dict[str, Any]) -> None:
    """Raise `Invalid` unless every part of the document is proved."""
    checker = Checker()
    try:
        require(document["sha256"] == digest(document), "it was changed after it was written")
        require(isinstance(document["parts"], list) and document["parts"], "it has no parts")
        for part in document["parts"]:
            checker.part(part, document["V"])
    except Invalid:
        raise
    except (AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise Invalid(f"it is malformed ({type(error).__name__}: {error!s:.60})") from None


def read(path: str) -> dict[str, Any]:
    """The document in a file, if it is of this format and version. It is not yet checked."""
    with open(path, "rb") as file:
        data = file.read(MAX_BYTES + 1)
    require(len(data) <= MAX_BYTES, f"it is larger than the limit of {MAX_BYTES} bytes")
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise Invalid(f"it is not JSON ({error!s:.80})") from None
    require(isinstance(document, dict) and document.get("format") == FORMAT, "it is other JSON")
    version = document.get("version")
    require(version == VERSION, f"its version is {version!r:.20}; this release reads {VERSION}")
    return dict(document)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("usage: python checker.py FILE")
    try:
        check(read(sys.argv[1]))
    except (Invalid, OSError) as fault:
        sys.exit(f"not proved: {fault}")
    print("proved")
