"""The family of each built-in method."""

from collections.abc import Callable
from functools import partial
from typing import Any

from splitting import algorithms, prox, smooth
from splitting.algorithms.core.step_sizes import OutsideTheorem
from splitting.algorithms.core.stepping import innermost
from splitting.problem import Problem, composite
from splitting.verify.classes import Monotone
from splitting.verify.families.base import Family
from splitting.verify.families.blocks import TwoBlock
from splitting.verify.families.composite import Composite


def family_of(make_solver: Callable[[Problem], object]) -> Family:
    """A built-in method's own family, and `TwoBlock()` for any other."""
    method = _method_of(make_solver)
    if issubclass(method, algorithms.ForwardBackward | algorithms.FISTA):
        return Composite(terms=0)
    if issubclass(method, algorithms.DouglasRachford):
        return Composite(smooth=False, operator=False)
    if issubclass(method, algorithms.DavisYin):
        return Composite(operator=False)
    if issubclass(method, algorithms.Tseng):
        return Composite(Monotone(lipschitz=1), Monotone(), terms=0)
    if issubclass(method, algorithms.Extragradient):
        return Composite(Monotone(lipschitz=1), terms=0)
    if issubclass(method, algorithms.MalitskyTam | algorithms.Ryu):
        return Composite(False, False, [Monotone()] * 3, operator=False)
    primal_dual = algorithms.PDHG, algorithms.PD3O, algorithms.ForwardReflectedBackward
    return Composite() if issubclass(method, primal_dual) else TwoBlock()


def _method_of(make_solver: Callable[[Problem], Any]) -> type:
    """The class that does the steps, seen on two problems of which each built-in one takes one."""
    made = make_solver.func if isinstance(make_solver, partial) else make_solver
    if isinstance(made, type):
        return made
    term = prox.L1(), None
    for h, terms in ((smooth.Quadratic(1.0), [term]), (None, [term] * 3)):
        try:
            return type(innermost(make_solver(composite(h, terms=terms, shape=1))))
        except OutsideTheorem as refusal:
            return refusal.method
        except Exception:  # it was written for other problems, and the search will tell
            continue
    return object
