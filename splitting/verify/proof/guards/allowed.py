"""What counts as plain data and as mathematics, for the code of a method or a claim.

Whatever is not listed here is refused.
"""

import argparse
import builtins
import warnings
from collections import Counter, OrderedDict, defaultdict, deque
from types import (
    BuiltinFunctionType,
    EllipsisType,
    FunctionType,
    MappingProxyType,
    MethodWrapperType,
    ModuleType,
    NoneType,
    NotImplementedType,
    SimpleNamespace,
)

import numpy as np

from splitting.verify.proof.trace.callers import WRITTEN_IN_C, is_users_class

PLAIN_TYPES = {object, NoneType, EllipsisType, NotImplementedType, bool, int, float, complex, str}
PLAIN_TYPES |= {bytes, range, slice, tuple, list, set, frozenset, dict, MappingProxyType, deque}
PLAIN_TYPES |= {
    Counter,
    OrderedDict,
    defaultdict,
    SimpleNamespace,
    np.ndarray,
    *argparse.Namespace.__mro__,
}
# The objects of these modules' classes change only where the user's code names an attribute.
PLAIN_CLASS_MODULES = (
    *("abc.", "collections.abc.", "enum.", "fractions.", "numbers."),
    *("pylops.", "scipy.sparse.", "splitting."),
)
PURE_MODULES = (
    *("abc", "cmath", "collections", "copy", "dataclasses", "enum", "fractions", "functools"),
    *("itertools", "math", "numbers", "operator", "_operator", "_functools", "typing", "reprlib"),
    *("pylops", "scipy.linalg", "scipy.special", "splitting"),
)
# These reach an attribute by a computed name, tell objects apart, or read from outside the process.
IMPURE_NAMES = {"attrgetter", "methodcaller", "cache", "lru_cache", "get_type_hints", "breakpoint"}
IMPURE_NAMES |= {"getattr", "setattr", "delattr", "hasattr", "vars", "dir", "globals", "locals"}
IMPURE_NAMES |= {"type", "id", "hash", "callable", "eval", "exec", "compile", "__import__"}
IMPURE_NAMES |= {"open", "input", "memoryview"}
IMPURE_MODULES = "splitting.datasets", "splitting.cli", "splitting.verify.proof", "pylops.utils"
# NumPy's other functions take arrays, and so pass through a formal vector's own check.
NUMPY_MAKERS = {"array", "asarray", "arange", "linspace", "zeros", "ones", "full", "eye", "dtype"}
NUMPY_MAKERS |= {"errstate", "finfo", "isscalar", "ndarray"}
HARMLESS_SPECIAL_NAMES = {"__init__", "__post_init__", "__name__", "__call__"}


def is_allowed(value: object) -> bool:
    """Whether this is a library's module, or a function or a class of it that is mathematics."""
    if isinstance(value, ModuleType):
        return True  # what is taken from it is judged
    if isinstance(value, np.ufunc | type(np.dot)) or value is warnings.warn:
        return True
    if not isinstance(value, type | FunctionType | BuiltinFunctionType):
        return False
    name, module = value.__name__, str(value.__module__)
    if name in IMPURE_NAMES:
        return False
    if module == "numpy":
        return name in NUMPY_MAKERS or (isinstance(value, type) and issubclass(value, np.generic))
    if isinstance(value, FunctionType):  # a wrapper may have copied another's `__module__`
        module = str(value.__globals__.get("__name__"))
    return vars(builtins).get(name) is value or _is_pure_module(module)


def is_plain(value: object) -> bool:
    """Whether all that an object holds can be seen."""
    is_constant = isinstance(value, np.generic | np.dtype) and not isinstance(value, np.void)
    return is_constant or owner_of(value) is not None or has_plain_objects(type(value))


def has_plain_objects(kind: type) -> bool:
    return issubclass(kind, BaseException) or all(map(_adds_only_attributes, kind.__mro__))


def owner_of(value: object) -> object:
    """The object of a method that is written in C, such as a list's `append`, or None."""
    is_method = isinstance(value, BuiltinFunctionType | MethodWrapperType)
    owner = getattr(value, "__self__", None) if is_method else None
    return None if isinstance(owner, ModuleType | type) else owner


def _adds_only_attributes(kind: type) -> bool:
    if kind in PLAIN_TYPES or kind.__module__ == "typing":
        return True
    is_known = is_users_class(kind) or f"{kind.__module__}.".startswith(PLAIN_CLASS_MODULES)
    return is_known and not kind.__flags__ & WRITTEN_IN_C


def _is_pure_module(module: str) -> bool:
    is_listed = any(f"{module}.".startswith(f"{pure}.") for pure in PURE_MODULES)
    return is_listed and not module.startswith(IMPURE_MODULES)
