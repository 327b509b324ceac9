"""A term made from the user's own functions."""

from collections.abc import Callable
from typing import Any

from splitting import _checks
from splitting._checks import Array
from splitting.operators.classes import Operator
from splitting.smooth.basic import at_size, semidefinite
from splitting.terms import Smooth


class Function(Smooth):
    """A term from callables. `majorant` is an operator, or a Lipschitz constant of the gradient.

    Nothing here checks (1.5); `verify.certify` does.
    """

    def __init__(
        self, value: Callable[[Array], float], gradient: Callable[[Array], Any], majorant: Any
    ) -> None:
        for name, function in (("value", value), ("gradient", gradient)):
            if not callable(function):
                raise TypeError(f"{name} must be callable, got {function!r}")
        self._given = value, gradient
        self._bound = semidefinite(majorant, "majorant")
        self.size = self._bound.shape[0] if isinstance(self._bound, Operator) else None

    def _arguments(self) -> dict[str, Any]:
        return {"value": self._given[0], "gradient": self._given[1], "majorant": self._bound}

    def _value(self, v: Array) -> float:
        return float(_checks.real(self._given[0](v.copy()), "the result of value").item())

    def _gradient(self, v: Array) -> Array:
        gradient = _checks.real(self._given[1](v.copy()), "the result of gradient")
        if gradient.size != v.size:
            raise ValueError(f"gradient returned {gradient.size} entries for a point of {v.size}")
        return gradient.flatten()

    def _majorant(self, size: int) -> Operator:
        return at_size(self._bound, size)
