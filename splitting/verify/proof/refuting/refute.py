"""A concrete problem on which a claim fails, when it has no certificate.

The performance estimation problem only proposes problems. The real step is always the judge.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

from hypothesis import strategies as st

from splitting.algorithms import Algorithm
from splitting.problem import Problem
from splitting.verify.claims import Claim
from splitting.verify.families import Family
from splitting.verify.findings import Counterexample
from splitting.verify.proof.lemma import stated
from splitting.verify.proof.refuting.interpolation import Interpolant, probe_problem
from splitting.verify.proof.refuting.scalar_settings import scalar_settings, simplest_setting
from splitting.verify.proof.refuting.worst_case import worst_cases
from splitting.verify.proof.trace.cases import Tracer, in_each_case
from splitting.verify.proof.trace.record import Record
from splitting.verify.proof.trace.setting import Setting
from splitting.verify.proof.trace.signals import Signal
from splitting.verify.proof.trace.tracing import Window
from splitting.verify.search import falsify
from splitting.verify.strategies import Planted
from splitting.verify.trial import SolverFactory

LATE_FAILURE_STEP = 4  # tried last: a momentum needs steps to build up, but the program is larger
WORST_CASE_DIGITS = 8  # about as many as the solver gets right
READABLE_DIGITS = (1, 2, 3, 5)  # tried in turn, so that the counterexample's script is short


def counterexample(
    make_solver: SolverFactory, claim: Claim, family: Family
) -> Counterexample | None:
    """The worst case is quicker and sharper, but only the falsifier has real operators and a c."""
    return (
        constructed(make_solver, claim, family, claim.first)
        or constructed(make_solver, claim, family, claim.first + 1)
        or _falsified(make_solver, claim, family)
        or constructed(make_solver, claim, family, claim.first + LATE_FAILURE_STEP)
    )


def constructed(
    make_solver: SolverFactory, claim: Claim, family: Family, k: int
) -> Counterexample | None:
    """A failure that is built from the worst case of step k."""
    for setting in scalar_settings(family, _usual_sigma(make_solver, family)):
        for proposal in _proposals(make_solver, claim, setting, k):
            if found := _confirmed(make_solver, claim, proposal):
                return found
    return None


def _usual_sigma(make_solver: SolverFactory, family: Family) -> float:
    try:
        return make_solver(probe_problem(simplest_setting(family))).sigma
    except Exception:  # it may take only other problems of the family
        return 1.0


def _proposals(
    make_solver: SolverFactory, claim: Claim, setting: Setting, k: int
) -> list[Interpolant]:
    try:
        cases = in_each_case(setting, lambda case: [*_interpolated(make_solver, claim, case, k)])
    except (Signal, Exception):  # a user's code may raise anything, and other settings remain
        return []
    proposals = (proposal for case in cases for proposal in case)
    return sorted(proposals, key=lambda proposal: proposal.worst.dimension)


def _interpolated(
    make_solver: SolverFactory, claim: Claim, setting: Setting, k: int
) -> Iterator[Interpolant]:
    sigma = make_solver(probe_problem(setting)).sigma
    run = Tracer(partial(_at_sigma, make_solver, sigma), setting).trace(Window(0, k + 1))
    _, statements = stated(claim, run)
    origins = run.record.origins.items()
    starts = {origin.side: name for name, origin in origins if origin.kind == "start"}
    for statement in statements:
        units = _units(run.record, list(statement.spaces), sigma)
        for worst in worst_cases(statement, units, sigma):
            yield Interpolant(setting, statement.functions, starts, worst, sigma)


def _at_sigma(make_solver: SolverFactory, sigma: float, problem: Problem) -> Algorithm:
    """All problems of a scalar setting get the same automatic σ, so it need not stay a symbol."""
    solver = make_solver(problem)
    return solver.with_sigma(sigma) if solver.adaptive else solver


def _units(record: Record, names: list[str], sigma: float) -> dict[str, float]:
    """The size of each base vector that is free, once the solution is put at zero."""
    units = {}
    for name, own in zip(names, record.spaces, strict=True):
        kind, side, _ = record.origins[own]
        if kind not in ("solution", "tangent"):
            units[name] = sigma if kind == "subgradient" or side == "x" else 1.0
    return units


def _confirmed(
    make_solver: SolverFactory, claim: Claim, proposal: Interpolant
) -> Counterexample | None:
    """The real step's failure on the proposal, with as few digits as keep it."""

    def failure(digits: int) -> Counterexample | None:
        return _falsified(make_solver, claim, st.just(replace(proposal, digits=digits).planted()))

    if (found := failure(WORST_CASE_DIGITS)) is None:
        return None
    return next(filter(None, map(failure, READABLE_DIGITS)), found)


def _falsified(
    make_solver: SolverFactory, claim: Claim, problems: Family | st.SearchStrategy[Planted]
) -> Counterexample | None:
    with suppress(ValueError):  # the solver may refuse every problem
        return falsify(make_solver, claim, problems)
    return None
