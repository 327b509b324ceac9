"""One term q(Ly) of a composite problem."""

from functools import cached_property

from splitting import _checks
from splitting._checks import Array
from splitting.operators.classes import Operator
from splitting.operators.structure import as_diagonal
from splitting.problem.block import Block
from splitting.prox import Prox


class CompositeTerm:
    """One term q(Ly) of a composite problem, or L*Q(Ly) of an inclusion, in `problem.terms`.

    Attributes
    ----------
    prox : Prox
        The term q. Called on a vector, it gives its value.
    A : operator
        The map L.
    size : int
        The number of entries of Ly.

    Examples
    --------
    >>> import numpy as np
    >>> from splitting import composite, prox
    >>> problem = composite(terms=[(prox.L1(), [[1, 1]]), (prox.NonNegative(), None)])
    >>> first = problem.terms[0]
    >>> first.resolvent(first.image(np.array([1.0, 2.0])), 0.5)
    array([2.5])
    """

    def __init__(self, prox: Prox, A: Operator) -> None:
        self.prox, self.A = prox, A
        self.size: int = A.shape[0]

    def resolvent(self, v: Array, step: float) -> Array:
        """Return the prox of step·q at v, which is the resolvent of step·Q."""
        return self.prox._prox(_checks.flattened(v, "v", self.size), _checks.positive(step, "step"))

    def image(self, y: Array) -> Array:
        """Return Ly."""
        return self.A._matvec(_checks.flattened(y, "y", self.A.shape[1]))

    def adjoint(self, x: Array) -> Array:
        """Return L*x, for this term's part of the multiplier."""
        return self.A._rmatvec(_checks.flattened(x, "x", self.size))

    @cached_property
    def norm(self) -> float:
        """A bound on ‖L‖, as for a `Block`."""
        return Block(self.A).norm

    @cached_property
    def is_identity(self) -> bool:
        """Whether L is the identity."""
        diagonal = as_diagonal(self.A) if self.A.shape[1] == self.size else None
        return diagonal is not None and bool((diagonal == 1).all())

    def __repr__(self) -> str:
        return f"<Term {self.prox!r} on {self.size} entries>"
