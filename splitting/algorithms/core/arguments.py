"""A solver remembers its constructor's arguments, so that it can be built again.

A counterexample's script needs that, and so does each new estimate of a majorant that was not
given. `Iteration.__init_subclass__` calls `record_calls` on every method's class.
"""

import dataclasses
import functools
import inspect
import numbers
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, SupportsIndex

from splitting.algorithms.core.estimates import as_given, is_cache, needs_estimate, with_estimate
from splitting.problem import Problem

CALL_ATTRIBUTE = "_constructor_call"  # where a solver keeps its arguments
BOOKKEEPING = (CALL_ATTRIBUTE, "last_result")  # a solver's attributes that no step depends on
# The prover sets this, to copy the arguments before a constructor can change them.
call_observer: ContextVar[Callable[[ConstructorCall], None]] = ContextVar("call_observer")


class ConstructorCall:
    """The arguments. If they hold an estimate, `built` has the attributes that they led to."""

    def __init__(self, args: tuple[object, ...], keywords: dict[str, object]) -> None:
        self.args = tuple(map(with_estimate, args))
        self.keywords = {name: with_estimate(value) for name, value in keywords.items()}
        self.built: dict[str, object] | None = None
        if observe := call_observer.get(None):
            observe(self)

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        """Arguments need not pickle, unless the solver cannot run without them."""
        return (type(None), ()) if self.built is None else super().__reduce_ex__(protocol)


def record_calls(kind: Any) -> None:
    """Wrap the constructor of a solver class, unless it inherits one that is wrapped."""
    if not hasattr(kind.__post_init__, "records_calls"):
        kind.__post_init__ = _recording(kind.__post_init__, _run_post_init)
    # One that is set here would keep `@dataclass` from writing its own.
    is_covered = hasattr(kind.__init__, "records_calls") or dataclasses.is_dataclass(kind)
    if "__init__" in vars(kind) or not is_covered:
        kind.__init__ = _recording(kind.__init__, _run_init)


def _recording(method: Callable[..., None], run: Callable[..., ConstructorCall]) -> Any:
    @functools.wraps(method)
    def recording(solver: object, /, *args: object, **keywords: object) -> None:
        if CALL_ATTRIBUTE in vars(solver):  # this is a call through super()
            return method(solver, *args, **keywords)
        vars(solver)[CALL_ATTRIBUTE] = None
        call = run(solver, method, args, keywords)
        if any(map(_has_estimate, (*call.args, *call.keywords.values()))):
            _require_estimate(solver)
            call.built = dict(vars(solver))
        vars(solver)[CALL_ATTRIBUTE] = call
        return None

    vars(recording)["records_calls"] = True
    return recording


def _run_init(solver: Any, init: Any, args: Any, keywords: Any) -> ConstructorCall:
    call = ConstructorCall(args, keywords)
    init(solver, *call.args, **call.keywords)
    return call


def _run_post_init(solver: Any, post_init: Any, init_vars: Any, _: Any) -> ConstructorCall:
    """A dataclass has stored its arguments by now, but for those that are `InitVar`s."""
    fields = {f.name: getattr(solver, f.name) for f in dataclasses.fields(solver) if f.init}
    others = [name for name in inspect.signature(type(solver)).parameters if name not in fields]
    call = ConstructorCall((), fields | dict(zip(others, init_vars, strict=False)))
    for name in fields:
        object.__setattr__(solver, name, call.keywords[name])
    post_init(solver, *(call.keywords[name] for name in others))
    return call


def _has_estimate(argument: object) -> bool:
    """Whether this is a problem with an estimate, or a solver that was built from one."""
    call = vars(argument).get(CALL_ATTRIBUTE) if hasattr(type(argument), "with_estimates") else None
    return needs_estimate(argument) or (call is not None and call.built is not None)


def _require_estimate(solver: object) -> None:
    if not needs_estimate(getattr(solver, "problem", None)):
        raise ValueError(
            f"{type(solver).__name__} does not keep the problem that it is given as its `problem`, "
            "so no estimate could be checked; give the smooth.Function a majorant"
        )


def constructor_call(solver: object) -> tuple[tuple[Any, ...], dict[str, Any]] | None:
    """The positional and keyword arguments that built a solver, if they are known."""
    call = vars(solver).get(CALL_ATTRIBUTE)
    return None if call is None else (call.args, call.keywords)


def repeat_call[Solver](solver: Solver, problem: Problem) -> tuple[Solver, dict[str, object]]:
    """The solver that the same call gives on other estimates, and what was assigned to this one."""

    def replaced(value: Any) -> object:
        if isinstance(value, Problem):
            return problem if as_given(value) is as_given(problem) else value
        return value.with_estimates(problem) if _has_estimate(value) else value

    if not _has_estimate(solver):
        raise ValueError(
            f"{type(solver).__name__} was not given a problem that lacks a majorant, so it cannot "
            "be built again for an estimate; give the smooth.Function a majorant"
        )
    call = vars(solver)[CALL_ATTRIBUTE]
    keywords = {name: replaced(value) for name, value in call.keywords.items()}
    rebuilt = type(solver)(*map(replaced, call.args), **keywords)
    assigned = {
        name: replaced(value)
        for name, value in vars(solver).items()
        if name not in BOOKKEEPING
        and not is_cache(solver, name)
        and not (name in call.built and _is_same(value, call.built[name]))
    }
    return rebuilt, assigned


def _is_same(a: object, b: object) -> bool:
    """A pickle keeps which objects are the same one, but not which numbers are."""
    return a is b or (isinstance(a, numbers.Number) and type(a) is type(b) and a == b)
