"""Warnings are caught in one thread, and the filters of the process stay as they are."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.exceptions import ComplexWarning
from sklearn.utils.parallel import Parallel, delayed

from splitting._warnings import ConvergenceWarning, collected, filtered, raised, silenced, warn


def in_another_thread(function, *arguments):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function, *arguments).result()


def cast():
    return np.array([1j]).astype(float)


def test_the_innermost_handler_of_a_category_gets_the_warning():
    with collected() as outer, silenced(ConvergenceWarning):
        warn("dropped")
        warn("kept", UserWarning)
        with raised(ConvergenceWarning), pytest.raises(ConvergenceWarning, match="raised"):
            warn("raised")
    assert [(type(w), str(w)) for w in outer] == [(UserWarning, "kept")]


@pytest.mark.parametrize("handler", [silenced, raised, collected])
def test_a_handler_leaves_other_threads_alone(handler):
    with pytest.warns(ConvergenceWarning, match="elsewhere"), handler(ConvergenceWarning):
        in_another_thread(warn, "elsewhere")


def test_a_filter_acts_in_its_own_thread_only():
    with pytest.warns(ComplexWarning), filtered("error", ComplexWarning):
        in_another_thread(cast)
        with pytest.raises(ComplexWarning):
            cast()


def test_a_filter_catches_a_warning_that_was_shown_before():
    with warnings.catch_warnings(record=True, action="default"):
        cast()
        with filtered("error", ComplexWarning), pytest.raises(ComplexWarning):
            cast()


def test_scikit_learn_can_copy_the_filters():
    with filtered("ignore"):
        pickle.dumps(warnings.filters)
        assert Parallel()([delayed(cast)()]) == [0.0]


def test_filters_that_end_out_of_order_leave_nothing_behind():
    before = list(warnings.filters)
    first, second = filtered("ignore"), filtered("error")
    with ThreadPoolExecutor(1) as other:
        first.__enter__()
        other.submit(second.__enter__).result()
        first.__exit__(None, None, None)
        with pytest.raises(ComplexWarning):
            other.submit(cast).result()
        other.submit(second.__exit__, None, None, None).result()
    assert warnings.filters == before
