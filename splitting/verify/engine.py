"""Run hypothesis as a search engine. Only this file knows its private names."""

import math
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import hypothesis
from hypothesis import configuration, control
from hypothesis import strategies as st
from hypothesis.errors import FlakyFailure, FlakyReplay, HypothesisException, Unsatisfiable
from hypothesis.internal.conjecture import engine, providers


class Failed(Exception):
    """Raised by a test, to have its example shrunk."""


class Stop(BaseException):
    """Raised by a test to end the search; hypothesis would take an `Exception` for a failure."""


def explore(test: Callable[[Any], None], examples: Any, count: int, seed: int) -> None:
    """Call `test` on `count` draws from a strategy, then on smaller ones if it raises `Failed`.

    The test keeps what it finds. Any other error of its own is raised at once.
    """
    errors: list[Exception] = []

    def guarded(example: Any) -> None:
        try:
            test(example)
        except (Failed, HypothesisException):
            raise
        except Exception as error:
            errors.append(error)
            raise Stop from None

    settings: Any = hypothesis.settings(
        max_examples=count,
        phases=(hypothesis.Phase.generate, hypothesis.Phase.target, hypothesis.Phase.shrink),
        suppress_health_check=list(hypothesis.HealthCheck),
        verbosity=hypothesis.Verbosity.quiet,
        report_multiple_bugs=False,
        backend="hypothesis",
        database=None,
        deadline=None,
    )
    # Without a build context, hypothesis does not see a user's test around this one.
    outermost = control._current_build_context.with_value(None)
    with _isolation, outermost, suppress(Failed, Stop, Unsatisfiable, FlakyFailure, FlakyReplay):
        given: Any = hypothesis.given(examples)
        hypothesis.seed(seed)(settings(given(guarded)))()
    if errors:
        raise errors[0]


def simplest(examples: st.SearchStrategy[Any]) -> Any:
    """A strategy's first example, or None if it has none."""
    drawn: list[Any] = []
    explore(drawn.append, examples, 1, 0)
    return drawn[0] if drawn else None


class _Isolation:
    """Changes hypothesis's global settings from the first search's start to the last one's end."""

    def __init__(self) -> None:
        self.lock, self.searches, self.undo = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self.lock:
            if not self.searches:
                self.undo.enter_context(_own_settings())
            self.searches += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.searches -= 1
            if not self.searches:
                self.undo.close()


_isolation = _Isolation()


@contextmanager
def _own_settings() -> Iterator[None]:
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        _swapped(configuration, "__hypothesis_home_directory", Path(folder)),
        # A result must depend neither on the clock, nor on the numbers in the modules now loaded.
        _swapped(engine, "MAX_SHRINKING_SECONDS", math.inf),
        _swapped(providers.HypothesisProvider, "_maybe_draw_constant", lambda *_, **__: None),
    ):
        yield


@contextmanager
def _swapped(owner: Any, name: str, value: Any) -> Iterator[None]:
    """Replace an attribute for a while, if this version of hypothesis has it."""
    with ExitStack() as undo:
        if name in vars(owner):
            undo.callback(setattr, owner, name, vars(owner)[name])
            setattr(owner, name, value)
        yield
