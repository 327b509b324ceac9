"""When a solve ends, and with what status.

Read `criteria.py` first: it says what `converged` means. It judges the errors of `errors.py`, which
are relative to the sizes of `scales.py`, by the numbers of `tolerances.py`. `certificates.py` shows
a problem to be infeasible or unbounded, and `stopping.py` applies all this along a run.
"""
