"""A concrete problem on which a claim fails, when it has no certificate.

The dual of the certificate's program only proposes problems. The real step is always the judge.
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
from splitting.verify.proof.guards.guard import Guard
from splitting.verify.proof.lemma import Lemma
from splitting.verify.proof.refuting.scalar_settings import flat_settings, plainest
from splitting.verify.proof.refuting.interpolation import Interpolation, blank
from splitting.verify.proof.refuting.worst_case import witnesses
from splitting.verify.proof.trace.cases import in_each_case
from splitting.verify.proof.trace.record import Record
from splitting.verify.proof.trace.setting import Setting
from splitting.verify.proof.trace.signals import Signal
from splitting.verify.proof.trace.tracing import Window
from splitting.verify.search import falsify
from splitting.verify.trial import Maker

FEW_DIGITS, ALL_DIGITS = (1, 2, 3, 5), 8


def counterexample(make_solver: Maker, claim: Claim, family: Family) -> Counterexample | None:
    """The dual is quicker and sharper, but only the falsifier has real operators and a c."""
    return (
        constructed(make_solver, claim, family, claim.first)
        or constructed(make_solver, claim, family, claim.first + 1)
        or _falsified(make_solver, claim, family)
        or constructed(make_solver, claim, family, claim.first + 4)
    )


def constructed(make_solver: Maker, claim: Claim, family: Family, k: int) -> Counterexample | None:
    """A failure that is built from the worst case of step k."""
    for setting in flat_settings(family, _usual_sigma(make_solver, family)):
        for proposal in _proposals(make_solver, claim, setting, k):
            if found := _confirmed(make_solver, claim, proposal):
                return found
    return None


def _usual_sigma(make_solver: Maker, family: Family) -> float:
    try:
        return make_solver(blank(plainest(family))).sigma
    except Exception:  # it may take only other problems of the family
        return 1.0


def _proposals(make_solver: Maker, claim: Claim, setting: Setting, k: int) -> list[Interpolation]:
    try:
        cases = in_each_case(setting, lambda case: [*_worst_cases(make_solver, claim, case, k)])
    except (Signal, Exception):  # a user's code may raise anything, and other settings remain
        return []
    proposals = (proposal for case in cases for proposal in case)
    return sorted(proposals, key=lambda proposal: proposal.witness.dimension)


def _worst_cases(
    make_solver: Maker, claim: Claim, setting: Setting, k: int
) -> Iterator[Interpolation]:
    sigma = make_solver(blank(setting)).sigma
    lemma = Lemma(claim, Guard(partial(_at_sigma, make_solver, sigma)), setting)
    run, _, statements = lemma.statements(Window(0, k + 1))
    origins = run.record.origins.items()
    starts = {origin.side: name for name, origin in origins if origin.kind == "start"}
    for statement in statements:
        units = _units(run.record, list(statement.spaces), sigma)
        for witness in witnesses(statement, units, sigma):
            yield Interpolation(setting, statement.functions, starts, witness, sigma, ALL_DIGITS)


def _at_sigma(make_solver: Maker, sigma: float, problem: Problem) -> Algorithm:
    """All problems of a flat setting get the same automatic σ, so it need not stay a symbol."""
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


def _confirmed(make_solver: Maker, claim: Claim, proposal: Interpolation) -> Counterexample | None:
    """The real step's failure on the proposal, with as few digits as keep it."""

    def failure(digits: int) -> Counterexample | None:
        case = replace(proposal, digits=digits).planted()
        return _falsified(make_solver, claim, st.just(case))

    if (found := failure(ALL_DIGITS)) is None:
        return None
    return next(filter(None, map(failure, FEW_DIGITS)), found)


def _falsified(make_solver: Maker, claim: Claim, problems: object) -> Counterexample | None:
    with suppress(ValueError):  # the solver may refuse every problem
        return falsify(make_solver, claim, problems)
    return None
