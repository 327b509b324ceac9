"""Watch the user's code as it really runs, for the side effects that no trace can show."""

import dis
import gc
import itertools
import pickle
import random
import sys
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from types import CodeType, FrameType
from typing import Any

import numpy as np

from splitting.verify.claims import Claim
from splitting.verify.proof.guards.fingerprints import fingerprints, outside_names
from splitting.verify.proof.trace.callers import is_users, source_line
from splitting.verify.proof.trace.signals import Untraceable

Roots = Callable[[], dict[str, object]]  # it gives the objects to watch, by name

TYPE_CALL_SPAN = 7  # the instructions after `type` in which f"{type(a.b).__name__}" is complete


@contextmanager
def without_side_effects(owner: object = None) -> Iterator[None]:
    """Require that what runs inside reads no clock, draws no entropy and tests no type.

    Given a solver or a claim, it must also change nothing that this or the running code can reach.
    """
    profiler = _Profiler(watches_memory=owner is not None)
    with _profiled(profiler):
        if owner is not None:
            profiler.remember(lambda: {"claim" if isinstance(owner, Claim) else "self": owner})
            profiler.remember(_generators)
        yield
    if profiler.faults:
        raise Untraceable(profiler.faults[0])
    for roots, before in profiler.memory:
        after = fingerprints(roots())
        if changed := [name for name in before | after if before.get(name) != after.get(name)]:
            raise Untraceable(f"it is random or keeps memory outside its state, in {changed[0]}")


def _generators() -> dict[str, object]:
    shared = pickle.dumps(np.random.get_state(legacy=False))  # noqa: NPY002
    return {"random": hash(random.getstate()), "np.random": hash(shared)}


class _Profiler:
    """It notes each of the user's functions, and its globals, just before its first call."""

    def __init__(self, watches_memory: bool) -> None:
        self.watches_memory = watches_memory
        self.met, self.faults = set[CodeType](), list[str]()
        self.memory: list[tuple[Roots, dict[str, Hashable]]] = []

    def remember(self, roots: Roots) -> None:
        self.memory.append((roots, fingerprints(roots())))

    def __call__(self, frame: FrameType, event: str, called: Any) -> None:
        if event == "c_call" and (called.__module__ == "time" or called.__name__ == "urandom"):
            is_clock = called.__module__ == "time" and is_users(frame)
            is_entropy = called.__name__ == "urandom" and self.watches_memory
            if (is_clock or is_entropy) and not _is_set_up(frame):
                self.faults.append("it reads the clock or makes a random generator")
        elif event == "call" and (code := frame.f_code) not in self.met:
            if not is_users(frame):
                self.met.add(code)
            elif not _is_set_up(frame):
                self.met.add(code)
                self._meet(code, frame.f_globals)

    def _meet(self, code: CodeType, scope: dict[str, object]) -> None:
        if (line := _type_test(code)) is not None:
            self.faults.append(f"it asks what kind of object it has ({source_line(code, line)})")
        try:
            if self.watches_memory:
                self.remember(lambda: outside_names(code, scope))
        except (Untraceable, Exception) as error:  # raised here, it would end the profiling
            self.faults.append(str(error))


def _is_set_up(frame: FrameType | None) -> bool:
    """Whether this runs for an import or for numba's compiler, which the method has set off."""
    while frame and frame.f_globals.get("__package__") != __package__:
        if str(frame.f_globals.get("__name__")).partition(".")[0] in ("importlib", "numba"):
            return True
        frame = frame.f_back
    return False


def _type_test(code: CodeType) -> int | None:
    """The line of a call of `type`, which unlike `isinstance` no formal object can notice."""
    steps = list(dis.get_instructions(code))
    for place, step in enumerate(steps):
        if (step.opname, step.argval) == ("LOAD_GLOBAL", "type"):
            rest = steps[place + 1 : place + 1 + TYPE_CALL_SPAN]
            is_of_self = rest[0].argval == "self" and rest[1].opname.endswith("CALL")
            pairs = itertools.pairwise(rest)
            is_text = any(a.argval == "__name__" and "FORMAT" in b.opname for a, b in pairs)
            if not is_of_self and not is_text:
                return (step.positions and step.positions.lineno) or 0
    return None


@contextmanager
def _profiled(profiler: _Profiler) -> Iterator[None]:
    earlier: Any = sys.getprofile()
    collects = gc.isenabled()
    gc.disable()  # or other libraries' finalisers would run here, and be taken for the user's code
    sys.setprofile(profiler)
    try:
        yield
    finally:
        sys.setprofile(earlier if callable(earlier) else None)
        if collects:
            gc.enable()
        if hasattr(earlier, "enable"):  # cProfile
            earlier.enable()
