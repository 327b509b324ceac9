"""A term made from the user's own functions."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from splitting import _checks
from splitting._arrays import Numbers, Shape, interleaved, is_flat, numeric, paired
from splitting._checks import Array
from splitting.operators.classes import Operator
from splitting.operators.convert import OperatorLike
from splitting.operators.pairs import on_pairs
from splitting.smooth.basic import at_size, semidefinite
from splitting.terms import Smooth


class Function(Smooth, builtin=True):
    """A smooth term made from your own functions for its value and its gradient.

    Parameters
    ----------
    value : callable
        It maps a point v to the number f(v).
    gradient : callable
        It maps v to ∇f(v). In a complex problem v is complex, and the gradient is the one under
        the inner product Re⟨a, b⟩.
    majorant : float, matrix or operator, optional
        A Lipschitz constant of the gradient, or an operator Σ̂ that satisfies (1.5). Solvers trust
        it, and `verify.certify` checks it. Without one, each solve keeps an estimate of its own,
        and reading this term's `majorant` raises a `ValueError`.
    shape : int or tuple of int, optional
        The shape in which the two functions get v. By default they get a flat vector.

    Examples
    --------
    >>> from splitting import smooth
    >>> import numpy as np
    >>> f = smooth.Function(lambda v: np.log(np.cosh(v)).sum(), np.tanh, majorant=1)
    >>> f([0, 0]), f.gradient([0, 50])
    (0.0, array([0., 1.]))
    """

    def __init__(
        self,
        value: Callable[[Numbers], ArrayLike],
        gradient: Callable[[Numbers], ArrayLike],
        majorant: OperatorLike | None = None,
        *,
        shape: int | Sequence[int] | None = None,
    ) -> None:
        self._callables = {"value": value, "gradient": gradient}
        for name, function in self._callables.items():
            if not callable(function):
                raise TypeError(f"{name} must be callable, got {function!r}")
        self._shape: Shape | None = None
        self._bound = None if majorant is None else semidefinite(majorant, "majorant")
        self.size = self._bound.shape[0] if isinstance(self._bound, Operator) else None
        if shape is not None:
            lengths = shape if isinstance(shape, tuple | list) and shape else [shape]
            self._shape = tuple(_checks.count(length, "shape") for length in lengths)
            size = math.prod(self._shape)
            if self.size not in (None, size):
                raise ValueError(f"shape has {size} entries, but majorant takes {self.size}")
            self.size = size
            self.argument_shape = None if is_flat(self._shape) else self._shape

    @property
    def has_majorant(self) -> bool:
        """Whether a majorant was given."""
        return self._bound is not None

    def on_complex(self) -> Smooth:
        bound = on_pairs(self._bound) if isinstance(self._bound, Operator) else self._bound
        size = self.size and 2 * self.size
        return Function(self._value_on_pairs, self._gradient_on_pairs, bound, shape=size)

    def _value_on_pairs(self, v: Array) -> float:
        return self._value(paired(v))

    def _gradient_on_pairs(self, v: Array) -> Array:
        return interleaved(self._gradient(paired(v)))

    def _arguments(self) -> dict[str, object]:
        optional = {"majorant": self._bound, "shape": self._shape}
        return self._callables | {name: part for name, part in optional.items() if part is not None}

    def _value(self, v: Numbers) -> float:
        value = _checks.real(self._call("value", v), "the result of value")
        if value.size != 1:
            raise ValueError(f"value must return one number, got shape {value.shape}")
        return float(value.item())

    def _gradient(self, v: Numbers) -> Numbers:
        gradient = numeric(self._call("gradient", v), "the result of gradient")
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

    def _call(self, name: str, v: Numbers) -> ArrayLike:
        """Call the user's function on a copy, since it may write in its argument."""
        try:
            return self._callables[name](np.array(v).reshape(self._shape or -1))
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
