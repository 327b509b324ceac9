"""All that a user's code can reach, under the one rule that keeps memory out of a proof.

The code may use only plain data, more code of this kind, and the mathematics of known libraries.
A run must leave that data as it was. So a step can remember nothing but its state, and can learn
nothing from a clock, a file, a random generator or a compiled extension.

The code is read, not run. It may not look an attribute up by a computed name, so it can reach only
the attributes that it names. A special method that the trace shows to be idle is not read.
"""

import builtins
import dataclasses
import dis
import itertools
import numbers
import re
import sys
from collections import defaultdict, deque
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property, lru_cache, partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from splitting.algorithms import Algorithm
from splitting.algorithms.core.arguments import BOOKKEEPING
from splitting.algorithms.core.estimates import is_cache
from splitting.algorithms.core.state import attributes
from splitting.problem.block import LastResult
from splitting.verify.claims import Claim
from splitting.verify.proof.guards.allowed import (
    HARMLESS_SPECIAL_NAMES,
    has_plain_objects,
    is_allowed,
    is_plain,
    owner_of,
)
from splitting.verify.proof.trace.callers import is_library, is_users_class, source_line
from splitting.verify.proof.trace.data import defaults_of
from splitting.verify.proof.trace.formal import Exact
from splitting.verify.proof.trace.shadows import unshadowed
from splitting.verify.proof.trace.signals import Untraceable

MAX_WATCHED_OBJECTS = 100_000  # all are visited before and after each run
TYPE_CALL_SPAN = 7  # the instructions after `type` in which f"{type(a.b).__name__}" is complete
CONSTRUCTORS = frozenset({"__init__", "__post_init__"})
MAY_BE_IDLE = CONSTRUCTORS | {"__repr__", "__str__", "__format__"}
FIELD_READERS = dataclasses.asdict, dataclasses.astuple, dataclasses.fields
EVERY_FIELD = "*"  # among the names, where the code can take a field without naming it
DEFAULT_RE = re.compile(r"__dataclass_dflt_(.+)__")  # how a dataclass's `__init__` names a default
WRAPPERS = property, cached_property, staticmethod, classmethod, MethodType, partial
READ_BY_PYTHON = {"__wrapped__", "__getattr__", "default_factory", "registry"}
WRAPPED = "fget", "fset", "func", "__func__", "__self__", "args", "keywords"


@contextmanager
def unchanged_reach(idle: frozenset[str], /, **roots: object) -> Iterator[list[str]]:
    """Require that the block changes nothing within reach. It gives the other breaches."""
    before = Reach(idle, **roots)
    old = before.fingerprints()
    yield before.faults
    new = Reach(idle, **roots).fingerprints()
    if changed := [path for path in old | new if old.get(path) != new.get(path)]:
        raise Untraceable(f"it keeps memory outside its state, in {changed[0]}")


class Reach:
    """`values` has each object by an expression for it, and `code` all the user's code among them.

    `faults` has each breach of the rule. `idle` names the special methods that are not read, and
    `names` the attributes that other code names.
    """

    def __init__(
        self, idle: frozenset[str] = frozenset(), names: Iterable[str] = (), /, **roots: object
    ) -> None:
        self.idle = idle
        self.values: dict[str, Any] = {}
        self.faults: list[str] = []
        self.code: set[CodeType] = set()
        self.names = set(names)  # of the attributes that the code names
        self._lines: dict[str, str] = {}  # where a global is used, by its path
        self._libraries: set[str] = set()  # the paths of the libraries' modules and classes
        known = None
        while known != len(self.names):  # more names lead to more code, which has more names
            known = len(self.names)
            self._walk(roots)

    def _walk(self, roots: dict[str, object]) -> None:
        self.values, self.faults = {}, []
        waiting, seen = deque(roots.items()), set[int]()
        while waiting:
            path, value = waiting.popleft()
            value = unshadowed(value)
            while self.values.setdefault(path, value) is not value:  # one name in two scopes
                path += "′"
            if id(value) not in seen:
                seen.add(id(value))
                waiting += self._inside(path, value)
            if len(self.values) + len(waiting) > MAX_WATCHED_OBJECTS:
                raise Untraceable(
                    f"it can see over {MAX_WATCHED_OBJECTS} objects, too many to watch"
                )

    def _inside(self, path: str, value: Any) -> Iterator[tuple[str, object]]:
        if any(value is reader for reader in FIELD_READERS):
            self.names.add(EVERY_FIELD)
        if isinstance(value, FunctionType) and _is_generated(value):
            for name, held in _closure(value):
                default = DEFAULT_RE.fullmatch(name)
                if default and (callable(held) or self._is_named(default[1])):
                    yield name, held
        elif isinstance(value, FunctionType) and not is_library(value.__globals__):
            yield from self._used_by(value)
        elif not self._is_permitted(value):
            line = self._lines.get(path.partition(".")[0].rstrip("′"))
            where = f" ({line})" if line else ""
            self.faults.append(f"it uses {path}, which is not plain data or mathematics{where}")
            return
        if isinstance(value, ModuleType | type) and not _is_users_own(value):
            self._libraries.add(path)
        if isinstance(value, Mapping):
            yield from ((f"{path}[{key!r}]", part) for key, part in value.items())
            yield from ((f"the keys of {path}", key) for key in value if not isinstance(key, str))
        elif isinstance(value, list | tuple | set | frozenset | deque):
            yield from ((f"{path}[{place}]", part) for place, part in enumerate(value))
        elif isinstance(value, np.ndarray) and value.dtype.hasobject:
            yield f"{path}.tolist()", value.tolist()
        yield from ((f"{path}.{name}", part) for name, part in self._attributes(value).items())

    def _is_permitted(self, value: object) -> bool:
        if isinstance(value, WRAPPERS) or _is_users_own(value):
            return True
        return is_allowed(value) or is_plain(value)

    def _attributes(self, value: Any) -> dict[str, object]:
        if isinstance(value, WRAPPERS):
            return {name: getattr(value, name) for name in WRAPPED if hasattr(value, name)}
        if (owner := owner_of(value)) is not None:
            return {"__self__": owner}
        if isinstance(value, LastResult | Exact):
            return {}
        held = self._class_attributes(value) if isinstance(value, type) else self._own(value)
        has_code = is_users_class(type(value)) or isinstance(value, Algorithm | Claim)
        return held | ({"__class__": type(value)} if has_code else {})

    def _is_named(self, field: str) -> bool:
        return field in self.names or EVERY_FIELD in self.names

    def _fill_caches(self, value: object) -> None:
        for name in self.names:
            if is_cache(value, name):  # filled now, so that what it holds is watched
                with suppress(Exception):
                    getattr(value, name)

    def _own(self, value: object) -> dict[str, object]:
        self._fill_caches(value)
        held = _held(value)
        names = set(self.names)
        if isinstance(value, FunctionType | defaultdict) or _is_users_own(value):
            names |= READ_BY_PYTHON
        settings = {name for name in held if name not in BOOKKEEPING and not is_cache(value, name)}
        if isinstance(value, Algorithm | Claim):  # the library reads their attributes too
            names |= settings
        elif _is_users_dataclass(value):  # `==` reads its fields, but can do nothing with a file
            names |= {n for n in settings if self._is_named(n) or self._is_permitted(held[n])}
        return {name: part for name, part in held.items() if name in names}

    def _class_attributes(self, kind: type) -> dict[str, object]:
        """Of a user's plain methods, those that the code names or that a library may call."""
        bases = [base for base in kind.__mro__ if not is_users_class(base)]
        found: dict[str, object] = {}
        for base in kind.__mro__:
            for name, member in list(vars(base).items()):
                if base in bases:
                    is_used = (name in self.names and _is_data(member)) or _is_patch(member)
                elif isinstance(member, FunctionType | staticmethod | classmethod):
                    is_inherited = name != "solve" and any(hasattr(each, name) for each in bases)
                    is_used = name in self.names or is_inherited or name.startswith("__")
                    is_used &= not self._is_idle(kind, name, member)
                else:
                    is_used = name in self.names or isinstance(member, property | cached_property)
                    is_used &= not name.startswith("__") and not _is_slot(member)
                if is_used:
                    found[f"{base.__name__}.{name}" if name in found else name] = member
        return found

    def _is_idle(self, kind: type, name: str, member: Any) -> bool:
        if name.startswith("__annotate"):  # it evaluates the annotations
            return True
        if name in CONSTRUCTORS and not issubclass(kind, Algorithm):
            return False
        if hasattr(member, "records_calls"):
            member = member.__wrapped__
        # Under a decorator it has another name, by which the trace would not know it.
        is_bare = isinstance(member, FunctionType) and member.__code__.co_name == name
        return is_bare and name in self.idle

    def _used_by(self, function: FunctionType) -> Iterator[tuple[str, object]]:
        code, scope = function.__code__, function.__globals__
        read = _read(code, code.co_filename)
        self.names |= read.attributes
        self.faults += read.faults
        self.code |= read.code
        for name, line in read.outside.items():
            self._lines.setdefault(name, line)
            yield name, scope.get(name, vars(builtins).get(name))
        for name, line in read.imports.items():
            if name not in sys.modules:
                self.faults.append(f"it imports {name} only when it runs ({line})")
            yield name, sys.modules.get(name)
        yield from _closure(function)
        if defaults := defaults_of(function):
            yield f"the defaults of {code.co_name}", defaults

    def fingerprints(self) -> dict[str, Hashable]:
        """Each changes when its object does."""
        return {path: _fingerprint(value) for path, value in self.values.items()}


class _Reading(NamedTuple):
    """What a function's code names, with the lines of the globals and the imports."""

    code: frozenset[CodeType]  # its own, and that of the functions inside it
    attributes: frozenset[str]
    outside: dict[str, str]
    imports: dict[str, str]
    faults: list[str]


@lru_cache(maxsize=1024)
def _read(code: CodeType, file: str) -> _Reading:
    """`file` is for the cache: equal code may lie in two files."""
    codes, names, faults = {code}, set[str](), list[str]()
    outside, imports = dict[str, str](), dict[str, str]()
    steps, line = list(dis.get_instructions(code)), ""
    for place, step in enumerate(steps):
        if step.positions and step.positions.lineno:
            line = source_line(code, step.positions.lineno)
        following = steps[place + 1 : place + 1 + TYPE_CALL_SPAN]
        if step.opname.endswith(("_GLOBAL", "LOAD_NAME")):
            is_pytests = not step.argval.isidentifier()  # for the message of a failed `assert`
            if not is_pytests and not (step.argval == "type" and _is_harmless_type_call(following)):
                outside.setdefault(step.argval, line)
        elif step.opname == "IMPORT_NAME":
            imports |= dict.fromkeys([step.argval, step.argval.partition(".")[0]], line)
        elif step.opcode in dis.hasname:
            if _is_harmless_class(steps, place) or _is_printed_to(steps, place):
                continue
            names.add(step.argval)
            if step.argval.startswith("__") and step.argval not in HARMLESS_SPECIAL_NAMES:
                faults.append(f"it uses the special attribute {step.argval} ({line})")
            elif step.argval in BOOKKEEPING:
                faults.append(f"it uses {step.argval}, which is not part of the state ({line})")
        elif step.opname == "PUSH_EXC_INFO" and following[0].opname != "WITH_EXCEPT_START":
            faults.append(f"it handles an exception, which a trace may not raise ({line})")
        elif step.opname == "MATCH_CLASS":
            names.update(matched := steps[place - 1].argval)
            names.update([EVERY_FIELD] if step.argval else [])
            faults += [f"it matches {name} ({line})" for name in matched if name in BOOKKEEPING]
    for inner in (_read(c, file) for c in code.co_consts if isinstance(c, CodeType)):
        codes |= inner.code
        names |= inner.attributes
        outside, imports = inner.outside | outside, inner.imports | imports
        faults += inner.faults
    return _Reading(frozenset(codes), frozenset(names), outside, imports, faults)


def _is_harmless_type_call(rest: list[dis.Instruction]) -> bool:
    """`type(self)`, or a type's name in a message. No formal object can notice a call of `type`."""
    is_of_self = rest[0].argval == "self" and rest[1].opname.endswith("CALL")
    pairs = itertools.pairwise(rest)
    return is_of_self or any(a.argval == "__name__" and "FORMAT" in b.opname for a, b in pairs)


def _is_harmless_class(steps: list[dis.Instruction], place: int) -> bool:
    """`self.__class__`, a class's name in a message, or a call that makes another such object."""
    if (step := steps[place]).argval != "__class__" or not step.opname.startswith("LOAD"):
        return False
    is_called = "NULL" in step.argrepr
    is_named = steps[place + 1].argval == "__name__" and "FORMAT" in steps[place + 2].opname
    return steps[place - 1].argval == "self" or is_called or is_named


def _is_printed_to(steps: list[dis.Instruction], place: int) -> bool:
    """A stream of `sys` that goes straight to `print`, which gives nothing back."""
    if steps[place].argval not in ("stderr", "stdout") or steps[place - 1].argval != "sys":
        return False
    call = next(step for step in steps[place + 1 :] if "_CONST" not in step.opname)
    prints = [step for step in steps if (step.opname, step.argval) == ("LOAD_GLOBAL", "print")]
    return call.opname == "CALL_KW" and _start(call) in [*map(_start, prints)]


def _start(step: dis.Instruction) -> object:
    """Where its expression starts, which for a call is where the function's name does."""
    at = step.positions
    return (at.lineno, at.col_offset) if at and at.col_offset is not None else step.offset


def _is_generated(function: FunctionType) -> bool:
    """A method that `dataclass` or `NamedTuple` wrote. Of the user's, it holds only defaults."""
    is_of_dataclass = function.__code__.co_qualname.startswith("__create_fn__")
    return is_of_dataclass or str(function.__globals__.get("__name__")).startswith("namedtuple_")


def _closure(function: FunctionType) -> Iterator[tuple[str, object]]:
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # an empty cell
            yield name, cell.cell_contents


def _is_users_own(value: object) -> bool:
    """Whether this is a user's module or class, written in Python."""
    if isinstance(value, ModuleType):
        is_compiled = str(vars(value).get("__file__")).endswith((".so", ".pyd"))
        return not is_library(vars(value)) and not is_compiled
    return isinstance(value, type) and is_users_class(value) and has_plain_objects(value)


def _is_patch(member: object) -> bool:
    """Whether this is a user's function, which has been put into a library's class."""
    if not isinstance(member, FunctionType):
        return False
    return not is_library(member.__globals__) and not _is_generated(member)


def _is_data(member: object) -> bool:
    return not hasattr(type(member), "__get__") and not callable(member)


def _is_slot(member: object) -> bool:
    """A field of a class with slots or of a NamedTuple, whose value is on the instance."""
    return type(member).__name__ in ("member_descriptor", "getset_descriptor", "_tuplegetter")


def _is_users_dataclass(value: object) -> bool:
    return hasattr(type(value), "__dataclass_fields__") and is_users_class(type(value))


def _held(value: object) -> dict[str, object]:
    held = dict(getattr(value, "__dict__", {}))
    if isinstance(value, defaultdict):
        held["default_factory"] = value.default_factory
    has_slots = any(vars(kind).get("__slots__") for kind in type(value).__mro__)
    return held | (attributes(value) if has_slots else {})


def _fingerprint(value: object) -> Hashable:
    match value:
        case Exact():
            return value.power, repr(value)
        case np.ndarray():
            return value.shape, hash(value.tobytes())
        case Mapping():
            return tuple(map(repr, value))
        case numbers.Number() | str() | bytes():
            return repr(value)
        case tuple() | list() | MethodType():  # these may be made anew, and their parts are watched
            return type(value).__name__
    return id(value)
