"""`compare`: several methods on one problem, as a table and a picture."""

from __future__ import annotations  # or `inspect.signature` would need the heavy imports

import copy
import functools
import importlib
import inspect
import itertools
import math
import numbers
import time
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

from splitting import _table
from splitting._budget import until
from splitting._warnings import ConvergenceWarning, collected, filtered, warn
from splitting.algorithms import Algorithm, Result, Status, solve
from splitting.algorithms.core.driver import Driver, Limits, result_on_interrupt
from splitting.algorithms.core.estimates import as_given
from splitting.algorithms.core.stepping import method_name
from splitting.problem import PointLike, Problem, all_blocks, require_problem

if TYPE_CHECKING:
    from splitting.experiments.figure import Axes, Figure

type Method = Algorithm | Callable[[Problem], Algorithm | Result]

WARM_UP_STEPS = 3  # enough to compile all that a step calls, also in a method with memory
UNCONVERGED_MESSAGE = "the solve did not converge"  # how the driver's warning begins


def compare(
    problem: Problem,
    methods: Iterable[Method] | Mapping[Any, Method],
    tol: float = 1e-6,
    max_iter: int = 50_000,
    start: PointLike | None = None,
    time_limit: float | None = None,
    progress: bool = False,
) -> Comparison:
    """Solve one problem by several methods, and time each.

    Parameters
    ----------
    problem : Problem
        The problem that every method solves.
    methods : iterable or mapping
        The methods, or a mapping from their names to them. Each is an `Algorithm` class, a callable
        that takes the problem and returns a solver, a solver of this problem, or `splitting.solve`.
    tol : float
        The accuracy at which a method stops, as in `Algorithm.solve`.
    max_iter : int
        The most iterations of each method.
    start : Iterate, Result or array_like, optional
        The point from which every method starts.
    time_limit : float, optional
        The most seconds for each method, its set-up included.
    progress : bool
        Whether to show a progress bar for each method.

    Returns
    -------
    Comparison
        A mapping from names to results, which prints as a table.

    Raises
    ------
    ValueError
        If every method refuses the problem. A method refuses by raising `ValueError` in its set-up,
        and its row of the table then says why.
    KeyboardInterrupt
        After Ctrl-C. The exception's `result` is the comparison so far.

    Notes
    -----
    All methods first take a few untimed steps, so that none pays for compiling or for what the
    problem caches. Then each is built afresh and solved, and both count towards its seconds. A
    ready-made solver warms up as a copy, and its set-up is not timed. A method's warm-up is held to
    `time_limit` too, so the method may take up to twice that in all.

    A method that does not converge gives no warning, since the table shows its status.

    Examples
    --------
    >>> from functools import partial
    >>> from splitting import ADMM, Block, Problem, compare, prox
    >>> problem = Problem(Block([[1.0]], prox=prox.L1()), Block([[2.0]], prox=prox.L1()), [1.0])
    >>> runs = compare(problem, [ADMM, partial(ADMM, sigma=10.0)])
    >>> list(runs)
    ['ADMM', 'ADMM(sigma=10)']
    >>> print(runs["ADMM"].status)
    converged
    """
    require_problem(problem)
    limits = Limits.checked(tol, max_iter, None, time_limit)
    problem.point(start, "start")  # only a check: a method may want more of a Result than its point
    entries = _entries(problem, methods)
    names = list(methods) if isinstance(methods, Mapping) else None
    if progress:
        importlib.import_module("tqdm.auto")  # or the first method would pay for it
    with result_on_interrupt(lambda: _comparison(entries, names), "The comparison so far"):
        for entry in entries:
            with until(time.perf_counter() + limits.seconds):
                entry.warm_up(limits, start)
        for entry in entries:
            entry.run(limits, start, progress)
    comparison = _comparison(entries, names)
    if not comparison:
        reasons = "".join(f"\n  {name}: {error}" for name, error in comparison.refused.items())
        raise ValueError(f"every one of methods refused the problem:{reasons}")
    return comparison


class _TimedRun(NamedTuple):
    """A run and its seconds, of which the first `setup` went into building the solver."""

    result: Result
    setup: float
    seconds: float
    note: str


class Comparison(Mapping[Any, Result]):
    """The `Result` of each method that ran, by name, as `compare` returns it.

    It is a read-only mapping. Print it, or show it in a notebook, for a table of each method's
    status, iterations, seconds, objective and residual.

    Parameters
    ----------
    rows : mapping
        Each method's timed run, or its refusal. Only `compare` makes these.
    """

    def __init__(self, rows: Mapping[Hashable, _TimedRun | ValueError]) -> None:
        self._rows = dict(rows)
        self._runs = {name: row for name, row in rows.items() if isinstance(row, _TimedRun)}

    def __getitem__(self, name: Hashable) -> Result:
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

    def plot(self, axes: Sequence[Axes] | None = None, title: str = "") -> Figure:
        """Plot each method's residual against its iterations, and against its seconds.

        A curve ends in a dot if its method converged, and in a cross if not.

        Parameters
        ----------
        axes : pair of matplotlib.axes.Axes, optional
            Where to draw the two panels. By default, on a new figure.
        title : str
            The title of the figure, or of the first of `axes`.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that was drawn on.
        """
        from splitting.experiments.figure import side_by_side  # it loads matplotlib

        setups = {name: run.setup for name, run in self._runs.items()}
        return side_by_side(self, setups, axes, title)

    def _cells(self) -> list[list[str]]:
        heading = ["method", "status", "iterations", "seconds", "objective", "residual", "note"]
        body = [[str(name), *_cells_of(row)] for name, row in self._rows.items()]
        has_notes = any(line[-1] for line in body)
        return [line if has_notes else line[:-1] for line in (heading, *body)]

    def __repr__(self) -> str:
        cells = self._cells()
        return _table.as_text(cells, "<<>>>><"[: len(cells[0])])

    def _repr_html_(self) -> str:
        return _table.as_html(self._cells())


def _cells_of(row: _TimedRun | ValueError) -> list[str]:
    if isinstance(row, ValueError):
        return ["refused", "", "", "", "", " ".join(str(row).split())]
    result = row.result
    objective = "" if math.isnan(result.objective) else f"{result.objective:#.10g}"
    figures = f"{row.seconds:.4f}", objective, f"{result.residual:.2e}"
    return [str(result.status), str(result.iterations), *figures, row.note]


class _SolveAdapter:
    """`splitting.solve` in the shape of a solver."""

    last_result: Result | None = None

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def solve(self, **options: Any) -> Result:
        try:
            return solve(self.problem, **options)
        except KeyboardInterrupt as interrupt:
            self.last_result = getattr(interrupt, "result", None)
            raise


type _Solver = Algorithm | _SolveAdapter


class _Entry:
    """One of `methods`, which error messages call `where`, and what became of it."""

    def __init__(self, problem: Problem, method: Method, where: str) -> None:
        _check_method(problem, method, where)
        self.problem, self.method, self.where = problem, method, where
        self.name = _name(method)
        self.outcome: _TimedRun | ValueError | None = None

    def warm_up(self, limits: Limits, start: PointLike | None) -> None:
        """Take a few untimed steps."""
        with filtered("ignore"):  # the timed run gives them again
            if (solver := self._build()) is None:
                return
            if solver is self.method and (solver := _copy(solver)) is None:
                return
            run = functools.partial(solver.solve, start=start, time_limit=limits.seconds)
            with self._named_in_errors():
                run(tol=0.0, max_iter=min(limits.max_iter, WARM_UP_STEPS))
                # The full stopping test runs only once the residual is below the tolerance.
                run(tol=1.0, max_iter=min(limits.max_iter, 1))

    def run(self, limits: Limits, start: PointLike | None, progress: bool) -> None:
        """Build the solver and solve, on the clock."""
        if self.outcome is not None:
            return
        # This driver takes no steps. It holds the set-up to the time limit.
        driver = Driver(self.problem, self.problem.point(start), limits, self.name, progress=False)
        solver, began = None, time.perf_counter()
        with driver.in_time():
            solver = self._build()
        setup = time.perf_counter() - began
        if driver.status == Status.time_limit:
            self.outcome = _TimedRun(driver.result(self.name), setup, setup, "still in its set-up")
        if solver is None:
            return
        seconds_left = max(limits.seconds - setup, 0.0)
        run = functools.partial(solver.solve, start=start, progress=progress)
        earlier = solver.last_result

        def record(result: Result) -> None:
            note = "set-up not timed" if solver is self.method else ""
            self.outcome = _TimedRun(result, setup, time.perf_counter() - began, note)

        with self._named_in_errors(), _held_warnings() as held:
            try:
                result = run(tol=limits.tol, max_iter=limits.max_iter, time_limit=seconds_left)
            except KeyboardInterrupt:
                if solver.last_result is not None and solver.last_result is not earlier:
                    record(solver.last_result)
                raise
            record(result)
            # Its row gives the status. Earlier such warnings are from solves within a step.
            unconverged = [w for w in held if str(w).startswith(UNCONVERGED_MESSAGE)]
            if unconverged and result.status != Status.converged:
                held.remove(unconverged[-1])

    def _build(self) -> _Solver | None:
        """The solver, or None if the method refuses. Either way the method's name is learnt."""
        if isinstance(self.method, Algorithm):
            return self.method
        if self.method is solve:
            return _SolveAdapter(self.problem)
        try:
            with self._named_in_errors():
                solver = self.method(self.problem)
        except ValueError as refusal:
            self.name = self.name or getattr(self.method, "__name__", "").strip("<>")
            self.outcome = refusal
            return None
        if not isinstance(solver, Algorithm):
            raise TypeError(f"{self.where} must return a solver, got {type(solver).__name__}")
        if as_given(solver.problem) is not as_given(self.problem):
            raise ValueError(f"{self.where} returned a solver of another problem")
        self.name = self.name or _name(solver)
        return solver

    @contextmanager
    def _named_in_errors(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            error.add_note(f"This came from {self.where}.")
            raise


def _entries(problem: Problem, methods: object) -> list[_Entry]:
    if isinstance(methods, str) or not isinstance(methods, Iterable):
        raise TypeError(f"methods must be a list of methods or a mapping to them, got {methods!r}")
    pairs = methods.items() if isinstance(methods, Mapping) else enumerate(methods)
    entries = [_Entry(problem, method, f"methods[{key!r}]") for key, method in pairs]
    if not entries:
        raise ValueError("methods is empty")
    return entries


def _check_method(problem: Problem, method: object, where: str) -> None:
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


def _copy(solver: _Solver) -> _Solver | None:
    """A copy on the same problem, since a solver may keep state. None if it cannot be copied."""
    problem = solver.problem
    blocks = [problem.y, problem.z, *all_blocks(problem)]
    shared = [problem, *blocks, *(part for block in blocks for part in vars(block).values())]
    try:
        return copy.deepcopy(solver, {id(part): part for part in shared})
    except Exception:  # an open file, a lock or a foreign factorisation, each with its own error
        return None


@contextmanager
def _held_warnings() -> Iterator[list[Warning]]:
    """Hold convergence warnings in a list, and at the end give each that is still in it once."""
    held: list[Warning] = []
    try:
        with collected(ConvergenceWarning) as held:
            yield held
    finally:
        for message, category in dict.fromkeys((str(w), type(w)) for w in held):
            warn(message, category)


def _name(method: Method | _Solver) -> str:
    """Empty if only the solver that the method builds can tell."""
    if isinstance(method, Algorithm):
        return method_name(method)
    if isinstance(method, functools.partial):
        keywords = ", ".join(f"{key}={_brief(value)}" for key, value in method.keywords.items())
        name = getattr(method.func, "__name__", type(method.func).__name__)
        return f"{name}({keywords})" if keywords else name
    return method.__name__ if isinstance(method, type) or method is solve else ""


def _brief(value: object) -> str:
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
