"""Solvers of a problem without a majorant, which must be built again for each estimate."""

import numbers
from typing import Any

from splitting.algorithms.core.estimates import Estimator, as_given, is_cache, needs_estimate
from splitting.problem import Problem

CALL_ATTRIBUTE = "_constructor_call"  # where a solver keeps its arguments
BOOKKEEPING = (CALL_ATTRIBUTE, "last_result")  # a solver's attributes that no step depends on


def constructor_call(solver: Any) -> tuple[tuple[Any, ...], dict[str, Any]] | None:
    """The positional and keyword arguments that built a solver, if they are known."""
    call: tuple[tuple[Any, ...], dict[str, Any]] | None = solver._constructor_call
    return call


class Recipe:
    """A solver's arguments, and its attributes just after it was built from them."""

    def __init__(self, solver: Any, args: list[Any], kwargs: dict[str, Any]) -> None:
        self.args, self.kwargs, self.built = args, kwargs, dict(vars(solver))

    def changes(self, solver: Any) -> dict[str, Any]:
        """What has been assigned since, such as another σ."""
        return {
            name: value
            for name, value in vars(solver).items()
            if name not in ("_recipe", "last_result")
            and not is_cache(solver, name)
            and not (name in self.built and _is_same(value, self.built[name]))
        }


def involves_estimate(argument: Any) -> bool:
    return needs_estimate(argument) or _has_recipe(argument)


def estimating(kind: type) -> type:
    """A subclass for `__new__` to make, so that `kind.__init__` gets a problem with estimates.

    Python gives `__init__` the caller's own arguments, and only a metaclass could change that,
    which would clash with a user's. The instance becomes a `kind` before anything sees it.
    """

    def build(solver: Any, /, *args: Any, **kwargs: Any) -> None:
        object.__setattr__(solver, "__class__", kind)
        given, named = list(map(_estimated, args)), {k: _estimated(v) for k, v in kwargs.items()}
        solver.__init__(*given, **named)
        if not needs_estimate(getattr(solver, "problem", None)):
            raise ValueError(
                f"{kind.__name__} does not keep the problem that it is given as its `problem`, so "
                "no estimate could be checked; give the smooth.Function a majorant"
            )
        vars(solver)["_recipe"] = Recipe(solver, given, named)

    return type(kind)(kind.__name__, (kind,), {"__init__": build, "__slots__": ()})


def rebuilt(solver: Any, problem: Problem) -> Any:
    """The solver that the same call gives on `problem`, which differs only in its estimates."""

    def moved(value: Any) -> Any:
        if isinstance(value, Problem) and as_given(value) is as_given(problem):
            return problem
        return rebuilt(value, problem) if _has_recipe(value) else value

    recipe = solver._recipe
    twin = type(solver)(*map(moved, recipe.args), **{k: moved(v) for k, v in recipe.kwargs.items()})
    changes = recipe.changes(solver)
    vars(twin).update({name: moved(value) for name, value in changes.items()})
    if "_sigma" in changes:  # with it came what was prepared for the old estimates
        twin._move_to(twin.sigma)
    return twin


def _estimated(argument: Any) -> Any:
    if not needs_estimate(argument) or as_given(argument) is not argument:
        return argument
    estimator = Estimator(argument)
    return estimator.problem_at(estimator.first_estimates(argument.point()))


def _has_recipe(value: Any) -> bool:
    return hasattr(type(value), "_recipe") and isinstance(value._recipe, Recipe)


def _is_same(a: Any, b: Any) -> bool:
    """A pickle keeps which objects are the same one, but not which numbers are."""
    return a is b or (isinstance(a, numbers.Number) and type(a) is type(b) and a == b)
