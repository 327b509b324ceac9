"""0 ∈ F(y) + P(y) + Σ Lᵢ*Qᵢ(Lᵢy), written as the optimality conditions of problem (1.1)."""

from collections.abc import Iterable, Sequence

from splitting.monotone import MonotoneOperator
from splitting.monotone.quadratic import QuadraticTerm
from splitting.monotone.terms import as_backward, as_forward
from splitting.operators.convert import OperatorLike
from splitting.problem.composite import assembled, term_pairs
from splitting.problem.problem import Problem
from splitting.prox import Prox
from splitting.prox.foreign import ProxLike
from splitting.smooth import Smooth


def inclusion(
    forward: MonotoneOperator | Smooth | None = None,
    backward: MonotoneOperator | ProxLike | Smooth | None = None,
    terms: Iterable[tuple[MonotoneOperator | ProxLike | Smooth, OperatorLike | None]] = (),
    shape: int | Sequence[int] | None = None,
) -> Problem:
    """Write the monotone inclusion 0 ∈ F(y) + P(y) + Σ Lᵢ*Qᵢ(Lᵢy) as a `Problem`.

    A smooth term stands for its gradient, and a prox term for its subdifferential. The problem has
    the form that `composite` gives, with z = (L₁y, L₂y, …) and a multiplier xᵢ ∈ Qᵢ(zᵢ).

    Parameters
    ----------
    forward : MonotoneOperator or Smooth, optional
        F, which is single-valued and Lipschitz. Methods apply it.
    backward : MonotoneOperator, Prox or Smooth, optional
        P. Methods use its resolvent, so a smooth term must be quadratic.
    terms : list of pairs (Q, L)
        Each is a term of the kinds that `backward` takes, and a matrix or a linear operator.
        L = None is the identity.
    shape : int or tuple of int, optional
        The size or the shape of y, which is real. By default it is what the terms imply.

    Returns
    -------
    Problem
        Unless every term is a function, its objective is NaN.

    Examples
    --------
    >>> from splitting import inclusion, monotone, prox
    >>> from splitting.algorithms import Tseng
    >>> problem = inclusion(monotone.Affine([[0, -1], [1, 0]], [2, -1]), prox.Box(0, 3))
    >>> Tseng(problem).solve().y.round(4)
    array([1., 2.])
    """
    F = None if forward is None else as_forward(forward, "forward")
    P = None if backward is None else _backward(backward, "backward")
    pairs = [(_backward(Q, f"terms[{i}][0]"), L) for i, (Q, L) in enumerate(term_pairs(terms))]
    if F is None and P is None and not pairs:
        raise ValueError("there is nothing to solve: give forward, backward or terms")
    for name, term in (("forward", F), ("backward", P)):
        if term is not None and term.has_complex_data:
            raise ValueError(f"{name} has complex data, but an inclusion is real")
    return assembled(F, P, pairs, shape, names=("forward", "backward"))


def _backward(term: object, name: str) -> Prox:
    if not isinstance(term, Smooth):
        return as_backward(term, name)
    if not term.quadratic:
        raise ValueError(f"{name} needs a resolvent, but {term!r} has none: make it a forward term")
    return QuadraticTerm(term)
