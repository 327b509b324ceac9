"""Check a saved proof in exact arithmetic: `python checker.py FILE`. It needs nothing but Python.

Each part of a proof says: in any real inner product space, for any vectors, any operators and
functions of the kinds that the hypotheses name, with the recorded subgradients at the recorded
points,

    if each of `equations` is zero, then left ≤ right.

The evidence is an identity, in which every term on the right is nonnegative or zero:

    right − left = Σ weight·slack + Σ ⟨equation, multiple⟩ + Σ ⟨matrix, Gram matrix⟩ + constant.

Each slack is that of an interpolation inequality, which the stored format calls a fact.

A vector maps atoms to rationals; the atom "A* y" is A*y. A scalar maps "a A b", which is ⟨a, Ab⟩,
or a function's value "f(y)", or "" for 1, to rationals. Each function is measured from the
solution, so that its value and its slope are 0 at the point 0, and likewise each operator.

`Checker` verifies the identities. `Hypotheses` requires that they use only what the statement
assumes. `check_lemma` and `LyapunovArgument` require that they are all that the conclusion needs.
`unchecked` says what is left to trust.
"""

import hashlib
import json
import re
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from itertools import combinations, islice
from typing import Any

FORMAT, VERSION = "splitting proof", 3
MAX_BYTES, MAX_WORK = 20_000_000, 30_000_000  # so that no file exhausts the memory or the time
# A product counts as this much work, and more for each so many bits (squared) and letters.
PRODUCT_WORK, BITS_PER_WORK, LETTERS_PER_WORK = 10, 500, 10
NAME, LINEAR = r"[A-Za-z][0-9]{0,2}", r"[AB][0-9]{0,2}"  # of a function, and of a linear map
NUMERAL = r"[0-9]{1,2000}(?:/[1-9][0-9]{0,1999}|(?:\.[0-9]{1,2000})?(?:e[+-][0-9]{1,3})?)"
# An inequality between two points u and v has a coefficient on each of these, and is at least 0.
SLACK_TERMS = ("D(u, v)", "‖u − v‖²", "⟨u′ − v′, u − v⟩", "‖u′ − v′‖²")
CONVEXITY = ["1", "0", "0", "0"]
LOWER = "−"  # before a letter, it names the metric of that letter's lower bound
FINITE_DIMENSION = "the spaces have finite dimension"
CONVERGES = "from every start, the iterates converge to a KKT point"
RATE_RE = re.compile(rf"from every start, ‖uᵏ − ū‖ ≤ C·({NUMERAL})ᵏ for some C")
LEMMA_RE = re.compile(
    r"(?s)(?P<name>.*?)(?:, with (?P<fields>\w+ = .+),)? "
    r"holds at (?:every step k ≥ |the steps k = )"
    r"(?P<first>[0-9]{1,6})(?: to (?P<last>[0-9]{1,6}) only, [a-z ,]+ with k)?"
    r"(?P<excuses>, but for the case of .+)?"
)
TITLE_RE = re.compile(r"(?:; inequality ([0-9]+))?(?:; k = ([0-9]+))?(?:; ([a-z ,]+))?")
UNSAID_HYPOTHESES = (
    "σ stays fixed, although `solve` adapts one that was left automatic",
    "an argument that is not named here, such as S or T, is the one that the recorded points show",
)
WRONG_PART = "a part is not what its conclusion needs"
MAX_CASES = 1_000  # far more than a family has; each pair of them is compared
MAX_SENTENCE = 2_000  # characters; the time to match one grows faster than its length

Sum = dict[tuple[str, ...], Fraction]
Json = dict[str, Any]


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


def is_linear(letter: str) -> bool:
    """Any other letter is self-adjoint."""
    return letter.startswith(("A", "B"))


def adjoint(letter: str) -> str:
    return (letter + "*").removesuffix("**") if is_linear(letter) else letter


def bounds_of(part: Json) -> Json:
    """The least and the most of ‖Av‖²/‖v‖², by letter. Versions 1 and 2 bound only ‖A‖²."""
    if "gain" not in part:
        return dict(part["bounds"])
    return {} if part["gain"] is None else {"A": ["0", part["gain"]]}


class Checker:
    """The arithmetic of one check. It counts its work, and `pause` may end it at any point."""

    def __init__(self, pause: Callable[[], None] = lambda: None) -> None:
        self.work, self.pause = 0, pause
        self.letters: set[str] = set()  # all that it has met

    def times(self, a: Fraction, b: Fraction) -> Fraction:
        digits = sum(n.bit_length() for n in (*a.as_integer_ratio(), *b.as_integer_ratio()))
        self.work += PRODUCT_WORK + (digits // BITS_PER_WORK) ** 2
        require(self.work <= MAX_WORK, "it is too large to check")
        self.pause()
        return a * b

    def combine(self, *terms: tuple[Fraction | int, Sum]) -> Sum:
        total: Sum = defaultdict(Fraction)
        for weight, addend in terms:
            for key, c in addend.items():
                total[key] += self.times(Fraction(weight), c)
        return {key: c for key, c in total.items() if c}

    def inner(self, u: Sum, v: Sum) -> Sum:
        """Each ⟨a, word·b⟩ is stored under the lesser of its two spellings."""
        total: Sum = defaultdict(Fraction)
        self.letters.update(letter for atom in (*u, *v) for letter in atom[:-1])
        for (*left, a), c in u.items():
            for (*right, b), d in v.items():
                one = (a, *map(adjoint, reversed(left)), *right, b)
                other = (b, *map(adjoint, reversed(right)), *left, a)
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

    def side(self, terms: dict[str, str], windows: Json, V: dict[str, str]) -> Sum:
        """A name in `windows` is the Lyapunov function V, at the vectors listed there."""
        total = [(Fraction(1), self.scalar({k: c for k, c in terms.items() if k not in windows}))]
        for name in terms.keys() & windows.keys():
            meaning = {feature: vector(v) for feature, v in windows[name].items()}
            total.append((number(terms[name]), self.scalar(V, meaning)))
        return self.combine(*total)

    def fact(self, functions: Json, fact: Json) -> Sum:
        """The slack of an inequality between the points v, which is `to`, and u.

        Unless f is `smooth`, w(u) is a subgradient or an operator's value, and the fact gives the
        coefficients of `SLACK_TERMS`. A smooth f has the gradient g = μu + Cw(u), where f − ½μ‖·‖²
        is convex and has the majorant C. Its slack is

            f(v) − f(u) − ⟨g, v − u⟩ − ½μ‖v − u‖² − ½‖w(v) − w(u)‖²_C.
        """
        name, f = fact["function"], functions[fact["function"]]
        require(re.fullmatch(NAME, name) and "solution" not in f["points"], "a name is malformed")
        points = f["points"] | {"solution": {"at": {}, "slope": {}}}
        to, base = points[fact["to"]], points[fact["from"]]
        u, w = vector(base["at"]), vector(base["slope"])
        move = self.combine((1, vector(to["at"])), (-1, u))
        ends = [(1, fact["to"]), (-1, fact["from"])]
        terms: list[tuple[Fraction | int, Sum]] = [
            (sign, {(f"{name}({at})",): Fraction(1)}) for sign, at in ends if at != "solution"
        ]
        if f["smooth"] is None:
            gap, dd, gd, gg = map(number, fact.get("slack", CONVEXITY))
            change = self.combine((1, vector(to["slope"])), (-1, w)) if gd or gg else {}
            terms = [(gap * sign, value) for sign, value in terms]
            products = (-gap, w, move), (dd, move, move), (gd, change, move), (gg, change, change)
            return self.combine(*terms, *((c, self.inner(a, b)) for c, a, b in products if c))
        smooth = f["smooth"]
        mu, scale, C = number(smooth["strong"]), number(smooth["scale"]), smooth["by"]
        require(scale >= 0 and not is_linear(C), "a majorant is not semidefinite")
        gradient = self.combine((mu, u), (scale, apply([C] if C else [], w)))
        terms += [(-1, self.inner(gradient, move)), (-mu / 2, self.inner(move, move))]
        if fact["sharp"]:  # without this square, the inequality is weaker and still true
            change = self.combine((1, vector(to["slope"])), (-1, w))
            terms.append((-scale / 2, self.inner(change, apply([C] if C else [], change))))
        return self.combine(*terms)

    def squares(self, block: Json, bounds: Json) -> Sum:
        """Σ matrixᵢⱼ⟨vᵢ, Mvⱼ⟩, where M is I, a semidefinite letter, most − A*A or A*A − least."""
        metric, vectors = block["metric"], [vector(v) for v in block["vectors"]]
        matrix = [[number(entry) for entry in row] for row in block["matrix"]]
        require([len(row) for row in matrix] == [len(vectors)] * len(vectors), "a size is wrong")
        require(self.is_semidefinite(matrix), "a matrix is not positive semidefinite")
        letter = (metric or "").removeprefix(LOWER)
        images = [apply([letter] if letter else [], v) for v in vectors]
        if is_linear(letter) or letter != (metric or ""):
            # An upper bound holds for the adjoint too, but a lower one does not.
            sign, key = (1, letter.removesuffix("*")) if letter == metric else (-1, letter)
            bound = bounds.get(key, [None, None])[sign > 0]
            require(bound is not None, "an operator has no bound")
            pairs = zip(vectors, (apply([adjoint(letter)], v) for v in images), strict=True)
            images = [self.combine((sign * number(bound), v), (-sign, back)) for v, back in pairs]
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

    def part(self, part: Json, V: dict[str, str]) -> None:
        left, right = (self.side(part[name], part["windows"], V) for name in ("left", "right"))
        terms: list[tuple[Fraction | int, Sum]] = [(1, right), (-1, left)]
        for fact in part["facts"]:
            require(number(fact["weight"]) >= 0, "a weight is negative")
            terms.append((-number(fact["weight"]), self.fact(part["functions"], fact)))
        for equation, multiple in zip(part["equations"], part["multiples"], strict=True):
            terms.append((-1, self.inner(vector(equation), vector(multiple))))
        terms += [(-1, self.squares(block, bounds_of(part))) for block in part["squares"]]
        rest = self.combine(*terms)
        require(rest.pop(("",), 0) >= 0 and not rest, "its identity does not hold")


class Hypotheses:
    """The classes of the functions and operators, and the kinds of the letters, as stated."""

    def __init__(self, sentences: list[str]) -> None:
        self.classes: dict[str, list[Json | None]] = defaultdict(list)  # each as a `smooth` field
        self.slacks: dict[str, list[list[str]]] = defaultdict(list)  # for a `smooth` of None
        self.letters = dict.fromkeys(["A", "A*", "B", "B*"], "linear")
        self.bounds: dict[str, list[str | None]] = defaultdict(lambda: ["0", None])
        for text in sentences:
            if len(text) <= MAX_SENTENCE:
                self.read_term(text)
                self.read_map(text)

    def read_term(self, text: str) -> None:
        names = rf"{NAME}(?:(?:, | and ){NAME})*"
        convex = rf"(?:({NUMERAL})-(strongly|weakly) )?convex"
        smooth = rf"(?:, with a ({NUMERAL})-Lipschitz gradient)?"
        constant = rf"(?:, | and )({NUMERAL})-(strongly monotone|Lipschitz|cocoercive)"
        own = r"satisfies (.+) ≥ 0 whenever u′ ∈ (∂?\1)\(u\) and v′ ∈ \3\(v\)"
        gap = r"(, for D\(u, v\) = \1\(u\) − \1\(v\) − ⟨v′, u − v⟩)?"
        majorized = rf"({names}) are convex, and satisfy \(1\.5\) with (.+)"
        if found := re.fullmatch(rf"({names}) (?:is|are) closed and convex", text):
            for name in re.split(", | and ", found[1]):
                self.satisfies(name, (1, 0, 0, 0))
        elif found := re.fullmatch(rf"({NAME}) is (closed and )?{convex}{smooth}", text):
            mu = Fraction(found[3] or 0) * (-1 if found[4] == "weakly" else 1)
            self.curved(found[1], mu, Fraction(found[5]) if found[5] else None, not found[2])
        elif found := re.fullmatch(rf"({NAME}) is maximal monotone(?:{constant})*", text):
            self.satisfies(found[1], (0, 0, 1, 0))
            for c, word in ((Fraction(c), word) for c, word in re.findall(constant, text)):
                slacks: Json = {"Lipschitz": (0, c * c, 0, -1), "cocoercive": (0, 0, 1, -c)}
                self.satisfies(found[1], slacks.get(word, (0, -c, 1, 0)))
        elif found := re.fullmatch(rf"({NAME}) {own}{gap}", text):
            for slack in map(coefficients, found[2].split(" ≥ 0 and ")):
                require(found[4] or not slack[0], "an operator has no values")
                self.satisfies(found[1], slack)
        elif (found := re.fullmatch(majorized, text)) and found[2].replace("Σ̂_", "") == found[1]:
            for name in re.split(", | and ", found[1]):
                self.majorized(name)

    def read_map(self, text: str) -> None:
        term = r"[ST][0-9]* is any self-adjoint operator with (P_\S+) = .* ⪰ 0"
        if found := re.fullmatch(term, text):
            self.letters[found[1]] = "semidefinite"
        elif found := re.fullmatch(rf"the problem is [^,]*, with ‖A‖² ≤ ({NUMERAL})", text):
            self.bounds["A"][1] = str(Fraction(found[1]))
        elif found := re.fullmatch(rf"‖({LINEAR})‖ ≤ ({NUMERAL})", text):
            self.bounds[found[1]][1] = str(Fraction(found[2]) ** 2)
        elif found := re.fullmatch(rf"‖({LINEAR})v‖ ≥ ({NUMERAL})‖v‖ for every v", text):
            self.bounds[found[1]][0] = str(Fraction(found[2]) ** 2)

    def satisfies(self, name: str, slack: Sequence[Fraction | int]) -> None:
        self.classes[name] += [None] * (None not in self.classes[name])
        self.slacks[name].append([*map(str, slack)])

    def curved(self, name: str, mu: Fraction, L: Fraction | None, is_forward: bool) -> None:
        """The inequality of Taylor, Hendrickx and Glineur, for curvatures from μ to L."""
        if is_forward and L is not None:
            self.classes[name].append({"strong": str(mu), "scale": str(L - mu), "by": ""})
            if mu >= 0:
                self.majorized(name)  # by the majorant that the problem gives it
        elif not is_forward:
            self.satisfies(name, (1, -mu / 2, 0, 0))
            if mu == L:
                self.satisfies(name, (0, -mu * mu, 2 * mu, -1))
            elif L is not None and mu < L:
                c = 1 / (2 * (L - mu))
                self.satisfies(name, (1, -mu / 2 - c * mu * mu, 2 * c * mu, -c))

    def majorized(self, name: str) -> None:
        self.classes[name].append({"strong": "0", "scale": "1", "by": f"Σ̂_{name}"})
        self.letters[f"Σ̂_{name}"] = "semidefinite"

    def require_declared(self, document: Json) -> None:
        require(document["functions"].keys() == self.classes.keys(), "a function is not declared")
        for name, declared in document["functions"].items():
            slacks = declared["slacks"] if document["version"] > 2 else self.slacks[name]
            is_stated = (declared["classes"], slacks) == (self.classes[name], self.slacks[name])
            require(is_stated, f"{name} is not as declared")
            require(declared["space"] in document["spaces"], "a space is not declared")
        for name, declared in document["letters"].items():
            kind = "linear" if re.fullmatch(rf"{LINEAR}\*?", name) else self.letters.get(name)
            require(kind is not None and declared["kind"] == kind, f"{name} is not as declared")
            ends = {declared["from"], declared["to"]}
            require(ends <= set(document["spaces"]), "a space is not declared")
        self.letters = {name: declared["kind"] for name, declared in document["letters"].items()}

    def require_enough_for(self, part: Json) -> None:
        for name, f in part["functions"].items():
            facts = (each for each in part["facts"] if each["function"] == name and not f["smooth"])
            is_stated = all(each.get("slack", CONVEXITY) in self.slacks[name] for each in facts)
            is_stated &= f["smooth"] in self.classes.get(name, [])
            require(is_stated, f"its hypotheses do not give {name} the class that a part uses")
        for letter, bounds in bounds_of(part).items():
            require(bounds == self.bounds.get(letter), "a part uses a bound that is not assumed")


def coefficients(text: str) -> list[Fraction]:
    """Those of `SLACK_TERMS` in a sum of them."""
    term = rf"([+−]) (?:({NUMERAL})·)?({'|'.join(map(re.escape, SLACK_TERMS))}) "
    signed = f"{text} " if text.startswith("−") else f"+ {text} "
    require(re.fullmatch(f"(?:{term})+", signed), "an inequality is malformed")
    total = dict.fromkeys(SLACK_TERMS, Fraction(0))
    for sign, c, name in re.findall(term, signed):
        total[name] += Fraction(c or 1) * (1 if sign == "+" else -1)
    return [*total.values()]


def is_empty(part: Json) -> bool:
    return not any(number(c) for side in ("left", "right") for c in part[side].values())


def check_lemma(said: re.Match[str], parts: list[Json]) -> None:
    """The parts must cover each case, in it each step, and at that step each inequality."""
    found: dict[str, dict[int | None, set[int]]] = defaultdict(lambda: defaultdict(set))
    lookback: dict[str, int] = defaultdict(int)
    for part in parts:
        title = TITLE_RE.fullmatch(part["title"].removeprefix(said["name"]))
        if title is None or not part["title"].startswith(said["name"]):
            raise Invalid("a part is about another claim")
        which, step, case = title.groups("")
        found[case][int(step) if step else None].add(int(which or 0))
        content = json.dumps(part | {"title": ""}, ensure_ascii=False)
        require(not re.search(r"\[k" if step else r"\[[0-9]", content), "a part is of another step")
        lookback[case] = max([lookback[case], *map(int, re.findall(r"\[k−([0-9]+)", content))])
    for case, steps in found.items():
        require(None in steps or said["last"], "no part is about every step")
        end = lookback[case] if None in steps else int(said["last"]) + 1
        require(all(k in steps for k in range(int(said["first"]), end)), "a step has no part")
        for numbers in steps.values():
            is_whole = numbers == set(range(1, max(len(numbers), 2) + 1))
            require(numbers == {0} or is_whole, "an inequality has no part")
    # Each note of a case, such as "no f", halves the family. No two cases may overlap.
    cases = [set(filter(None, case.split(", "))) for case in found]
    require(len(cases) <= MAX_CASES, "it is too large to check")
    for one, other in combinations(cases, 2):
        subjects = {re.sub(r"^with |^no |not ", "", note) for note in one | other}
        require(len(subjects) < len(one | other), "two cases overlap")
    share = sum(Fraction(1, 2 ** len(case)) for case in cases)
    require(share == 1 or (0 < share < 1 and said["excuses"]), "a case has no part")


class LyapunovArgument:
    """The parts that show convergence or, with a `factor` on V below 1, a linear rate.

    1. V[k+1] + ‖step‖² ≤ V[k], or V[k+1] ≤ factor·V[k].
    2. ‖state k‖² ≤ V[k].
    3. For convergence only: (the KKT residual)² ≤ C‖step‖².
    4. (the point's error)², and for convergence V[k+1], are at most C Σ ‖state‖².
    """

    def __init__(self, checker: Checker, parts: list[Json], factor: Fraction | None) -> None:
        self.checker, self.parts, self.is_rate = checker, parts, factor is not None
        require(len(parts) == 4 - self.is_rate, "its conclusion needs other parts")
        self.first = parts[0]
        for part in parts:
            self.require_same_step(part)
        # A method that lands on the solution at once has nothing to measure.
        latest = [v for name, v in self.first["iterates"].items() if name.endswith("[k+1]")]
        has_new_vector = "k+1" in str(self.first["windows"]["V[k+1]"])
        has_ended = latest and not any(latest) and not has_new_vector
        now, following = vector({"V[k]": "1"}), vector({"V[k+1]": "1"})
        shrunk = checker.combine((1 if factor is None else factor, now))
        last = {} if has_ended and "V[k+1]" not in parts[-1]["left"] else following
        wanted: list[tuple[Sum, Sum]] = [(following, shrunk), ({}, now), ({}, {}), (last, {})]
        self.sides = []  # what is left of each side, without V
        for part, terms in zip(parts, wanted, strict=False):
            for side, V in zip(("left", "right"), terms, strict=True):
                rest = checker.combine((1, checker.scalar(part[side])), (-1, V))
                require(all(key[1:] for key in rest), WRONG_PART)
                require(all(name in part["windows"] for (name,) in V), WRONG_PART)
                self.sides.append(rest)
        step, more, distance, even_more, *bounds = self.sides
        is_whole = (step or self.is_rate) and distance and all(bounds[1::2])
        require((is_whole or has_ended) and not more and not even_more, WRONG_PART)

    def state(self, name: str, step: int) -> Sum:
        """The vector of that name at step k + `step`."""
        label = f"{name}[k{step:+}]".replace("k+0]", "k]").replace("[k-", "[k−")
        return vector(self.first["iterates"].get(label, {label: "1"}))

    def require_same_step(self, part: Json) -> None:
        is_same = all(part[key] == self.first[key] for key in ("iterates", "equations"))
        for name in part["functions"].keys() & self.first["functions"].keys():
            own, first = (each["functions"][name]["points"] for each in (part, self.first))
            is_same &= all(own[at] == first[at] for at in own.keys() & first.keys())
        require(is_same, "its parts are about different steps")
        for name, window in part["windows"].items():
            require(window == self.first["windows"][name], "its parts are about different V")
            for feature, v in window.items():
                meanings = self.meanings(feature, ["V[k]", "V[k+1]"].index(name))
                require(vector(v) in meanings, "V is not one function of the states")

    def meanings(self, feature: str, shift: int) -> list[Sum]:
        """A feature is a vector of a state, or a function's value or w there."""
        found: Any = re.fullmatch(rf"(?:(w_)?({NAME})\()?([^[]+)\[k(?:−([0-9]+))?\]\)?", feature)
        is_slope, f, name, back = found.groups()
        v = self.state(name, shift - int(back or 0))
        if f is None:
            return [v]
        points = self.first["functions"][f]["points"].items()
        there = {at: point["slope"] for at, point in points if vector(point["at"]) == v}
        return [vector(w if is_slope else {f"{f}({at})": "1"}) for at, w in there.items()]

    def require_norm(self, theorem: Json, sentences: list[str]) -> None:
        """Steps and distances must be in the declared norm, and the hypotheses make it one."""
        norm, wider = theorem["norm"], theorem["norm"] + theorem["seminorms"]
        require(all(number(term["weight"]) > 0 for term in wider), "a weight is negative")
        for name in {term["vector"] for term in wider}:
            letters = [term["letter"] for term in norm if term["vector"] == name]
            definite = " + ".join(adjoint(each) * is_linear(each) + each for each in letters)
            require("" in letters or f"{definite} ≻ 0" in sentences, "its distance is no norm")
        step, _, distance, _, *bounds = self.sides
        is_right = distance == self.measured(norm, 0)
        states = [(1, self.measured(wider, j)) for j in range(-min(theorem["memory"], 99), 2)]
        is_right &= self.is_multiple(bounds[-1], self.checker.combine(*states))
        is_right &= step == ({} if self.is_rate else self.measured(norm, 1, 0))
        if not self.is_rate:
            is_right &= self.is_multiple(bounds[1], self.measured(wider, 1, 0))
        require(is_right, WRONG_PART)

    def measured(self, norm: list[Json], step: int, since: int | None = None) -> Sum:
        """The squared norm of a state, or of its difference from another."""
        checker, squares = self.checker, []
        for term in norm:
            name, letter = term["vector"], term["letter"]
            earlier = {} if since is None else self.state(name, since)
            v = checker.combine((1, self.state(name, step)), (-1, earlier))
            image = apply([letter] if letter else [], v)
            square = checker.inner(image if is_linear(letter) else v, image)
            squares.append((number(term["weight"]), square))
        return checker.combine(*squares)

    def is_multiple(self, terms: Sum, of: Sum) -> bool:
        key = next(iter(of), ())
        constant = terms.get(key, 0) / of[key] if of else Fraction(1)
        return constant > 0 and terms == self.checker.combine((constant, of))


def theorems_of(document: Json) -> list[Json]:
    """Version 1 does not list them, so they are read from its conclusion and its titles."""
    if document["version"] > 1:
        return list(document["theorems"])
    conclusion, titles = document["conclusion"], [part["title"] for part in document["parts"]]
    if document["V"] or conclusion.startswith("from every start, "):
        words = conclusion.removesuffix(", under (3.16)")
        kind = "convergence" if words == CONVERGES else "rate"
        return [{"kind": kind, "conclusion": words, "titles": titles}]
    require(len(conclusion) <= MAX_SENTENCE, "its conclusion is too long")
    theorems = []
    for words in re.findall(r"(?s)(.*? holds at \w+ steps? k .*?)(?:; |$)", conclusion):
        name = sentence(LEMMA_RE, words)["name"]
        own = [title for title in titles if title == name or title.startswith(f"{name}; ")]
        theorems.append({"kind": "lemma", "conclusion": words, "titles": own})
    return theorems


def parts_of(document: Json, theorems: list[Json]) -> Iterator[list[Json]]:
    """Each theorem's own. Two claims may have one name, so version 2 goes by their order."""
    remaining = iter(document["parts"])
    for titles in (theorem["titles"] for theorem in theorems):
        if document["version"] > 1:
            yield list(islice(remaining, len(titles)))
        else:
            own = set(titles)
            yield [part for part in document["parts"] if part["title"] in own]


def sentence(pattern: re.Pattern[str], words: str) -> re.Match[str]:
    if len(words) > MAX_SENTENCE or (found := pattern.fullmatch(words)) is None:
        raise Invalid("its conclusion is not one that parts can show")
    return found


def check_conclusion(document: Json, checker: Checker) -> None:
    theorems, sentences = theorems_of(document), document["hypotheses"]
    titles = [part["title"] for part in document["parts"]]
    listed = [title for theorem in theorems for title in theorem["titles"]]
    is_new = document["version"] > 1
    is_listed = listed == titles if is_new else set(listed) == set(titles)
    require(is_listed, "its parts are not those listed")
    words = "; ".join(theorem["conclusion"] for theorem in theorems)
    is_said = document["conclusion"] in (words, words + ", under (3.16)" * (not is_new))
    require(is_said, "its conclusion is not that of its theorems")
    for theorem, parts in zip(theorems, parts_of(document, theorems), strict=True):
        kind, words = theorem["kind"], theorem["conclusion"]
        require(not theorem.get("ranges"), "this release checks no range of parameters")
        if kind == "lemma":
            check_lemma(sentence(LEMMA_RE, words), parts)
            require(not any(part["windows"] for part in parts), "a lemma has no V")
            empty = [part["title"] for part in parts if is_empty(part)]
            # Version 1 did not say which claims are identities, so `unchecked` lists such parts.
            require(not is_new or empty == theorem["identities"], "a part is only 0 ≤ 0")
            continue
        is_known = kind == "rate" or (kind, words) == ("convergence", CONVERGES)
        require(is_known, "its kind of theorem is unknown")
        require(len(theorems) == 1, "V serves one theorem only")
        require(FINITE_DIMENSION in sentences, "it does not assume finite dimension")
        factor = Fraction(sentence(RATE_RE, words)[1]) ** 2 if kind == "rate" else None
        argument = LyapunovArgument(checker, parts, factor)
        if is_new:
            argument.require_norm(theorem, sentences)


def all_hypotheses(document: Json) -> list[str]:
    """With those that version 1 left unsaid."""
    return [*document["hypotheses"], *(UNSAID_HYPOTHESES if document["version"] == 1 else ())]


def unchecked(document: Json) -> Iterator[str]:
    """What no arithmetic on a document that has passed can show."""
    yield "that the recorded points are those of the method as named, under these hypotheses"
    kinds = {theorem["kind"] for theorem in theorems_of(document)}
    if "lemma" in kinds:
        yield "that the recorded inequalities are what the name of each claim means"
    if "convergence" in kinds:
        yield "that part 3 bounds the KKT residual, and part 4 the error of the method's point"
    if "rate" in kinds:
        yield "that part 3 bounds the error of the method's point"
    if document["version"] == 1:
        yield "that the method is the library's own, and not a user's class of the same name"
    if document["version"] == 1 and "lemma" not in kinds:
        yield "that steps and distances are measured in one norm, which version 1 did not record"
    if empty := [str(n) for n, part in enumerate(document["parts"], 1) if is_empty(part)]:
        yield f"that it is right for these parts to be only 0 ≤ 0: {', '.join(empty)}"


def digest(document: Json) -> str:
    """It shows damage, not forgery."""
    content = {key: value for key, value in document.items() if key != "sha256"}
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def check(document: Json, pause: Callable[[], None] = lambda: None) -> None:
    """Raise `Invalid` unless each part is proved from the hypotheses, and they give the rest."""
    checker = Checker(pause)
    try:
        require(document["sha256"] == digest(document), "it was changed after it was written")
        require(isinstance(document["parts"], list) and document["parts"], "it has no parts")
        words = [document["method"], document["conclusion"], *document["hypotheses"]]
        require(all(isinstance(text, str) for text in words), "its statement is malformed")
        hypotheses = Hypotheses(document["hypotheses"])
        if document["version"] > 1:
            hypotheses.require_declared(document)
        for part in document["parts"]:
            checker.part(part, document["V"])
            hypotheses.require_enough_for(part)
        check_conclusion(document, checker)
        require(checker.letters <= hypotheses.letters.keys(), "an operator is not assumed")
    except Invalid:
        raise
    except (AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise Invalid(f"it is malformed ({type(error).__name__}: {error!s:.60})") from None


def read(path: str) -> Json:
    """The document in a file, if it is of this format. It is not yet checked."""
    with open(path, "rb") as file:
        data = file.read(MAX_BYTES + 1)
    require(len(data) <= MAX_BYTES, f"it is larger than the limit of {MAX_BYTES} bytes")
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise Invalid(f"it is not JSON ({error!s:.80})") from None
    require(isinstance(document, dict) and document.get("format") == FORMAT, "it is other JSON")
    version = document.get("version")
    is_known = version in range(1, VERSION + 1)
    require(is_known, f"its version is {version!r:.20}; this release reads 1 to {VERSION}")
    return dict(document)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("usage: python checker.py FILE")
    try:
        check(proof := read(sys.argv[1]))
    except (Invalid, OSError) as fault:
        sys.exit(f"not proved: {fault}")
    lines = ["proved", f"Conclusion: {proof['conclusion']}", f"Method: {proof['method']}"]
    lines += [f"Hypothesis: {text}" for text in all_hypotheses(proof)]
    lines += [f"The checker cannot know {text}." for text in unchecked(proof)]
    for line in lines:  # with nothing that could forge a line, or that the console lacks
        shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line)
        print(shown.encode(sys.stdout.encoding, "backslashreplace").decode(sys.stdout.encoding))
