"""The formulas of one stored part of a proof, in a given notation."""

from collections.abc import Iterator
from fractions import Fraction

from splitting.verify.proof.algebra import ADJOINT, CONSTANT, ONE, Sum, apply, collect, combine
from splitting.verify.proof.certificate import Part
from splitting.verify.proof.checker import LOWER, Checker, bounds_of, number, vector
from splitting.verify.proof.printing.notation import NBSP, Notation, PrintedTerm
from splitting.verify.proof.printing.squares import Square, completed, factored, shortened, tidied
from splitting.verify.proof.statement import SOLUTION


def read(terms: dict[str, str]) -> Sum:
    return combine((1, vector(terms)))


def scalar(terms: dict[str, str], iterates: dict[str, Sum], write: Notation) -> str:
    """As squares, unless its monomials are fewer."""
    rest = collect((tuple(key.split(" ")), number(c)) for key, c in terms.items())
    squares, over = completed(rest)
    squares = [tidied(square, iterates) for square in squares]
    shown: list[PrintedTerm] = []
    if sum(len(square.vector) for square in squares) + len(over) <= len(rest):
        shown = [(c, write.norm(write.vector(v), metric)) for c, v, metric in squares]
        rest = over
    return write.sum(shown + [(c, write.monomial(key)) for key, c in rest.items()])


def _iterates(part: Part) -> dict[str, Sum]:
    """Those that are made of vectors which the part is about, the shortest first."""
    points = (point for f in part["functions"].values() for point in f["points"].values())
    sums = [part["left"], part["right"], *part["equations"]]
    sums += [v for point in points for v in (point["at"], point["slope"] or {})]
    sums += [v for window in part["windows"].values() for v in window.values()]
    names = {name for terms in sums for key in terms for name in key.split(" ")}
    iterates = ((name, read(v)) for name, v in part["iterates"].items())
    kept = [(name, v) for name, v in iterates if v and all(atom[-1] in names for atom in v)]
    return dict(sorted(kept, key=lambda pair: len(pair[1])))


def _sloped_points(facts: list[Part]) -> Iterator[tuple[str, str]]:
    for fact in facts:
        yield fact["function"], fact["from"]
        if any(map(number, fact.get("slack", [])[2:])):
            yield fact["function"], fact["to"]


class Formulas:
    """It writes one part, with the names of iterates wherever they shorten a vector."""

    def __init__(self, part: Part, write: Notation) -> None:
        self.part, self.write, self.iterates = part, write, _iterates(part)

    def vector(self, v: Sum) -> str:
        return self.write.vector(shortened(v, self.iterates))

    def definitions(self) -> Iterator[str]:
        """Each iterate is given by those before it. A spare name is its function's own."""
        write, earlier = self.write, dict[str, Sum]()
        for name, v in self.iterates.items():
            yield write.math(f"{write.name(name)} = {write.vector(shortened(v, earlier))}")
            earlier[name] = v
        for name, f in self.part["functions"].items():
            for label, point in f["points"].items():
                at = read(point["at"])
                if at not in ({(label,): ONE}, self.iterates.get(label)):
                    equation = write.math(f"{write.name(label)} = {self.vector(at)}")
                    yield f"{equation} (a point of {self._name(name)})"
        for equation in self.part["equations"]:
            yield write.math(f"{self.vector(read(equation))} = 0")

    def slopes(self) -> Iterator[str]:
        """The subgradients and gradients that the interpolation inequalities use."""
        for name, label in dict.fromkeys(_sloped_points(self.part["facts"])):
            if label == SOLUTION or self._is_applied(name, label):
                continue
            smooth, slope = self.part["functions"][name]["smooth"], self._read(name, label, "slope")
            if smooth is not None:
                curved = number(smooth["scale"]), apply(smooth["by"], slope)
                slope = combine((number(smooth["strong"]), self._read(name, label, "at")), curved)
            graph = "∂" * name.islower() + self._value(name, label)  # an operator has a capital
            inclusion = f" ∈{NBSP}{graph}" if smooth is None else ""
            yield self.write.math(f"{self._slope(name, label)} = {self.vector(slope)}{inclusion}")

    def claim(self) -> str:
        sides = (scalar(self.part[side], self.iterates, self.write) for side in ("left", "right"))
        return self.write.math(f" ≤{NBSP}".join(sides))

    def inequalities(self) -> Iterator[str]:
        """Each with its weight. Two that mirror each other at one weight are added up."""
        weights = collect(
            ((f["function"], f["to"], f["from"], bool(f.get("sharp"))), number(f["weight"]))
            for f in self.part["facts"]
            if "slack" not in f
        )
        for fact in (f for f in self.part["facts"] if "slack" in f):
            formula = f"{self.write.number(number(fact['weight']))} × [{self._slack(fact)}]"
            yield f"{self.write.math(formula)} (the class of {self._name(fact['function'])})"
        while weights:
            name, to, base, sharp = key = next(iter(weights))
            weight, mirror = weights.pop(key), (name, base, to, sharp)
            if is_pair := weights.get(mirror) == weight:
                del weights[mirror]
            formula, reason = self._stated(name, to, base, sharp, is_pair)
            yield f"{self.write.math(f'{self.write.number(weight)} × [{formula}]')} ({reason})"
        for pair in zip(self.part["equations"], self.part["multiples"], strict=True):
            equation, multiple = (self.vector(read(v)) for v in pair)
            if multiple != "0":
                yield self.write.math(f"1 × [⟨{equation}, {multiple}⟩ = 0]") + " (an equation)"

    def _slack(self, fact: Part) -> str:
        """An inequality of any class, with its positive terms on the left."""
        write, name, to, base = self.write, fact["function"], fact["to"], fact["from"]
        direction = -ONE if to == SOLUTION else ONE  # so that no vector starts with a minus
        ends = [(sign, at) for sign, at in ((direction, to), (-direction, base)) if at != SOLUTION]
        move = write.sum((sign, write.name(at)) for sign, at in ends)
        change = write.sum((sign, self._slope(name, at)) for sign, at in ends)
        gap, dd, gd, gg = map(number, fact["slack"])
        left = [(direction * sign * gap, self._value(name, at)) for sign, at in ends]
        if base != SOLUTION:
            left.append((-direction * gap, f"⟨{self._slope(name, base)}, {move}⟩"))
        terms = [
            *left,
            (dd, write.norm(move)),
            (gd, f"⟨{change}, {move}⟩"),
            (gg, write.norm(change)),
        ]
        total = collect((text, c) for c, text in terms).items()
        sides = (write.sum((s * c, text) for text, c in total if s * c > 0) for s in (1, -1))
        return f" ≥{NBSP}".join(sides)

    def _stated(self, name: str, to: str, base: str, sharp: bool, is_pair: bool) -> tuple[str, str]:
        """An interpolation inequality, and the property that it comes from."""
        write, smooth = self.write, self.part["functions"][name]["smooth"]
        direction = -ONE if to == SOLUTION else ONE  # so that no vector starts with a minus
        ends = [(sign, at) for sign, at in ((direction, to), (-direction, base)) if at != SOLUTION]
        move = write.sum((sign, write.name(at)) for sign, at in ends)
        share, bound = ONE if is_pair else ONE / 2, list[PrintedTerm]()
        if smooth is not None:
            bound.append((share * number(smooth["strong"]), write.norm(move)))
        if is_sharp := smooth is not None and sharp:
            change = combine(*((sign, self._read(name, at, "slope")) for sign, at in ends))
            square = write.norm(write.vector(change), smooth["by"])
            bound.append((share * number(smooth["scale"]), square))
        if is_pair:
            rise = write.sum((sign, self._slope(name, at)) for sign, at in ends)
            reason = "cocoercivity" if is_sharp else "monotonicity"
            return f"⟨{rise}, {move}⟩ ≥{NBSP}{write.sum(bound)}", reason
        if base != SOLUTION:
            linear = f"⟨{self._slope(name, base)}, {move}⟩"
            bound = [(ONE, self._value(name, base)), (direction, linear), *bound]
        value = "0" if to == SOLUTION else self._value(name, to)
        return f"{value} ≥{NBSP}{write.sum(bound)}", "smoothness" if is_sharp else "convexity"

    def remainder(self, V: dict[str, str]) -> str:
        """The squares, and the constant that the checker allows beside them."""
        terms: list[PrintedTerm] = []
        for block in self.part["squares"]:
            matrix = [[*map(number, row)] for row in block["matrix"]]
            squares = factored([*map(read, block["vectors"])], matrix, block["metric"] or "")
            terms += [self._square(tidied(s, self.iterates)) for s in squares if s.vector]
        sides = (Checker().side(self.part[s], self.part["windows"], V) for s in ("left", "right"))
        left, right = (side.get(CONSTANT, Fraction(0)) for side in sides)
        return self.write.math(self.write.sum([*terms, (right - left, "")]) + f"{NBSP}≥{NBSP}0")

    def _square(self, square: Square) -> PrintedTerm:
        write, v = self.write, self.write.vector(square.vector)
        if (letter := square.metric.removeprefix(LOWER)) not in ADJOINT:
            return square.weight, write.norm(v, square.metric)
        least, most = bounds_of(self.part)[letter.removesuffix("*")]
        plain, image = write.norm(v), write.norm(f"{write.letter(letter)}({v})")
        if letter == square.metric:
            return square.weight, f"({write.sum([(number(most), plain), (-ONE, image)])})"
        return square.weight, f"({write.sum([(ONE, image), (-number(least), plain)])})"

    def _is_applied(self, name: str, label: str) -> bool:
        """Whether the slope is an operator's one value there."""
        return name.isupper() and self._read(name, label, "slope") == {(f"w_{name}({label})",): 1}

    def _name(self, name: str) -> str:
        return self.write.math(self.write.point(name))

    def _read(self, name: str, label: str, field: str) -> Sum:
        return read(self.part["functions"][name]["points"][label][field])

    def _value(self, name: str, label: str) -> str:
        return f"{self.write.point(name)}({self.write.name(label)})"

    def _slope(self, name: str, label: str) -> str:
        if self.part["functions"][name]["smooth"] is not None:
            return f"∇{self._value(name, label)}"
        if self._is_applied(name, label):
            return self._value(name, label)
        return f"{self.write.point(name)}′({self.write.name(label)})"
