"""Cover every case of a family, and every step of a run, by finitely many traces."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TypeVar

from splitting.algorithms.core.state import State, leaves
from splitting.verify.proof.statement import Namer, Statement
from splitting.verify.proof.trace.floats import with_lenient_float
from splitting.verify.proof.trace.formal import Vector
from splitting.verify.proof.trace.setting import Setting
from splitting.verify.proof.trace.signals import NotHomogeneous, Split, unswallowed
from splitting.verify.proof.trace.tracing import FormalRun, Window, fits
from splitting.verify.trial import Maker

Found = TypeVar("Found")


def in_each_case(setting: Setting, work: Callable[[Setting], Found]) -> list[Found]:
    """`work` on the whole setting or, if the code tells its problems apart, on each kind."""
    try:
        return [with_lenient_float(lambda: work(setting))]
    except Split as split:
        return [found for case in split.args for found in in_each_case(case, work)]
    except NotHomogeneous:
        if setting.scaled or setting.is_composite or setting.flat:
            raise
        return in_each_case(replace(setting, scaled=True), work)


class Course:
    """The kinds of state that a method goes through from its start."""

    def __init__(self, make_solver: Maker, setting: Setting) -> None:
        self.make_solver, self.setting = make_solver, setting
        self.first = self.trace(Window(0, 2))

    def template(self, step: int) -> State:
        if step >= len(self.first.states):
            self.first = self.trace(Window(0, step + 4))
        return self.first.states[step]

    @property
    def is_stationary(self) -> bool:
        """Whether every state is of one kind, so that one step from a free state stands for all."""
        general = self.template(2)
        following = self.trace(Window(0, 1, is_free=True, is_general=True)).states[1]
        return fits(self.template(0), general) and fits(following, general)

    def trace(self, window: Window) -> FormalRun:
        step = 2 if window.is_general else window.first
        template = self.template(step) if window.is_free else None
        with unswallowed():
            return FormalRun(self.make_solver, self.setting, window, template)


def namer(run: FormalRun) -> Namer:
    """It knows each part of each state, and of each point that was asked for."""
    states = _errors(run, enumerate(run.states, run.window.first), run.fixed)
    points = _errors(run, run.u.found.items(), run.solution)
    # A state may call something else y, as Nesterov's method does.
    others = {n for n, v in points.items() if n in states and v.terms != states[n].terms}
    labels = {f"u.{name}" if name in others else name: v for name, v in points.items()}
    return Namer(run.record, states | labels)


def _errors(run: FormalRun, states: Iterable[tuple[int, State]], fixed: State) -> dict[str, Vector]:
    anchors = dict(leaves(fixed))
    return {
        run.label(name, step): leaf - anchors[name]
        for step, state in states
        for name, leaf in leaves(state)
        if isinstance(leaf, Vector) and isinstance(anchors.get(name), Vector)
    }


def require_right_facts(setting: Setting, statement: Statement) -> None:
    """A Lipschitz constant describes a gradient, unless the method itself uses Σ̂."""
    names = {name for v in statement.sums() for key in v for name in key}
    if not setting.y.by_majorant and not setting.y.quadratic and "Σ̂_h" in names:
        raise Split(setting.narrowed("y", by_majorant=True))
