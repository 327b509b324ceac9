"""The call that built a solver, written in Python, so that a theorem can name its method."""

import ast
import enum
import inspect
import numbers
import re
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from functools import partial
from pathlib import PurePath
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from splitting import algorithms
from splitting.algorithms import Algorithm
from splitting.algorithms.admm import ProximalADMM
from splitting.algorithms.core.arguments import BOOKKEEPING, CALL_ATTRIBUTE, constructor_call
from splitting.algorithms.core.estimates import is_cache
from splitting.algorithms.core.state import attributes
from splitting.verify.families import TwoBlock
from splitting.verify.proof.algebra import ONE, Word
from splitting.verify.proof.trace.callers import is_library
from splitting.verify.proof.trace.calls import Arguments, Calls, snapshot
from splitting.verify.proof.trace.data import defaults_of, digest_of, is_datum
from splitting.verify.proof.trace.formal import Exact, FormalSum, Vector
from splitting.verify.proof.trace.maps import Map, as_proximal_term
from splitting.verify.proof.trace.problem import FormalProblem
from splitting.verify.proof.trace.setting import Setting
from splitting.verify.proof.trace.signals import Signal, Untraceable, reraising_signals
from splitting.verify.rationals import exact_text
from splitting.verify.script.source import Unwritable, source_of

MAX_WRITTEN_VALUES = 10_000  # a longer statement could not be read
LETTER_ATTRIBUTES = {"A*": "A", "A": "A.H", "B*": "A", "B": "A.H"}
LETTER_ATTRIBUTES |= dict.fromkeys(["Σ̂_f", "Σ̂_g", "Σ̂_h"], "majorant")


class Description:
    """`method` is "Name with a = 1, b = 2", and then each change that was made to the solver.

    `definitions` are sentences that give the source of the functions that it names.
    """

    def __init__(self, solver: Algorithm, problem: FormalProblem, calls: Calls) -> None:
        self.problem, self.calls = problem, calls
        self.definitions: list[str] = []
        self._open: list[int] = []  # the ids of the objects being written, to notice a cycle
        self._count = 0
        given = ", ".join(text for text in self._arguments(solver) if text != "problem")
        self.method = _class_name(type(solver)) + f" with {given}" * bool(given)
        changes = [f"; then {change}" for change in self._changes(solver)]
        self.method += "".join(changes)
        self.is_changed = bool(changes)

    def _call(self, solver: Algorithm) -> Arguments:
        """A copy, since building the solver again may change them."""
        if (call := constructor_call(solver)) is None:
            raise Untraceable(
                "the solver was not built by its constructor, so no theorem can name it"
            )
        given: Arguments = snapshot(self.calls.get(vars(solver)[CALL_ATTRIBUTE], call), {})
        return given

    def _arguments(self, solver: Algorithm) -> Iterator[str]:
        """All of them, since a default may change in a later release."""
        args, keywords = self._call(solver)
        call = inspect.signature(type(solver)).bind(*args, **keywords)
        call.apply_defaults()
        positional, named = list(call.args), dict(call.kwargs)
        first = list(call.signature.parameters.values())[: len(positional)]
        kept = int(bool(positional) and positional[0] is self.problem)
        if all(parameter.kind is parameter.POSITIONAL_OR_KEYWORD for parameter in first):
            names = [parameter.name for parameter in first]
            named = dict(zip(names[kept:], positional[kept:], strict=True)) | named
            positional = positional[:kept]
        yield from map(self._text, positional)
        has_own_init = not is_library(inspect.unwrap(type(solver).__init__).__globals__)
        takes_terms = isinstance(solver, ProximalADMM) and not has_own_init
        for name, value in named.items():
            is_term = takes_terms and name in ("S", "T")
            yield f"{name} = {self._term(name, value, solver) if is_term else self._text(value)}"

    def _changes(self, solver: Algorithm) -> Iterator[str]:
        """The statements that turn a solver from the same call into this one."""
        args, keywords = self._call(solver)
        fresh = type(solver)(*args, **keywords)
        if not _is_same(solver.sigma, fresh.sigma, set()):
            fresh = fresh.with_sigma(solver.sigma)
            yield f"solver = solver.with_sigma({self._text(solver.sigma)})"
        own, others = _settings(solver), _settings(fresh)
        yield from (f"del solver.{name}" for name in others if name not in own)
        for name, value in own.items():
            if name not in others or not _is_same(value, others[name], {(id(solver), id(fresh))}):
                yield f"solver.{name} = {self._text(value)}"

    def _term(self, name: str, given: Any, solver: Algorithm) -> str:
        """A rule for S or T is written as what it gives, so it needs no source."""
        if isinstance(given, list | tuple):
            return f"[{', '.join(self._term(name, each, solver) for each in given)}]"
        if not callable(given):
            return self._text(given)
        side = "y" if name == "S" else "z"
        with suppress(Signal, Exception), reraising_signals():  # it may read what a family fixes
            block = getattr(FormalProblem(Setting.of(TwoBlock())), side)
            return _rule_text(given(block, Exact(ONE, power=1)))
        return _rule_text(given(getattr(self.problem, side), solver.sigma))

    def _text(self, value: Any) -> str:
        self._count += 1
        if self._count > MAX_WRITTEN_VALUES:
            raise Untraceable(f"its arguments hold over {MAX_WRITTEN_VALUES} values")
        if id(value) in self._open:
            return "..."
        self._open.append(id(value))
        text = self._part_of_problem(value) or self._data(value) or self._object(value)
        self._open.pop()
        return text

    def _part_of_problem(self, value: object) -> str | None:
        known: dict[str, object] = {"problem": self.problem, "problem.c": self.problem.c}
        for side in "yz":
            block = known[f"problem.{side}"] = getattr(self.problem, side)
            for part in ("A", "gram", "prox", "smooth", "gradient", "image", "adjoint", "size"):
                known[f"problem.{side}.{part}"] = getattr(block, part)
        return next((name for name, held in known.items() if held is value), None)

    def _data(self, value: Any) -> str | None:
        match value:
            case enum.Enum():
                return f"{type(value).__name__}.{value.name}"
            case np.generic():
                return self._text(value.item())
            case (
                None
                | bool()
                | int()
                | str()
                | Fraction()
                | range()
                | bytes()
                | complex()
                | PurePath()
            ):
                return repr(value)
            case float() | Exact():
                return number_text(value)
            case Vector() if not value.terms:
                return "0"
            case Map():
                block = "problem.y" if value.source == self.problem.y.space else "problem.z"
                return _map_text(value, block, "initial_sigma(problem)")
            case np.ndarray():
                return f"np.array({self._text(value.tolist())})"
            case tuple() if hasattr(value, "_fields"):
                return f"{type(value).__name__}({self._listed(*value)})"
            case tuple():
                return f"({self._listed(*value)}{',' * (len(value) == 1)})"
            case list():
                return f"[{self._listed(*value)}]"
            case set() | frozenset():
                return f"{type(value).__name__}([{', '.join(sorted(map(self._text, value)))}])"
            case dict():
                pairs = (f"{self._text(key)}: {self._text(held)}" for key, held in value.items())
                return f"{{{', '.join(pairs)}}}"
        return None

    def _object(self, value: Any) -> str:
        match value:
            case Algorithm():
                call = f"{_class_name(type(value))}({', '.join(self._arguments(value))})"
                changes = "; ".join(self._changes(value))
                return f"({call}, as a solver that then gets: {changes})" if changes else call
            case type():
                return _class_name(value)
            case partial():
                return f"partial({self._listed(value.func, *value.args, **value.keywords)})"
            case FunctionType() if not is_library(value.__globals__):
                return self._function(value)
            case _ if inspect.ismethod(value):
                return f"{self._text(value.__self__)}.{value.__name__}"
            case ModuleType():
                return value.__name__
            case _ if inspect.isroutine(value) or isinstance(value, np.ufunc):
                return f"{getattr(value, '__module__', 'numpy')}.{value.__name__}".removeprefix(
                    "builtins."
                )
        return f"{type(value).__name__}({self._listed(**_settings(value))})"

    def _listed(self, /, *args: object, **keywords: object) -> str:
        named = (f"{name} = {self._text(value)}" for name, value in keywords.items())
        return ", ".join([*map(self._text, args), *named])

    def _function(self, function: FunctionType) -> str:
        """Its source, with the outside values that it uses as the defaults of more parameters."""
        code = function.__code__
        try:
            source, outside = source_of(function, self._text)
            node: Any = ast.parse(source).body[0]
            node = node.value if isinstance(node, ast.Expr) else node
            for name, value in outside.items():
                if not isinstance(value, ModuleType):
                    node.args.kwonlyargs.append(ast.arg(name))
                    node.args.kw_defaults.append(ast.Name(self._text(value)))
        except Unwritable:
            cells = (cell.cell_contents for cell in function.__closure__ or ())
            held = dict(zip(code.co_freevars, cells, strict=True))
            scope = function.__globals__
            held |= {n: scope[n] for n in code.co_names if n in scope and is_datum(scope[n])}
            values = self._listed(**held | defaults_of(function))
            digest = digest_of(f"{code.co_code!r} {code.co_names}")
            where = f"{code.co_name} of line {code.co_firstlineno}, with the digest {digest}"
            where += f" and the constants [{self._listed(*_constants(code))}]"
            where += ", whose source is not kept"
            return f"<the function {where}{f', with {values}' * bool(values)}>"
        if isinstance(node, ast.Lambda):
            return ast.unparse(node)
        body = node.body[ast.get_docstring(node) is not None :]
        if len(body) == 1 and isinstance(body[0], ast.Return) and body[0].value:
            return ast.unparse(ast.Lambda(node.args, body[0].value))
        node.name += f"_{len(self.definitions) + 1}" * bool(self.definitions)
        source = re.sub(
            r"(?m)^( {4})+", lambda found: "\t" * (len(found[0]) // 4), ast.unparse(node)
        )
        self.definitions.append(f"{node.name} is defined by {source!r}")  # tabs survive wrapping
        return str(node.name)


def number_text(value: float | Exact) -> str:
    """Text that Python reads as this number."""
    if isinstance(value, Exact):
        automatic = f" * initial_sigma(problem) ** {value.power}" * bool(value.power)
        return exact_text(value.value) + automatic
    if not np.isfinite(value):
        return f"float('{value}')"
    text = exact_text(value)
    return text if float(Fraction(text)) == value else repr(value)


def _constants(code: CodeType) -> Iterator[object]:
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _constants(constant)
        elif constant is not None:
            yield constant


def _class_name(kind: type) -> str:
    """A user's class must not pass for the built-in method of the same name."""
    is_namesake = vars(algorithms).get(kind.__name__, kind) is not kind
    return f"{kind.__module__}.{kind.__name__}" if is_namesake else kind.__name__


def _rule_text(term: object) -> str:
    is_rule = term is None or isinstance(term, str)
    text = repr(term) if is_rule else _map_text(as_proximal_term(term), "block", "sigma")
    return f"lambda block, sigma: {text}"


def _map_text(op: Map, block: str, sigma: str) -> str:
    """In a rule, a multiple of the identity on its own is a number."""
    is_number = block == "block" and not any(word for _, word in op.terms)
    terms = []
    for (power, word), c in op.terms.items():
        factors = [exact_text(c)] * (c != 1)
        factors += [sigma if power == 1 else f"{sigma} ** {power}"] * bool(power)
        factors += [] if is_number else [_word_text(word, block)]
        terms.append(" * ".join(factors) or "1")
    return " + ".join(terms) or ("0" if is_number else f"0 * {block}.gram")


def _word_text(word: Word, block: str) -> str:
    """In a rule every letter is the block's own, and elsewhere it says whose it is."""
    factors: list[str] = []
    for letter in word:
        side = "problem.z" if letter in ("B", "B*", "Σ̂_g") else "problem.y"
        owner = block if block == "block" else side
        if letter not in LETTER_ATTRIBUTES:
            raise Untraceable("an argument is a proximal term that a rule chose; pass the rule")
        factors.append(f"{owner}.{LETTER_ATTRIBUTES[letter]}")
        if factors[-2:] == [f"{owner}.A.H", f"{owner}.A"]:
            factors[-2:] = [f"{owner}.gram"]
    return " @ ".join(factors) or f"pylops.Identity({block}.size)"


def _settings(owner: object) -> dict[str, object]:
    held = attributes(owner) if hasattr(owner, "__dict__") or hasattr(owner, "__slots__") else {}
    return {k: v for k, v in held.items() if k not in BOOKKEEPING and not is_cache(owner, k)}


def _is_same(a: Any, b: Any, assumed: set[tuple[int, int]]) -> bool:
    """Whether two objects are equal all the way down. `assumed` has the pairs being compared."""
    if a is b or (id(a), id(b)) in assumed:
        return True
    if type(a) is not type(b):
        return False
    if isinstance(a, Exact):
        return (a.value, a.power) == (b.value, b.power)
    if isinstance(a, FormalSum):
        return bool(a.terms == b.terms)
    if isinstance(a, numbers.Number | str | bytes | range | set | frozenset | np.generic):
        return bool(a == b)
    if isinstance(a, np.ndarray):
        return bool(np.array_equal(a, b))
    own, other = _parts(a), _parts(b)
    deeper = assumed | {(id(a), id(b))}
    return own.keys() == other.keys() and all(_is_same(own[k], other[k], deeper) for k in own)


def _parts(value: Any) -> dict[Any, object]:
    match value:
        case dict():
            return value
        case tuple() | list():
            return dict(enumerate(value))
        case FunctionType():
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            return {value.__code__: cells, "defaults": (value.__defaults__, value.__kwdefaults__)}
        case partial():
            return {"call": (value.func, value.args, value.keywords)}
        case _ if inspect.ismethod(value):
            return {value.__func__: value.__self__}
        case _ if inspect.isroutine(value) or isinstance(value, type | np.ufunc):
            return {value: None}
    return _settings(value)
