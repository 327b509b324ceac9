"""Plain data, and how a statement writes it."""

import enum
import hashlib
import numbers
from collections import Counter, OrderedDict, defaultdict, deque
from types import FunctionType, MappingProxyType
from typing import Any

import numpy as np

from splitting.verify.proof.trace.formal import Exact
from splitting.verify.rationals import exact_text

MAX_DATUM_TEXT = 200  # characters; a longer value is identified by its digest
DIGEST_DIGITS = 16  # enough that two values do not share them by chance
MAX_DATUM_DEPTH = 8  # a deeper container, or one that holds itself, is listed by its entries
SINGLE_VALUES = numbers.Number, Exact, str, bytes, range, slice, enum.Enum, np.generic, type(None)
DATA_MAPPINGS = dict, Counter, OrderedDict, MappingProxyType
DATA_COLLECTIONS = tuple, list, deque, set, frozenset


def is_datum(value: Any, depth: int = MAX_DATUM_DEPTH) -> bool:
    """Whether this is one value, an array, or a container of nothing else."""
    if isinstance(value, np.ndarray):
        return not value.dtype.hasobject
    if type(value) in DATA_MAPPINGS or (type(value) is defaultdict and not value.default_factory):
        value = [*value, *value.values()]
    if type(value) in DATA_COLLECTIONS:
        return depth > 0 and all(is_datum(part, depth - 1) for part in value)
    return isinstance(value, SINGLE_VALUES)


def datum_text(value: Any) -> str:
    """The value or, if that is too long, its shape and its digest."""
    if len(text := _in_full(value)) <= MAX_DATUM_TEXT:
        return text
    if isinstance(value, np.ndarray):
        what = f"an array of shape {value.shape}"
    else:
        what = f"a {type(value).__name__}"
        what += f" of length {len(value)}" if hasattr(value, "__len__") else ""
    return f"{what}, too long to print, with the digest {digest_of(text)}"


def defaults_of(function: FunctionType) -> dict[str, object]:
    code = function.__code__
    names = reversed(code.co_varnames[: code.co_argcount])
    pairs = list(zip(names, reversed(function.__defaults__ or ()), strict=False))
    return dict(reversed(pairs)) | (function.__kwdefaults__ or {})


def digest_of(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:DIGEST_DIGITS]


def _in_full(value: Any) -> str:
    match value:
        case Exact():
            return exact_text(value.value) + f"·σ^{value.power}" * bool(value.power)
        case np.ndarray():
            return f"np.array({value.tolist()})"
        case np.generic() if not isinstance(value.item(), np.generic):
            return _in_full(value.item())
        case float() if np.isfinite(value):
            return exact_text(value)
        case dict() | MappingProxyType():
            pairs = (f"{_in_full(key)}: {_in_full(part)}" for key, part in value.items())
            return f"{{{', '.join(pairs)}}}"
        case set() | frozenset():
            return f"set([{', '.join(sorted(map(_in_full, value)))}])"
        case tuple():
            return f"({', '.join(map(_in_full, value))}{',' * (len(value) == 1)})"
        case list() | deque():
            return f"[{', '.join(map(_in_full, value))}]"
    return repr(value)
