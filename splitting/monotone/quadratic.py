"""A quadratic smooth term in the place of a prox term."""

from splitting._checks import Array
from splitting.operators.nonsymmetric import Resolvents
from splitting.prox import Prox
from splitting.terms import Smooth


class QuadraticTerm(Prox, builtin=True):
    """Its prox is one linear solve."""

    _why_real = "an inclusion is real"
    _resolvents: Resolvents | None = None

    def __init__(self, f: Smooth) -> None:
        self.f = f
        self._set_operands([f], "f")

    def _value(self, v: Array) -> float:
        return self.f._value(v)

    def _prox(self, v: Array, step: float) -> Array:
        if self._resolvents is None or self._resolvents.M.shape[0] != v.size:
            self._resolvents = Resolvents(self.f.sized(v.size).majorant)
        return self._resolvents(v, self.f._gradient(v), step)

    def __repr__(self) -> str:
        return repr(self.f)
