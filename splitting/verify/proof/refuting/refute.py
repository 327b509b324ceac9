"""A concrete problem on which a claim fails, when it has no certificate.

The performance estimation problem only proposes problems. The real step is always the judge.
"""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

import numpy as np
from hypothesis import strategies as st

from splitting.algorithms import Algorithm
from splitting.problem import Problem
from splitting.verify.claims import Claim
from splitting.verify.classes import Convex
from splitting.verify.families import Family, TwoBlock
from splitting.verify.families.declarations import Coupling, Declarations
from splitting.verify.findings import Counterexample
from splitting.verify.proof.algebra import ONE
from splitting.verify.proof.lemma import stated
from splitting.verify.proof.refuting.interpolation import Interpolant, linear_problem, probe_problem
from splitting.verify.proof.refuting.spectral import LinearStep
from splitting.verify.proof.refuting.worst_case import worst_cases
from splitting.verify.proof.trace.cases import Tracer, in_each_case
from splitting.verify.proof.trace.record import Record
from splitting.verify.proof.trace.setting import Setting
from splitting.verify.proof.trace.signals import Signal
from splitting.verify.proof.trace.tracing import Window
from splitting.verify.proof.units import logarithm, order_of
from splitting.verify.rationals import rational
from splitting.verify.search import falsify
from splitting.verify.strategies import Planted
from splitting.verify.trial import SolverFactory

LATE_FAILURE_STEP = 4  # tried last: a momentum needs steps to build up, but the program is larger
WORST_CASE_DIGITS = 8  # about as many as the solver gets right
READABLE_DIGITS = (1, 2, 3, 5)  # tried in turn, so that the counterexample's script is short
MAX_PLAIN_SIGMA_DECADES = 2  # within so many of 1, operators of 1 will do, and read best
TRIED_CURVATURES = (1, 30)  # in units of σ: a smooth term as strong as the penalty, and far more


@dataclass(frozen=True)
class Refuter:
    """The search for a problem of the family on which the method breaks the claim."""

    make_solver: SolverFactory
    claim: Claim
    family: Family

    def counterexample(self) -> Counterexample | None:
        """The worst case is quicker and sharper, but only `falsify` has real operators and a c.

        Among operators it goes first, since it tries matrices of order 2, which read best.
        """
        first = self.claim.first
        searches = [partial(self.constructed, first + k) for k in (0, 1, LATE_FAILURE_STEP)]
        searches.insert(
            2 if self.family.declarations().has_objective else 0,
            partial(self._falsified, self.family),
        )
        return next(filter(None, (search() for search in searches)), None)

    def divergence(self) -> Counterexample | None:
        """A failure of the claim `Convergence`."""
        return self.blow_up() or self._falsified(self.family)

    def blow_up(self) -> Counterexample | None:
        """A linear problem on which the step is unstable."""
        for setting in self._scalar_settings():
            with suppress(Signal, Exception):  # a user's code may raise anything
                for case in in_each_case(setting, self._unstable):
                    if case and (found := self._falsified(st.just(case))):
                        return found
        return None

    def _unstable(self, setting: Setting) -> Planted | None:
        run = self._tracer(setting).trace(Window(0, 1, is_free=True, is_general=True))
        if (found := LinearStep(run).unstable_factors()) is None:
            return None
        problem = linear_problem(setting, found)
        start = problem.unflatten(np.arange(1.0, sum(problem.sizes) + 1))
        return Planted(problem, problem.point(), start)

    def _tracer(self, setting: Setting) -> Tracer:
        sigma = self.make_solver(probe_problem(setting)).sigma
        return Tracer(partial(self._at_sigma, sigma), setting)

    def constructed(self, k: int) -> Counterexample | None:
        """A failure that is built from the worst case of step k."""
        for setting in self._scalar_settings():
            for proposal in self._proposals(setting, k):
                if found := self._confirmed(proposal):
                    return found
        return None

    def _scalar_settings(self) -> Iterator[Setting]:
        """Those in which every operator is a number, so that a Gram matrix describes a run."""
        whole = Setting.of(self.family, apart=True)
        if whole.is_composite:
            yield _scalar_composite(whole)
        if not isinstance(self.family, TwoBlock):
            return
        sigma = Fraction(1)
        with suppress(Exception):  # the solver may take only other problems of the family
            sigma = rational(self.make_solver(probe_problem(_scalar(whole, ONE))).sigma)
        # With operators of 1/σ, multipliers are as large as points, and rounding hides neither.
        is_extreme = abs(logarithm(sigma)) > MAX_PLAIN_SIGMA_DECADES
        gain = 1 / order_of([sigma]) if is_extreme else ONE
        yield _scalar(whole, gain)
        if not self.family.smooth:
            return
        unit = sigma * gain**2
        for curvature, name in itertools.product(TRIED_CURVATURES, "yz"):
            yield _with_smooth_term(_scalar(whole, gain), name, curvature * unit)
        for name in "yz":  # a block that the constraint does not touch is the limit of curvature
            yield _with_smooth_term(_scalar(whole, gain, untouched=name), name, unit)

    def _proposals(self, setting: Setting, k: int) -> list[Interpolant]:
        try:
            cases = in_each_case(setting, lambda case: [*self._interpolated(case, k)])
        except Signal, Exception:  # a user's code may raise anything, and other settings remain
            return []
        proposals = (proposal for case in cases for proposal in case)
        return sorted(proposals, key=lambda proposal: proposal.worst.dimension)

    def _interpolated(self, setting: Setting, k: int) -> Iterator[Interpolant]:
        run = self._tracer(setting).trace(Window(0, k + 1))
        sigma = float(run.sigma)
        _, statements = stated(self.claim, run)
        origins = run.record.origins.items()
        starts = {origin.side: name for name, origin in origins if origin.kind == "start"}
        y, z, *_ = setting.blocks
        gain = 1.0 if setting.is_composite else abs(float(y.multiple or z.multiple or 1))
        is_alone = y.multiple == 0 and y.smooth
        slope = y.f_class.constants[0] if is_alone and y.f_class else sigma * gain**2
        for statement in statements:
            units = _units(run.record, list(statement.spaces), sigma * gain)
            for worst in worst_cases(statement, units, slope):
                yield Interpolant(setting, statement.functions, starts, worst, slope, sigma * gain)

    def _at_sigma(self, sigma: float, problem: Problem) -> Algorithm:
        """All problems of a scalar setting get one automatic σ, so it need not stay a symbol."""
        solver = self.make_solver(problem)
        return solver.with_sigma(sigma) if solver.adaptive else solver

    def _confirmed(self, proposal: Interpolant) -> Counterexample | None:
        """The real step's failure on the proposal, with as few digits as keep it."""

        def failure(digits: int) -> Counterexample | None:
            with suppress(ValueError):
                return self._falsified(st.just(replace(proposal, digits=digits).planted()))
            return None

        if (found := failure(WORST_CASE_DIGITS)) is None:
            return None
        return next(filter(None, map(failure, READABLE_DIGITS)), found)

    def _falsified(self, problems: Family | st.SearchStrategy[Planted]) -> Counterexample | None:
        with suppress(ValueError):  # the solver may refuse every problem
            return falsify(self.make_solver, self.claim, problems)
        return None


def _units(record: Record, names: list[str], multiplier: float) -> dict[str, float]:
    """The size of each base vector that is free, once the solution is put at zero."""
    units = {}
    for name, own in zip(names, record.spaces, strict=True):
        kind, side, _ = record.origins[own]
        if kind not in ("solution", "tangent"):
            units[name] = multiplier if kind == "subgradient" or side[:1] == "x" else 1.0
    return units


def _scalar_composite(whole: Setting) -> Setting:
    """Each term's map is its bound times I."""
    y, *zs = whole.blocks
    if whole.declared.letters:
        couplings = tuple(Coupling(c.row, multiple=rational(c.bounds.norm)) for c in y.couplings)
        y, zs = replace(y, couplings=couplings, space="X"), [replace(z, space="X") for z in zs]
    declared = Declarations(("X",) * len(zs), (y, *zs), is_composite=True)
    return replace(whole, declared=declared, scalar=True)


def _scalar(whole: Setting, gain: Fraction, untouched: str = "") -> Setting:
    """Two blocks with no smooth term, whose maps are as near ±gain·I as their classes allow."""
    blocks = []
    for block, sign in zip(whole.blocks, (1, -1), strict=True):
        bounds = block.couplings[0].bounds
        size = max(gain * (block.name != untouched), rational(bounds.least))
        size = rational(bounds.norm) if size > bounds.norm else size
        space, couplings = "X" if size else block.space, (Coupling(multiple=sign * size),)
        blocks.append(replace(block, space=space, couplings=couplings, smooth=False, prox=True))
    return replace(whole, declared=Declarations(("X",), tuple(blocks)), scalar=True)


def _with_smooth_term(setting: Setting, name: str, lipschitz: Fraction) -> Setting:
    kind = Convex(lipschitz=float(lipschitz))
    return setting.narrowed(name, smooth=True, f_class=kind, by_majorant=False)
