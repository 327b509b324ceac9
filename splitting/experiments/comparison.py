"""`compare`: several methods on one problem, as a table and a picture."""

import copy
import functools
import importlib
import inspect
import itertools
import numbers
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeAlias

from splitting import _table
from splitting._warnings import ConvergenceWarning
from splitting.algorithms import Algorithm, Result, Status, solve
from splitting.algorithms.core.driver import Limits
from splitting.algorithms.core.estimates import as_given
from splitting.problem import Problem

Method: TypeAlias = Algorithm | Callable[[Problem], Algorithm | Result]

WARM_UP_STEPS = 3


def compare(
    problem: Problem,
    methods: Iterable[Method] | Mapping[Any, Method],
    tol: float = 1e-6,
    max_iter: int = 50_000,
    start: Any = None,
    time_limit: float | None = None,
    progress: bool = False,
) -> "Comparison":
    """Solve `problem` by each of `methods`, a list or a mapping from names.

    A method is an `Algorithm` class, a callable problem -> solver, a solver of this problem, or
    `splitting.solve`. One whose set-up raises ValueError has refused the problem, and its row says
    why. The other arguments are those of `Algorithm.solve`, and hold for each method.

    All methods first take a few untimed steps, so that none pays for compiling or for what the
    problem caches. Then each is built afresh and solved, and both count towards its seconds and
    its `time_limit`. A ready-made solver warms up as a copy, and its set-up is not timed.

    After Ctrl-C, the `KeyboardInterrupt` has the comparison so far as its `result`.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, got {type(problem).__name__}")
    limits = Limits.checked(tol, max_iter, None, time_limit)
    problem.point(start, "start")  # only a check: a method may want more of a Result than its point
    entries = _entries(problem, methods)
    names = list(methods) if isinstance(methods, Mapping) else None
    if progress:
        importlib.import_module("tqdm.auto")  # or the first method would pay for it
    try:
        for entry in entries:
            entry.warm_up(limits, start)
        for entry in entries:
            entry.run(limits, start, progress)
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["result"] = _comparison(entries, names)
        interrupt.__notes__ = ["The comparison so far is this exception's `result`."]
        raise
    comparison = _comparison(entries, names)
    if not comparison:
        reasons = "".join(f"\n  {name}: {error}" for name, error in comparison.refused.items())
        raise ValueError(f"every one of methods refused the problem:{reasons}")
    return comparison


@dataclass(frozen=True)
class _Timed:
    """A run and its seconds, of which the first `setup` went into building the solver."""

    result: Result
    setup: float
    seconds: float
    note: str


class Comparison(Mapping[Any, Result]):
    """The `Result` of each method that ran, by name. Print it for the table."""

    def __init__(self, rows: Mapping[Any, _Timed | ValueError]) -> None:
        self._rows = dict(rows)
        self._runs = {name: row for name, row in rows.items() if isinstance(row, _Timed)}

    def __getitem__(self, name: Any) -> Result:
        if name in self.refused:
            raise KeyError(f"{name} refused the problem: {self.refused[name]}")
        return self._runs[name].result

    def __iter__(self) -> Iterator[Any]:
        return iter(self._runs)

    def __len__(self) -> int:
        return len(self._runs)

    @property
    def seconds(self) -> dict[Any, float]:
        """The time of each run, set-up included."""
        return {name: run.seconds for name, run in self._runs.items()}

    @property
    def refused(self) -> dict[Any, ValueError]:
        """The error of each method that refused the problem."""
        return {name: row for name, row in self._rows.items() if isinstance(row, ValueError)}

    def plot(self, axes: Any = None, title: str = "") -> Any:
        """The residual against iterations and seconds, on a pair of `axes` or a new figure.

        It returns the figure.
        """
        from splitting import plot

        setups = {name: run.setup for name, run in self._runs.items()}
        return plot.side_by_side(self, setups, axes, title)

    def _cells(self) -> list[list[str]]:
        heading = ["method", "status", "iterations", "seconds", "objective", "residual", "note"]
        body = [[str(name), *_cells_of(row)] for name, row in self._rows.items()]
        has_notes = any(line[-1] for line in body)
        return [line if has_notes else line[:-1] for line in (heading, *body)]

    def __repr__(self) -> str:
        return _table.as_text(self._cells(), "<<>>>><")

    def _repr_html_(self) -> str:
        return _table.as_html(self._cells())


def _cells_of(row: _Timed | ValueError) -> list[str]:
    if isinstance(row, ValueError):
        return ["refused", "", "", "", "", " ".join(str(row).split())]
    result = row.result
    figures = f"{row.seconds:.4f}", f"{result.objective:#.10g}", f"{result.residual:.2e}"
    return [str(result.status), str(result.iterations), *figures, row.note]


class _Automatic:
    """`splitting.solve` in the shape of a solver."""

    _method_name = "solve"
    last_result: Result | None = None

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def solve(self, **options: Any) -> Result:
        try:
            return solve(self.problem, **options)
        except KeyboardInterrupt as interrupt:
            self.last_result = getattr(interrupt, "result", None)
            raise


_Solver: TypeAlias = Algorithm | _Automatic


class _Entry:
    """One of `methods`, which error messages call `where`, and what became of it."""

    def __init__(self, problem: Problem, method: Any, where: str) -> None:
        _check_method(problem, method, where)
        self.problem, self.method, self.where = problem, method, where
        self.name = _name(method)
        self.outcome: _Timed | ValueError | None = None

    def warm_up(self, limits: Limits, start: Any) -> None:
        with warnings.catch_warnings(action="ignore"):  # the timed run gives them again
            if (solver := self._build()) is None:
                self.name = self.name or getattr(self.method, "__name__", "").strip("<>")
                return
            self.name = self.name or (
                solver._method_name() if isinstance(solver, Algorithm) else "solve"
            )
            if (spare := _spare(solver) if solver is self.method else solver) is None:
                return
            options: dict[str, Any] = {"start": start, "time_limit": limits.seconds}
            with self._blamed():
                spare.solve(tol=0.0, max_iter=min(limits.max_iter, WARM_UP_STEPS), **options)
                # The full stopping test runs only once the residual is below the tolerance.
                spare.solve(tol=1.0, max_iter=min(limits.max_iter, 1), **options)

    def run(self, limits: Limits, start: Any, progress: bool) -> None:
        began = time.perf_counter()
        if self.outcome is not None or (solver := self._build()) is None:
            return
        setup, earlier = time.perf_counter() - began, solver.last_result

        def record(result: Result) -> None:
            note = "set-up not timed" if solver is self.method else ""
            self.outcome = _Timed(result, setup, time.perf_counter() - began, note)

        with self._blamed(), _held_warnings() as held:
            try:
                result = solver.solve(
                    tol=limits.tol,
                    max_iter=limits.max_iter,
                    start=start,
                    time_limit=max(limits.seconds - setup, 0.0),
                    progress=progress,
                )
            except KeyboardInterrupt:
                if solver.last_result is not None and solver.last_result is not earlier:
                    record(solver.last_result)
                raise
            record(result)
            if result.status != Status.converged:
                _drop_own_warning(held)

    def _build(self) -> _Solver | None:
        """The solver, or None if the method refuses."""
        if isinstance(self.method, Algorithm):
            return self.method
        if self.method is solve:
            return _Automatic(self.problem)
        try:
            with self._blamed():
                solver = self.method(self.problem)
        except ValueError as refusal:
            self.outcome = refusal
            return None
        if not isinstance(solver, Algorithm):
            raise TypeError(f"{self.where} must return a solver, got {type(solver).__name__}")
        if as_given(solver.problem) is not as_given(self.problem):
            raise ValueError(f"{self.where} returned a solver of another problem")
        return solver

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            error.add_note(f"This came from {self.where}.")
            raise


def _entries(problem: Problem, methods: Any) -> list[_Entry]:
    if isinstance(methods, str) or not isinstance(methods, Iterable):
        raise TypeError(f"methods must be a list of methods or a mapping to them, got {methods!r}")
    pairs = methods.items() if isinstance(methods, Mapping) else enumerate(methods)
    entries = [_Entry(problem, method, f"methods[{key!r}]") for key, method in pairs]
    if not entries:
        raise ValueError("methods is empty")
    return entries


def _check_method(problem: Problem, method: Any, where: str) -> None:
    if isinstance(method, Algorithm):
        if as_given(method.problem) is not as_given(problem):
            raise ValueError(f"{where} is a solver of another problem")
        return
    if isinstance(method, functools.partial) and method.func is solve:
        raise TypeError(f"{where} must be splitting.solve itself; give its arguments to compare")
    if not callable(method) or (isinstance(method, type) and not issubclass(method, Algorithm)):
        raise TypeError(
            f"{where} must be an Algorithm class, a callable problem -> solver, a solver or "
            f"splitting.solve, got {method!r}"
        )
    try:
        inspect.signature(method).bind(problem)
    except (TypeError, ValueError) as error:
        reason = error.__cause__ or error  # a partial's wrong keyword is in the cause
        raise TypeError(f"{where} cannot be called with the problem alone: {reason}") from None


def _spare(solver: _Solver) -> _Solver | None:
    """A copy on the same problem, since a solver may keep state. None if it cannot be copied."""
    problem = solver.problem
    blocks = [problem.y, problem.z, *problem.y_blocks, *problem.z_blocks]
    shared = [problem, *blocks, *(part for block in blocks for part in vars(block).values())]
    try:
        return copy.deepcopy(solver, {id(part): part for part in shared})
    except Exception:  # an open file, a lock or a foreign factorisation, each with its own error
        return None


_UNCONVERGED = "the solve did not converge"


@contextmanager
def _held_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Hold warnings in a list, and at the end give those that are still in it."""
    held: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as held:
            warnings.filterwarnings("always", _UNCONVERGED, ConvergenceWarning)
            yield held
    finally:
        seen: dict[Any, Any] = {}
        for w in held:
            warnings.warn_explicit(w.message, w.category, w.filename, w.lineno, registry=seen)


def _drop_own_warning(held: list[warnings.WarningMessage]) -> None:
    """Its row says as much. Earlier ones in the same words are from solves within a step."""
    alike = [w for w in held if str(w.message).startswith(_UNCONVERGED)]
    if alike:
        held.remove(alike[-1])


def _name(method: Any) -> str:
    """Empty if only the solver that the method builds can tell."""
    if isinstance(method, Algorithm):
        return method._method_name()
    if isinstance(method, functools.partial):
        keywords = ", ".join(f"{key}={_brief(value)}" for key, value in method.keywords.items())
        name = getattr(method.func, "__name__", type(method.func).__name__)
        return f"{name}({keywords})" if keywords else name
    return method.__name__ if isinstance(method, type) else ""


def _brief(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:g}"
    if isinstance(value, numbers.Number | str | None):
        return str(value)
    return getattr(value, "__name__", type(value).__name__)


def _comparison(entries: list[_Entry], names: list[Any] | None) -> Comparison:
    names = names or _unique(entry.name or entry.where for entry in entries)
    pairs = zip(names, entries, strict=True)
    return Comparison({name: entry.outcome for name, entry in pairs if entry.outcome is not None})


def _unique(names: Iterable[str]) -> list[str]:
    taken: list[str] = []
    for name in names:
        choices = itertools.chain([name], (f"{name} #{k}" for k in itertools.count(2)))
        taken.append(next(choice for choice in choices if choice not in taken))
    return taken
