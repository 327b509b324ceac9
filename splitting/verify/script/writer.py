"""Python source for a counterexample, and for the objects in it."""

import dataclasses
import enum
import inspect
import random
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
import pylops
from scipy import sparse
from scipy.sparse.linalg import LinearOperator as SciPyOperator

from splitting import operators, verify
from splitting._checks import Array
from splitting.algorithms import Algorithm
from splitting.monotone import MonotoneOperator, Resolvent
from splitting.monotone.base import OperatorSum
from splitting.monotone.terms import BackwardTerm, ForwardTerm
from splitting.operators.classes import dense
from splitting.operators.structure import split
from splitting.problem import Block, Iterate, Problem, inclusion
from splitting.prox.groups import Groups
from splitting.prox.piecewise import Piecewise
from splitting.prox.rescaled import Dilated
from splitting.prox.sums import Composed, PlusSquare
from splitting.terms import Combination, Functional
from splitting.verify import claims
from splitting.verify.script.namespace import Namespace, is_installed, is_name
from splitting.verify.script.rebuilding import call_of, changes, rebuilt
from splitting.verify.script.source import Unwritable, source_of
from splitting.verify.trial import TRIAL_STEPS, Trial


def reproduction(trial: Trial, claim: claims.Claim) -> str:
    """A program that builds the trial's case and solver, and checks the claim on its run.

    The function that made the solver is written only if the solver itself cannot be.
    """
    names = Namespace(reserved=["problem", "solution", "start", "solver", "report"])
    write = Writer(names)
    case = trial.case
    problem = case.problem
    certify = f"{write(verify)}.certify"
    names.assign("problem", problem, "\n".join(_problem_lines(problem, write)))
    names.assign("solution", case.solution, write(problem.point(case.solution)))
    names.assign("start", case.start, write(problem.point(case.start)))
    for generator, seed in trial.seeds.items():
        module = write(random) if generator == "random" else f"{write(np)}.random"
        names.lines.append(f"{module}.seed({seed})")
    try:
        with names.all_or_nothing():
            write.construction(trial.fresh, "solver", always=True)
    except Unwritable:
        names.assign("solver", trial.fresh, f"{write(trial.make)}(problem)")
    arguments = f"solver, solution, {TRIAL_STEPS}, start, claims=[{write(claim)}]"
    names.lines += [f"report = {certify}({arguments})", "print(report)"]
    return names.program()


def _problem_lines(problem: Problem, write: Writer) -> list[str]:
    """As an inclusion if it has operators, or several terms that a step may visit."""
    if problem.is_composite and (problem.terms[1:] or not problem.has_objective):
        y, lines = problem.y, [f"{write(inclusion)}("]
        lines += [f"    forward={write(_given(y.smooth))},"] if y.has_smooth else []
        lines += [f"    backward={write(_given(y.prox))},"] if y.has_prox else []
        for number, term in enumerate(problem.terms):
            L = "None" if term.is_identity else write.plain(term.A)
            lines += ["    terms=["] * (number == 0) + [
                f"        ({write(_given(term.prox))}, {L}),"
            ]
        return [*lines, *["    ],"] * bool(problem.terms), f"    shape={y.size},", ")"]
    lines = [f"{write(Problem)}("]
    for side, blocks in (("y", problem.y_blocks), ("z", problem.z_blocks)):
        lines += [f"    {side}=[", *(f"        {write(block)}," for block in blocks), "    ],"]
    return [*lines, f"    c={write.plain(problem.c)},", ")"]


def _given(term: Functional) -> object:
    """What a user would pass for a block's term."""
    return term.operator if isinstance(term, ForwardTerm | BackwardTerm) else term


class Writer:
    """Called on a value, it gives an expression for it, and puts what that needs into `names`."""

    def __init__(self, names: Namespace) -> None:
        self.names = names

    def __call__(self, value: object) -> str:
        """What cannot be imported or rebuilt is left as a bare name."""
        try:
            with self.names.all_or_nothing():
                return self._expression(value)
        except Unwritable:
            if self.names.in_progress:  # the user is likelier to have a name for the whole
                raise
            own = getattr(getattr(value, "function", value), "__name__", "")
            wanted = own if str(own).isidentifier() else type(value).__name__.lower()
            return self.names.leave_to_user(value, wanted)

    def call(self, function: object, /, *args: object, **keywords: object) -> str:
        """The text of a call."""
        name = self(function)
        write = self.plain if _takes_lists(function) else self
        written = [*map(write, args)]
        for key, value in keywords.items():
            text = write(value)
            written.append(f"{key}={text}" if is_name(key) else f"**{{{key!r}: {text}}}")
        return f"{name}({', '.join(written)})"

    def plain(self, value: object) -> str:
        """The text of an argument that the library converts itself, so that a list will do."""
        if isinstance(value, pylops.LinearOperator) and _diagonal(value) is None:
            value = dense(operators.as_operator(value, "op"))
        return self(value.tolist() if isinstance(value, np.ndarray) else value)

    def _expression(self, value: Any) -> str:
        match value:
            case enum.Enum():
                return self.call(type(value), value.value)
            case np.generic() | Groups():
                return self(value.tolist())
            case float() if not np.isfinite(value):
                return f"float('{value}')"
            case None | bool() | int() | float() | complex() | range() | slice():
                return repr(value)
            case str():
                return str.__repr__(value)
            case np.ndarray():
                kind = "" if value.dtype == float else f", dtype={str(value.dtype)!r}"
                return f"{self(np)}.array({self(value.tolist())}{kind})"
            case tuple() if hasattr(value, "_fields"):
                return self.call(type(value), *value)
            case tuple():
                return f"({', '.join(map(self, value))}{',' * (len(value) == 1)})"
            case list():
                return f"[{', '.join(map(self, value))}]"
            case dict():
                return f"{{{', '.join(f'{self(k)}: {self(v)}' for k, v in value.items())}}}"
        return self._name(value) or self._library_object(value) or self._object(value)

    def _name(self, value: object) -> str | None:
        name = self.names.name_of(value) or self.names.imported(value, "np" * (value is np))
        if name is None and (isinstance(value, type) or inspect.isfunction(value)):
            return self._definition(value)
        return name

    def _library_object(self, value: Any) -> str | None:
        match value:
            case pylops.LinearOperator() | SciPyOperator():
                return self._operator(value)
            case _ if sparse.issparse(value):
                return self.call(sparse.csr_array, value.toarray())
            case np.random.Generator() if type(value.bit_generator) is np.random.PCG64:
                seeds: Any = value.bit_generator.seed_seq
                return f"{self(np)}.random.default_rng({self(seeds.entropy)})"
            case partial():
                return self.call(partial, value.func, *value.args, **value.keywords)
            case _ if inspect.ismethod(value):
                return f"({self(value.__self__)}).{value.__name__}"
            case Combination():
                pairs = zip(value.weights, map(self, value.terms), strict=True)
                return " + ".join(f if w == 1 else f"{w!r} * ({f})" for w, f in pairs)
            case OperatorSum():
                return f"({' + '.join(f'({self(term)})' for term in value.terms)})"
            case Resolvent() if type(value) is Resolvent:
                return self.call(Resolvent, value.function)
            case Composed() | PlusSquare():
                return f"({self(value.f)} + {self(value.g)})"
            case Block():
                terms: dict[str, Any] = {"smooth": _given(value.smooth)} if value.has_smooth else {}
                terms |= {"prox": _given(value.prox)} if value.has_prox else {}
                return self.call(Block, value.A, **terms)
            case Problem():
                return self.call(Problem, list(value.y_blocks), list(value.z_blocks), c=value.c)
            case _ if _is_builtin(type(value)) and (call := call_of(value)):
                return self.call(type(value), **call.keywords)
        return None

    def _operator(self, value: object) -> str:
        """An operator as a matrix, unless it is diagonal: solvers choose their steps by that."""
        if (diagonal := _diagonal(value)) is None:
            return self.call(operators.as_operator, dense(operators.as_operator(value, "op")), "A")
        if np.ptp(diagonal):
            return f"{self(pylops)}.Diagonal({self(diagonal)})"
        factor = "" if diagonal[0] == 1 else f"{self(diagonal[0])} * "
        return f"{factor}{self(pylops)}.Identity({diagonal.size})"

    def _definition(self, value: Any) -> str:
        """Copy the source of a function or class, after all that it refers to."""
        own = value.__name__ if isinstance(value, type) else value.__code__.co_name
        name = self.names.bind(own if own.isidentifier() else self.names.unused("function"), value)
        self.names.in_progress.append(id(value))
        text, needs = source_of(value, self)
        for needed, held in needs.items():
            self._define(needed, held)
        self.names.in_progress.pop()
        self.names.lines += ["", text, ""] if name == own else [f"{name} = {text}"]
        return name

    def _define(self, name: str, value: object) -> None:
        if name in self.names.bound and self.names.bound[name] is value:
            return
        if self.names.imported(value, name) is None and (text := self(value)) != name:
            self.names.assign(self.names.bind(name, value), value, text)

    def _object(self, value: object) -> str:
        if not _can_be_rebuilt(value) or id(value) in self.names.in_progress:
            raise Unwritable
        return self.construction(value, type(value).__name__.strip("_").lower())

    def construction(self, value: Any, wanted: str, always: bool = False) -> str:
        """A call that makes `value`. If it was changed since, or `always`, it gets a name."""
        kind, call = type(value), call_of(value)
        if call is not None and (copy := rebuilt(kind, call)) is not None:
            text = self.call(claims.DECORATORS.get(kind, kind), *call.args, **call.keywords)
        elif hasattr(value, "__dict__") and not isinstance(value, Algorithm):
            copy, text = object.__new__(kind), f"object.__new__({self(kind)})"
        else:
            raise Unwritable
        name = wanted if always else self.names.unused(wanted)
        self.names.in_progress.append(id(value))
        edits = self._edits(name, value, copy)
        self.names.in_progress.pop()
        if not edits and not always:
            return text
        self.names.assign(name, value, text)
        self.names.lines += edits
        return name

    def _edits(self, name: str, value: Any, copy: Any) -> list[str]:
        """The statements that turn `copy` into `value`."""
        lines = []
        if isinstance(value, Algorithm) and value.sigma != copy.sigma:
            lines.append(f"{name} = {name}.with_sigma({value.sigma!r})")
            copy = copy.with_sigma(value.sigma)
        for key, held in changes(value, copy):
            is_plain = is_name(key) and not dataclasses.is_dataclass(value)  # it may be frozen
            place = f"{name}.{key}" if is_plain else f"vars({name})[{key!r}]"
            lines.append(f"{place} = {self(held)}")
        return lines


def _is_builtin(kind: object) -> bool:
    """Whether a class is `Iterate` or one of the library's terms, and not a user's subclass."""
    is_term = isinstance(kind, type) and issubclass(kind, Functional) and kind.builtin
    is_operator = isinstance(kind, type) and issubclass(kind, MonotoneOperator)
    return is_term or kind is Iterate or (is_operator and kind.__module__.startswith("splitting."))


def _takes_lists(function: object) -> bool:
    """Whether a function converts lists to arrays. To a solver, a list is a term for each block."""
    converts = _is_builtin(function) and function not in (Piecewise, Dilated)
    return converts or function in (Block, Problem, operators.as_operator)


def _diagonal(value: Any) -> Array | None:
    """The entries of a diagonal operator, and None for any other."""
    op = operators.as_operator(value, "op")
    if op.shape[0] != op.shape[1]:
        return None
    diagonal, others = split(op)
    return None if others else diagonal


def _can_be_rebuilt(value: object) -> bool:
    """Another library's object may stand for a file or a process, unless it is a prox map."""
    if isinstance(value, ModuleType):
        return False
    is_known = isinstance(value, Algorithm | claims.Claim) or dataclasses.is_dataclass(value)
    return is_known or hasattr(value, "prox") or not is_installed(type(value).__module__)
