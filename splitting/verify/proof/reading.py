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
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from splitting import algorithms
from splitting.algorithms import Algorithm
from splitting.algorithms.core.penalty import initial_sigma
from splitting.verify.claims import Claim
from splitting.verify.families import Composite, Family, TwoBlock
from splitting.verify.families.declarations import MAX_FAMILY_TERMS
from splitting.verify.proof import checker
from splitting.verify.proof.lemma import BUILT_IN_CLAIMS
from splitting.verify.proof.stored_family import setting_from
from splitting.verify.proof.trace.formal import Exact, lifted
from splitting.verify.proof.trace.maps import Map
from splitting.verify.proof.trace.problem import FormalProblem
from splitting.verify.proof.trace.setting import Setting
from splitting.verify.rationals import rational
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
CASE_RE = re.compile(r"(?:^|; )in the case \[([^\]]*)\], ")
METHOD_NAME_RE = re.compile(r"\s*([\w.]*)")

NumberReading = Callable[[float], object]


def _as_written(number: float) -> Exact:
    return Exact(Fraction(repr(number)))


# An argument was a float, unless it came from the problem. Version 1 wrote each as it was read.
NUMBER_READINGS: list[NumberReading] = [float, lifted, _as_written]


class Unreadable(Exception):
    """The statement names code that is not built in."""


class Miswritten(Unreadable):
    """The statement names a built-in method, in words that the library does not write."""


def setting_in(document: checker.Json) -> Setting:
    """Versions 1 and 2 have the family only in the words of their hypotheses."""
    settings: Iterable[Setting] = map(Setting.of, _likely_families(document["hypotheses"]))
    for setting in [setting_from(document["family"])] if document["version"] > 2 else settings:
        if set(setting.hypotheses) <= set(document["hypotheses"]):
            return setting
    raise checker.Invalid("its hypotheses are not those of a family")


def _likely_families(hypotheses: list[str]) -> Iterator[Family]:
    yield from (TwoBlock(), TwoBlock(smooth=False))
    stated = checker.Hypotheses(hypotheses)
    fields: dict[str, Any] = {"smooth": "h" in stated.classes, "prox": "p" in stated.classes}
    if h := stated.classes["h"] and stated.classes["h"][0]:
        strong, scale = Fraction(h["strong"]), Fraction(h["scale"])
        fields |= {"strong": _float_of(strong), "lipschitz": _float_of(strong + scale)}
    if (gain := stated.bounds["A"][1]) is None:
        yield Composite(**fields, terms=int("q" in stated.classes), operator=False)
        return
    for terms in range(1, MAX_FAMILY_TERMS + 1):  # only the bound on all of them is stated
        square = Fraction(gain) / terms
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


def _is_built_in(method: str) -> bool:
    kind = _kind(method)
    return isinstance(kind, type) and issubclass(kind, Algorithm)


def _kind(method: str) -> Any:
    return vars(algorithms).get(METHOD_NAME_RE.findall(method)[0])


def methods_in(method: str) -> dict[str, StatedMethod]:
    """The method of each case, where `make_solver` told the problems of the family apart."""
    first, *rest = CASE_RE.split(method)
    texts = {"": method} if first or not rest else dict(zip(rest[::2], rest[1::2], strict=True))
    if len(texts) < len(rest) / 2 and not first:
        raise Miswritten
    return {case: StatedMethod(text) for case, text in texts.items()}


def factory_of(
    methods: dict[str, StatedMethod], reading: NumberReading, defaults: dict[str, object]
) -> SolverFactory:
    def make_solver(problem: Any) -> Algorithm:
        return methods[_case_of(problem, [*methods])].solver(problem, reading, defaults)

    return make_solver


def _case_of(problem: FormalProblem, cases: list[str]) -> str:
    """It asks only for a flag that all the remaining cases fix, so that it splits none of them."""
    flags = {case: problem.record.setting.flags_in(case) for case in cases}
    while len(flags) > 1:
        first, *others = flags.values()
        shared = [key for key in first if all(key in other for other in others)]
        if not shared:
            raise Miswritten
        side, flag = key = shared[0]
        answer = problem.pieces[side].flag(flag)
        flags = {case: fixed for case, fixed in flags.items() if fixed.pop(key) == answer}
    if not flags:
        raise Miswritten
    return next(iter(flags))


class StatedMethod:
    """A built-in class, with its arguments and later changes as the statement gives them."""

    def __init__(self, method: str) -> None:
        if not _is_built_in(method):
            raise Miswritten if method.lstrip().startswith("splitting.") else Unreadable
        self.kind = _kind(method)
        built, *self.changes = method.split("; then ")
        name, _, given = built.partition(" with ")
        match _parsed(f"f({given})"):
            case ast.Expr(ast.Call(ast.Name(), [], keywords)) if name == self.kind.__name__:
                self.arguments = {str(keyword.arg): keyword.value for keyword in keywords}
            case _:
                raise Miswritten
        checker.require(len(self.arguments) == len(keywords), "it gives an argument twice")
        self.parameters = inspect.signature(self.kind).parameters

    def solver(self, problem: Any, reading: NumberReading, defaults: dict[str, Any]) -> Algorithm:
        def value(node: ast.expr) -> Any:
            return _value(node, {"problem": problem}, reading)

        given = {name: value(node) for name, node in self.arguments.items()}
        solver: Algorithm = self.kind(problem, **defaults | given)
        for change in self.changes:
            solver = _changed(solver, change, value)
        return solver


def _changed(solver: Algorithm, change: str, value: Callable[[ast.expr], Any]) -> Algorithm:
    if assignment := re.fullmatch(r"solver\.(\w+) = (.*)", change, re.DOTALL):
        name, text = assignment.groups()
        if not hasattr(solver, name):  # the library's step cannot read it
            return solver
        if not isinstance(getattr(solver, name), int | float | str | Exact | Map | None):
            raise Unreadable  # a part of the method has been replaced
        if isinstance(node := _parsed(text), ast.Expr) and name != "sigma":
            vars(solver)[name] = value(node.value)
            return solver
    elif deletion := re.fullmatch(r"del solver\.(\w+)", change):
        del vars(solver)[deletion[1]]
        return solver
    elif change.startswith(copied := "solver = solver."):
        match _parsed(change.removeprefix(copied)):
            case ast.Expr(ast.Call(ast.Name("with_sigma"), [sigma], [])):
                return solver.with_sigma(value(sigma))
    raise Miswritten


def _parsed(text: str) -> ast.stmt:
    if "#" in text or len(text) > checker.MAX_SENTENCE:
        raise Miswritten
    try:
        [statement] = ast.parse(text).body
    except SyntaxError, ValueError, RecursionError, MemoryError:
        raise Miswritten from None
    return statement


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
        case ast.Call(ast.Name("initial_sigma"), [ast.Name("problem") as problem], []):
            return initial_sigma(value(problem))
        case ast.Call(ast.Name("Fraction"), [ast.Constant(int(a)), ast.Constant(int(b))], []):
            return Fraction(a, b)
        case ast.Call(ast.Name("float"), [ast.Constant("inf" | "-inf" | "nan" as text)], []):
            return float(text)
        case ast.Call(ast.Attribute(ast.Name("np"), "array"), [entries], []):
            return np.array(_value(entries, {}, float))
        case ast.BinOp(ast.Name("sigma") | ast.Call(ast.Name("initial_sigma")), ast.Pow(), power):
            if abs(exponent := ast.literal_eval(power)) <= MAX_READ_POWER:
                return value(node.left) ** exponent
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
    raise Miswritten
