"""Search for a problem and a start on which a claim fails."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterable
from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import Any

import hypothesis
import numpy as np
from hypothesis import strategies as st

from splitting import _checks
from splitting._budget import until
from splitting._warnings import collected, warn
from splitting.algorithms.core.purity import ImpureStepWarning
from splitting.problem import Problem
from splitting.verify import engine
from splitting.verify.claims import Claim, Row
from splitting.verify.families import Family, TwoBlock, family_of
from splitting.verify.findings import Counterexample, Survey
from splitting.verify.report import Report, listed
from splitting.verify.script.writer import reproduction
from splitting.verify.strategies import Planted
from splitting.verify.trajectory import kkt_point
from splitting.verify.trial import Refused, SolverFactory, Trial

type Cases = st.SearchStrategy[Planted | Problem]
type Examples = st.SearchStrategy[tuple[Planted | Problem, SolverFactory]]
type Problems = Family | Cases | Iterable[Planted | Problem]

SHRINK_LIMIT = 400  # tries at a smaller counterexample: a count, unlike a time, is repeatable
DRAWN_BUDGET = 3_000  # inner iterations for a drawn example, which another can replace
GIVEN_BUDGET = 1_000_000  # for one that the user gave, which none can
FREE_REFUSALS = 20  # a strategy is given up after so many, plus four for each example asked of it
RERUN_TOL = 1e-6  # a second run agrees this closely unless the method is random


def falsify(
    make_solver: SolverFactory | st.SearchStrategy[SolverFactory],
    claims: Claim | Iterable[Claim] | None = None,
    problems: Problems | None = None,
    max_examples: int = 200,
    seed: int = 0,
    time_limit: float | None = None,
    progress: bool = False,
) -> Counterexample | None:
    """Search for a small problem and start on which a claim fails.

    The search draws problems and starts, runs 12 steps on each, steers toward small slack, and
    shrinks the first failure. It leaves no files, and may be called inside a hypothesis test.

    Parameters
    ----------
    make_solver : callable or strategy of callables
        `make_solver(problem)` returns the solver to test. The class of a method will do.
    claims : Claim or iterable of Claim, optional
        The default is that of `certify`.
    problems : family, strategy or list, optional
        A family such as `Composite()`, or a strategy or list of problems or `Planted` cases. The
        default is the family of a built-in method, and `TwoBlock()` for any other.
    max_examples : int, default 200
        How many examples to check.
    seed : int, default 0
        The seed of the search. `random` and `np.random` are also seeded with it for each example.
    time_limit : float, optional
        After so many seconds, return the best counterexample so far, or warn and return None. The
        time is read between steps and between inner iterations.
    progress : bool, default False
        Whether to show a progress bar.

    Returns
    -------
    Counterexample or None
        None means only that no failure was drawn. `survey` also says how much was checked.

    Raises
    ------
    ValueError
        If no example was checked.

    Notes
    -----
    An example is refused, and does not count, if `make_solver` raises `ValueError`, if an inner
    solve stops short, or if the run takes over 3,000 inner iterations (10⁶ on a problem that you
    give). A claim that needs more than that is skipped on that example.

    With one version of hypothesis, a seed always gives the same result, with two exceptions.
    Hypothesis mixes the constants of your loaded modules into floats, text and integers from 100
    up, so a strategy of your own that draws those depends on what is imported. It also stops
    shrinking after five minutes, which may leave a very slow method a larger counterexample.

    Hypothesis reads those constants once in a process, from every module outside `site-packages`.
    So if this library runs from a checkout, the first search takes about a second longer.

    Searches in several threads take turns, since each seeds the global random generators and then
    puts their states back.

    Examples
    --------
    >>> from splitting import ADMM, verify
    >>> found = verify.falsify(
    ...     lambda problem: ADMM(problem, 1.0, tau=2.1, check=False), verify.Convergence()
    ... )
    >>> found.row.note
    'the iterates blow up'
    """
    found = survey(make_solver, claims, problems, max_examples, seed, time_limit, progress)
    if found.timed_out and found.counterexample is None:
        warn(
            f"time ran out with {found.checked} of {max_examples} examples checked; none failed, "
            "but the search is not complete"
        )
    return found.counterexample


def survey(
    make_solver: SolverFactory | st.SearchStrategy[SolverFactory],
    claims: Claim | Iterable[Claim] | None = None,
    problems: Problems | None = None,
    max_examples: int = 200,
    seed: int = 0,
    time_limit: float | None = None,
    progress: bool = False,
) -> Survey:
    """Run the search of `falsify`, and report on every claim, whether or not one fails.

    Parameters
    ----------
    make_solver, claims, problems, max_examples, seed, time_limit, progress : as for `falsify`
        There is no warning if time runs out, since the result says so.

    Returns
    -------
    Survey
        Each claim at its worst, the counts of examples, and any counterexample.

    Examples
    --------
    >>> from splitting import ADMM, verify
    >>> found = verify.survey(ADMM, verify.Proposition31(), max_examples=8)
    >>> found.checked, found.report.ok, found.counterexample
    (8, True, None)
    """
    deadline = time.perf_counter() + _checks.seconds(time_limit, "time_limit")
    max_examples = _checks.count(max_examples, "max_examples")
    seed = _checks.count(seed, "seed", 0)
    if not (callable(make_solver) or isinstance(make_solver, st.SearchStrategy)):
        raise TypeError(f"make_solver must map a Problem to a solver, got {make_solver!r}")
    makers = make_solver if isinstance(make_solver, st.SearchStrategy) else st.just(make_solver)
    budget = GIVEN_BUDGET if isinstance(problems, Iterable) else DRAWN_BUDGET
    falsifier = _Falsifier(listed(claims), seed, deadline, budget)
    try:
        with collected() as caught:  # or each example would repeat them
            with until(deadline):
                kinds = [st.tuples(cases, makers) for cases in _strategies(problems, makers)]
                falsifier.search(kinds, max_examples, progress)
                falsifier.timed_out = False
            return falsifier.outcome()
    finally:
        _warn_once(caught)


def _strategies(problems: Problems | None, makers: st.SearchStrategy[SolverFactory]) -> list[Cases]:
    """Strategies that each get an equal share, since hypothesis lingers near what it has drawn."""
    if problems is None:
        simplest: list[SolverFactory] = []
        engine.explore(simplest.append, makers, count=1, seed=0)
        problems = family_of(simplest[0]) if simplest else TwoBlock()
    if isinstance(problems, Family):
        return [*problems.strategies()]
    if isinstance(problems, type) and issubclass(problems, Family):
        raise TypeError(f"problems must be a family, not its class: write {problems.__name__}()")
    if isinstance(problems, st.SearchStrategy):
        return [problems]
    cases = list(problems) if isinstance(problems, Iterable) else []
    if not cases or not all(isinstance(case, Planted | Problem) for case in cases):
        raise TypeError(
            "problems must be a family such as verify.Composite(), a strategy, or a nonempty list "
            f"of problems; got {problems!r}"
        )
    return [engine.sampled_from(cases)]


class _Falsifier:
    """One search: it judges the examples that hypothesis draws, and keeps what they show."""

    def __init__(self, claims: list[Claim] | None, seed: int, deadline: float, budget: int) -> None:
        self.claims, self.seed, self.deadline, self.budget = claims, seed, deadline, budget
        self.rows: dict[tuple[int, str], list[Row]] = defaultdict(list)  # by place and name
        self.refusals: Counter[str] = Counter()
        self.smallest: Trial | None = None  # of those that failed
        self.checked = self.max_refusals = self.shrinks = 0
        self.timed_out = True  # until the search has ended

    def search(self, kinds: list[Examples], total: int, progress: bool) -> None:
        def test(example: tuple[Planted | Problem, SolverFactory]) -> None:
            try:
                self._examine(*example)
            finally:
                if bar is not None:
                    if self.shrinks:
                        bar.set_postfix_str(f"refuted; shrinking, try {self.shrinks}", False)
                    bar.update(self.checked - bar.n)

        with _progress_bar(total) if progress else nullcontext() as bar:
            for done, kind in enumerate(kinds):
                share = (total - self.checked) // (len(kinds) - done)
                if share > 0 and self.smallest is None:
                    self.max_refusals = self.refusals.total() + FREE_REFUSALS + 4 * share
                    engine.explore(test, kind, share, self.seed)

    def _examine(self, case: Planted | Problem, make: SolverFactory) -> None:
        """Try one example. After a failure, only the claim that failed is checked."""
        failure = self.smallest and self.smallest.failure
        self.shrinks += failure is not None
        if self.shrinks > SHRINK_LIMIT or self.refusals.total() > self.max_refusals:
            raise engine.StopSearch
        claims = [failure[0]] if failure else self.claims
        budget = GIVEN_BUDGET if isinstance(case, Problem) else self.budget
        try:
            trial = Trial(self._planted(case), make, claims, budget, self.seed)
        except Refused as refusal:
            self.refusals[str(refusal)] += failure is None
            hypothesis.reject()
        if failure is None:
            self.checked += 1
            for place, row in enumerate(trial.rows):
                self.rows[place, row.name].append(row)
        if trial.failure is not None:
            if self.smallest is None or trial.size <= self.smallest.size:
                self.smallest = trial
            raise engine.ExampleFailed
        for place, row in enumerate(trial.rows):
            hypothesis.target(-row.margin, label=f"{place} {row.name}")

    def _planted(self, case: Planted | Problem) -> Planted:
        if isinstance(case, Planted):
            return case
        if not isinstance(case, Problem):
            raise TypeError(f"problems must draw Planted cases or problems, got {case!r}")
        return Planted(case, kkt_point(case), case.point())

    def outcome(self) -> Survey:
        if not self.checked:
            causes = ["time_limit ran out first"] * self.timed_out
            causes += [f"{n} refused because: {why}" for why, n in self.refusals.most_common(1)]
            raise ValueError(f"no example was checked; {'; '.join(causes) or 'none was drawn'}")
        report = Report(tuple(map(_worst, self.rows.values())))
        found = self._counterexample()
        return Survey(report, self.checked, self.refusals.total(), found, self.timed_out)

    def _counterexample(self) -> Counterexample | None:
        if (trial := self.smallest) is None or trial.failure is None:
            return None
        claim, row = trial.failure
        repeats = self._repeats(trial, claim, row)
        case = trial.case
        failure = case.problem, case.solution, case.start, trial.solver, claim, row
        return Counterexample(*failure, self.checked, reproduction(trial, claim), repeats)

    def _repeats(self, trial: Trial, claim: Claim, row: Row) -> bool | None:
        """Whether a second run fails in the same way, or None if time runs out."""
        rows: list[Row] = []

        def again(_: None) -> None:
            with suppress(Refused):
                rows.extend(replace(trial, claims=[claim]).rows)  # which runs the trial anew

        with until(self.deadline):
            engine.explore(again, st.none(), count=1, seed=0)
            lefts = [new.left for new in rows if not new.ok and new.step == row.step]
            return bool(np.isclose(lefts, row.left, rtol=RERUN_TOL, atol=0, equal_nan=True).any())
        self.timed_out = True
        return None


def _worst(rows: list[Row]) -> Row:
    """One claim at its worst, given its row on each example."""
    if not (checked := [row for row in rows if row.step is not None]):
        return rows[0]
    return replace(min(checked, key=lambda row: row.margin), note=f"{len(checked)} examples")


def _warn_once(caught: list[Warning]) -> None:
    impure = [warning for warning in caught if isinstance(warning, ImpureStepWarning)]
    others = {str(w): w for w in caught if not isinstance(w, ImpureStepWarning)}
    for warning in (*impure[:1], *others.values()):
        warn(str(warning), type(warning))


def _progress_bar(total: int) -> Any:
    from tqdm.auto import tqdm  # only on request: in a notebook, the import itself may warn

    return tqdm(total=total, desc="falsify", unit="example", miniters=0)
