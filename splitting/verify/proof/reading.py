"""The family, the built-in method and the built-in claims that a stored statement names.

Nothing from the file is run. An argument is read only if it is a literal, or is made of a block's
own operators by arithmetic.
"""

import ast
import dataclasses
import inspect
import math
import operator
import re
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

from splitting import algorithms
from splitting.algorithms import Algorithm
from splitting.problem import Problem
from splitting.verify.claims import Claim
from splitting.verify.families import MAX_FAMILY_TERMS, Composite, Family, TwoBlock
from splitting.verify.proof import checker
from splitting.verify.proof.algebra import rational
from splitting.verify.proof.document import family_hypotheses
from splitting.verify.proof.lemma import BUILT_IN_CLAIMS
from splitting.verify.proof.trace.formal import Exact, lifted
from splitting.verify.proof.trace.maps import Map
from splitting.verify.proof.trace.setting import Setting
from splitting.verify.trial import SolverFactory

MAX_READING_ULPS = 16  # more than the 10⁻¹⁵ by which reading a float moves it
MAX_READ_POWER = 12  # of σ; more than a rule has, and few enough digits to compute
READ_ATTRIBUTES = ("y", "z", "A", "H", "gram", "majorant")
READ_OPERATIONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.MatMult: operator.matmul,
}


NumberReading = Callable[[float], object]


def _as_written(number: float) -> Exact:
    return Exact(Fraction(repr(number)))


# An argument was a float, unless it came from the problem. Version 1 wrote each as it was read.
NUMBER_READINGS: list[NumberReading] = [float, lifted, _as_written]


class Unreadable(Exception):
    """The statement names code that is not built in."""


def family_in(hypotheses: list[str]) -> Family:
    for family in _likely_families(hypotheses):
        if set(family_hypotheses(Setting.of(family))) <= set(hypotheses):
            return family
    raise checker.Invalid("its hypotheses are not those of a family")


def _likely_families(hypotheses: list[str]) -> Iterator[Family]:
    yield from (TwoBlock(), TwoBlock(smooth=False))
    stated = checker.Hypotheses(hypotheses)
    fields: dict[str, Any] = {"smooth": "h" in stated.classes, "prox": "p" in stated.classes}
    if h := stated.classes["h"] and stated.classes["h"][0]:
        strong, scale = Fraction(h["strong"]), Fraction(h["scale"])
        fields |= {"strong": _float_of(strong), "lipschitz": _float_of(strong + scale)}
    if stated.gain is None:
        yield Composite(**fields, terms=int("q" in stated.classes), operator=False)
        return
    for terms in range(1, MAX_FAMILY_TERMS + 1):  # only the bound on all of them is stated
        square = Fraction(stated.gain) / terms
        if root := Fraction(*map(math.isqrt, square.as_integer_ratio())):
            yield Composite(**fields, terms=terms, norm=_float_of(root))


def _float_of(exact: Fraction) -> float:
    """A float that the prover reads as this number, which it may have moved toward zero."""
    nearest = float(exact)
    above = (nearest + count * math.ulp(nearest) for count in range(MAX_READING_ULPS))
    return next((value for value in above if rational(value) == exact), nearest)


def claim_in(said: re.Match[str]) -> Claim | None:
    """The claim of a lemma's conclusion, if it is built in."""
    if (kind := BUILT_IN_CLAIMS.get(said["name"])) is None:
        return None
    fields = [text.split(" = ") for text in (said["fields"] or "").split(" and ") if text]
    claim: Claim = dataclasses.replace(kind(), **{name: float(Fraction(v)) for name, v in fields})
    return claim


class StatedMethod:
    """A built-in class, and its arguments as the statement gives them."""

    def __init__(self, method: str) -> None:
        name, _, given = method.partition(" with ")
        self.kind: Any = vars(algorithms).get(name, object)
        is_built_in = isinstance(self.kind, type) and issubclass(self.kind, Algorithm)
        if not is_built_in or "#" in given or len(given) > checker.MAX_SENTENCE:
            raise Unreadable
        try:
            call = ast.parse(f"f({given})", mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise Unreadable from None
        if not isinstance(call, ast.Call) or call.args or not isinstance(call.func, ast.Name):
            raise Unreadable
        self.arguments = {str(keyword.arg): keyword.value for keyword in call.keywords}
        checker.require(len(self.arguments) == len(call.keywords), "it gives an argument twice")
        self.parameters = inspect.signature(self.kind).parameters

    def factory(self, reading: NumberReading, **defaults: object) -> SolverFactory:
        def make_solver(problem: Problem) -> Algorithm:
            scope = {"problem": problem}
            given = {name: _value(node, scope, reading) for name, node in self.arguments.items()}
            solver: Algorithm = self.kind(problem, **defaults | given)
            return solver

        return make_solver


def _value(node: ast.expr, scope: dict[str, Any], reading: NumberReading) -> Any:
    def value(part: ast.expr) -> Any:
        return _value(part, scope, reading)

    match node:
        case ast.Constant(None | bool() | str() as literal):
            return literal
        case ast.Constant(int() | float() as number):
            return reading(number)
        case ast.List(items) | ast.Tuple(items):
            return [*map(value, items)]
        case ast.Name(name) if name in scope:
            return scope[name]
        case ast.Attribute(owner, name) if name in READ_ATTRIBUTES:
            return getattr(value(owner), name)
        case ast.UnaryOp(ast.USub(), operand):
            return -value(operand)
        case ast.BinOp(ast.Name("sigma") as base, ast.Pow(), power):
            if abs(exponent := ast.literal_eval(power)) <= MAX_READ_POWER:
                return value(base) ** exponent
        case ast.BinOp(left, operation, right) if type(operation) in READ_OPERATIONS:
            operands = value(left), value(right)
            if all(isinstance(each, int | float | Exact | Map) for each in operands):
                return READ_OPERATIONS[type(operation)](*operands)
        case ast.Call(
            ast.Attribute(ast.Name("pylops"), "Identity"), [ast.Attribute(_, "size")], []
        ):
            return Map.identity()
        case ast.Lambda(body=body):
            return lambda block, sigma: _value(body, {"block": block, "sigma": sigma}, _as_written)
    raise Unreadable
