"""Run hypothesis as a search engine, whose draws depend on the seed and which leaves no files."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from tempfile import TemporaryDirectory
from typing import Any

import hypothesis
from hypothesis import strategies as st
from hypothesis.configuration import set_hypothesis_home_dir, storage_directory
from hypothesis.errors import FlakyFailure, FlakyReplay, HypothesisException, Unsatisfiable

from splitting._budget import turn

MAX_CHOICES = 100  # hypothesis mixes the loaded modules' integers from 100 up into its draws

# Hypothesis seeds and restores the global generators, so two threads must not interleave.
_searching = threading.RLock()


class ExampleFailed(Exception):
    """Raised by a test, to have its example shrunk."""


class StopSearch(BaseException):
    """Raised by a test to end the search; hypothesis would take an `Exception` for a failure."""


def explore[Example](
    test: Callable[[Example], None], examples: st.SearchStrategy[Example], count: int, seed: int
) -> None:
    """Call `test` on `count` draws from a strategy, and on smaller ones after `ExampleFailed`.

    The test keeps what it finds. Any other error of its own is raised at once.
    """
    errors: list[Exception] = []

    def guarded(example: Example) -> None:
        try:
            test(example)
        except ExampleFailed, HypothesisException:
            raise
        except Exception as error:
            errors.append(error)
            raise StopSearch from None

    settings = hypothesis.settings(
        max_examples=count,
        phases=(hypothesis.Phase.generate, hypothesis.Phase.target, hypothesis.Phase.shrink),
        suppress_health_check=list(hypothesis.HealthCheck),
        verbosity=hypothesis.Verbosity.quiet,
        report_multiple_bugs=False,
        backend="hypothesis",
        database=None,
        deadline=None,
    )
    with ThreadPoolExecutor() as pool:  # `given` refuses a thread that is in a user's own test
        given = pool.submit(hypothesis.given, examples).result()
    endings = ExampleFailed, StopSearch, Unsatisfiable, FlakyFailure, FlakyReplay
    with turn(_searching), _temporary_storage(), suppress(*endings):
        hypothesis.seed(seed)(settings(given(guarded)))()
    if errors:
        raise errors[0]


def sampled_from[Example](values: Sequence[Example]) -> st.SearchStrategy[Example]:
    """As `st.sampled_from`, but with draws that do not depend on the modules that are loaded."""
    if len(values) <= MAX_CHOICES:
        return st.sampled_from(values)
    parts = [values[k : k + MAX_CHOICES] for k in range(0, len(values), MAX_CHOICES)]
    return sampled_from(parts).flatmap(st.sampled_from)


@contextmanager
def _temporary_storage() -> Iterator[None]:
    """Keep hypothesis's caches in a temporary folder."""
    home: Any = storage_directory(intent_to_write=False)  # in older versions, a path
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        set_hypothesis_home_dir(folder)
        try:
            yield
        finally:
            set_hypothesis_home_dir(getattr(home, "path", home))
