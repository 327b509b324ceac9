"""Reduce every problem of a family, and every step of a run, to finitely many traces."""

from collections.abc import Callable
from dataclasses import replace

from splitting.algorithms.core.state import State, leaves
from splitting.verify.classes import Linear
from splitting.verify.proof.trace import signals
from splitting.verify.proof.trace.branches import Place
from splitting.verify.proof.trace.formal import Exact, Vector, lifted
from splitting.verify.proof.trace.setting import Setting
from splitting.verify.proof.trace.shadows import with_shadows
from splitting.verify.proof.trace.tracing import FormalRun, Window
from splitting.verify.trial import SolverFactory

GENERAL_STEP = 2  # by then, the vectors that start as plain zeros have their spaces


def in_each_case[Found](setting: Setting, work: Callable[[Setting], Found]) -> list[Found]:
    """`work` on the whole setting or, if the code tells its problems apart, on each case."""
    try:
        return [with_shadows(lambda: work(setting))]
    except signals.CaseSplit as split:
        return [found for case in split.args for found in in_each_case(case, work)]
    except signals.NotHomogeneous:
        letters = setting.declared.letters.values()
        is_bounded = any(coupling.bounds != Linear() for _, coupling in letters)
        if setting.scaled or setting.is_composite or setting.scalar or is_bounded:
            raise
        return in_each_case(replace(setting, scaled=True), work)


class Tracer:
    """It traces windows of one method in one setting."""

    def __init__(self, make_solver: SolverFactory, setting: Setting) -> None:
        self.make_solver, self.setting = make_solver, setting
        self.places = set[Place]()  # that the steps before a free window have reached
        self.from_start = self.trace(Window(0, GENERAL_STEP))

    def _state(self, step: int) -> State:
        if step >= len(self.from_start.states):
            self.from_start = self.trace(Window(0, step + 4))  # the next few are wanted too
        return self.from_start.states[step]

    @property
    def is_stationary(self) -> bool:
        """Whether every state is of one form, so that one step from a free state stands for all."""
        general = self._state(GENERAL_STEP)
        following = self.trace(Window(0, 1, is_free=True, is_general=True)).states[1]
        return _fits(self._state(0), general) and _fits(following, general)

    def trace(self, window: Window) -> FormalRun:
        step = GENERAL_STEP if window.is_general else window.first
        template = self._state(step) if window.is_free else None
        with signals.reraising_signals():
            run = FormalRun(self.make_solver, self.setting, window, template)
        self.places |= run.places
        run.earlier_places = self.places
        return run


def _fits(state: State, template: State) -> bool:
    """Whether a state is one of those that the template stands for, once its vectors are free."""
    own, general = [*leaves(state)], [*leaves(template)]
    pairs = zip(own, general, strict=True)
    return len(own) == len(general) and all(m == n and _leaf_fits(a, b) for (m, a), (n, b) in pairs)


def _leaf_fits(leaf: object, template: object) -> bool:
    if isinstance(leaf, Vector) and isinstance(template, Vector):
        return leaf.space in (template.space, None)
    a, b = lifted(leaf), lifted(template)
    if isinstance(a, Exact) and isinstance(b, Exact):
        return (a.value, a.power) == (b.value, b.power)
    return type(leaf) is type(template) and leaf == template  # None or a string
