"""A family as a saved proof has it, so that a built-in method can be traced on it again."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from splitting.verify.classes import (
    Convex,
    FunctionClass,
    Linear,
    Monotone,
    OperatorClass,
    TermClass,
)
from splitting.verify.classes.inequality import PairSlack
from splitting.verify.proof.checker import Json, number
from splitting.verify.proof.trace.setting import FAMILIES, Setting

STORED_KINDS: dict[str, Any] = FAMILIES | {"Convex": Convex, "Monotone": Monotone, "Linear": Linear}


def stored_family(setting: Setting) -> Json:
    return {"apart": setting.apart, **_stored(setting.family)}


def setting_from(stored: Json) -> Setting:
    fields = dict(stored)
    apart = fields.pop("apart")
    return Setting.of(_read(fields), apart is True)


def _stored(value: Any) -> Any:
    """JSON has no infinity, so that is null."""
    if type(value) in STORED_KINDS.values():
        fields = {f.name: _stored(getattr(value, f.name)) for f in dataclasses.fields(value)}
        return {"kind": type(value).__name__, **fields}
    if isinstance(value, TermClass):
        return {
            "kind": "FunctionClass" if value.is_function else "OperatorClass",
            "name": value.title,
            "stated": [[*map(str, slack.coefficients)] for slack in value.slacks],
            "numbers": _stored(tuple(map(float, value.constants))),
        }
    if isinstance(value, tuple):
        return [*map(_stored, value)]
    return None if value == math.inf else np.asarray(value).item()


def _read(value: Any) -> Any:
    if isinstance(value, list):
        return [*map(_read, value)]
    if not isinstance(value, dict):
        return math.inf if value is None else value
    fields = {name: _read(held) for name, held in value.items()}
    own = {"FunctionClass": _StoredFunctions, "OperatorClass": _StoredOperators}
    return (STORED_KINDS | own)[fields.pop("kind")](**fields)


@dataclass
class _StoredClass:
    """A user's class, of which the file has all that a trace can see."""

    name: str
    stated: list[list[str]]
    numbers: list[float]

    def inequalities(self, *_: object, **__: object) -> Sequence[PairSlack]:
        return [PairSlack(*map(number, coefficients)) for coefficients in self.stated]

    @property
    def title(self) -> str:
        return self.name

    @property
    def constants(self) -> tuple[float, float]:
        lipschitz, cocoercive = self.numbers
        return lipschitz, cocoercive


class _StoredFunctions(_StoredClass, FunctionClass): ...


class _StoredOperators(_StoredClass, OperatorClass): ...
