"""A term made from the user's own functions."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from splitting import _checks
from splitting._arrays import Numbers, Shape, interleaved, is_flat, numeric, paired
from splitting._checks import Array
from splitting.operators.classes import Operator
from splitting.operators.pairs import on_pairs
from splitting.smooth.basic import at_size, semidefinite
from splitting.terms import Smooth


class Function(Smooth, builtin=True):
    """A term from callables. `majorant` is an operator, or a Lipschitz constant of the gradient.

    A given majorant is trusted; `verify.certify` checks it. Without one, each solve keeps an
    estimate of its own, and asking this term for its `majorant` is an error.

    The callables get a flat vector, or an array of `shape`. In a complex problem it is complex, and
    the gradient is the one under Re⟨a, b⟩.
    """

    def __init__(
        self,
        value: Callable[[Any], Any],
        gradient: Callable[[Any], Any],
        majorant: Any = None,
        *,
        shape: Any = None,
    ) -> None:
        for name, function in (("value", value), ("gradient", gradient)):
            if not callable(function):
                raise TypeError(f"{name} must be callable, got {function!r}")
        self._given, self._shape = (value, gradient), _checked_shape(shape)
        self._bound = None if majorant is None else semidefinite(majorant, "majorant")
        self.size = self._bound.shape[0] if isinstance(self._bound, Operator) else None
        if self._shape is not None:
            size = math.prod(self._shape)
            if self.size not in (None, size):
                raise ValueError(f"shape has {size} entries, but majorant takes {self.size}")
            self.size = size
            self.argument_shape = None if is_flat(self._shape) else self._shape

    @property
    def has_majorant(self) -> bool:
        return self._bound is not None

    def on_complex(self) -> Smooth:
        value, gradient = (_OnPairs(self, name) for name in ("value", "gradient"))
        bound = on_pairs(self._bound) if isinstance(self._bound, Operator) else self._bound
        return Function(value, gradient, bound, shape=self.size and 2 * self.size)

    def _arguments(self) -> dict[str, Any]:
        optional = {"majorant": self._bound, "shape": self._shape}
        given = {name: part for name, part in optional.items() if part is not None}
        return {"value": self._given[0], "gradient": self._given[1], **given}

    def _value(self, v: Numbers) -> float:
        value = _checks.real(self._call(self._given[0], v), "the result of value")
        if value.size != 1:
            raise ValueError(f"value must return one number, got shape {value.shape}")
        return float(value.item())

    def _gradient(self, v: Numbers) -> Numbers:
        gradient = numeric(self._call(self._given[1], v), "the result of gradient")
        if gradient.dtype.kind == "c" and v.dtype.kind != "c":
            raise ValueError(
                "the result of gradient must hold real numbers at a real point: take its real "
                "part, or pass dtype=complex to composite"
            )
        if gradient.size != v.size:
            raise ValueError(f"gradient returned {gradient.size} entries for a point of {v.size}")
        if self.argument_shape and not is_flat(gradient.shape):
            self._expect(self.argument_shape, gradient.shape, "the result of gradient")
        return gradient.flatten()

    def _call(self, function: Callable[[Any], Any], v: Numbers) -> Any:
        """On a copy, since a callable may write in its argument."""
        try:
            return function(np.array(v).reshape(self._shape or -1))
        except (ValueError, IndexError) as error:
            if self._shape is None:
                error.add_note("smooth.Function passes a flat vector, unless it is given shape=.")
            raise

    def _majorant(self, size: int) -> Operator:
        if self._bound is None:
            raise ValueError(
                "this smooth.Function has no majorant, so there is no Σ̂ or Lipschitz constant to "
                "read. Give it one, or pass the problem itself to splitting.solve or to an "
                "Algorithm, inside which there is an estimate"
            )
        return at_size(self._bound, size)


class _OnPairs:
    """The value or the gradient of `f`, on interleaved real and imaginary parts."""

    def __init__(self, f: Function, name: str) -> None:
        self.f, self.name = f, name

    def __call__(self, v: Array) -> Array | float:
        if self.name == "value":
            return self.f._value(paired(v))
        return interleaved(self.f._gradient(paired(v)))


def _checked_shape(shape: Any) -> Shape | None:
    if shape is None:
        return None
    lengths = shape if isinstance(shape, tuple | list) and shape else [shape]
    return tuple(_checks.count(length, "shape") for length in lengths)
