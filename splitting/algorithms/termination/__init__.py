"""When a solve ends, and with what status.

Read `criteria.py` first: it says what `converged` means. It judges a point by the sizes of
`scales.py`, which `local.py` finds term by term, and by the numbers of `tolerances.py`.
`newton.py` asks of an inclusion that a solution be near, and `drift.py` says whether the run has
settled. `certificates.py` shows a problem to be infeasible or unbounded, and `stopping.py` applies
all this along a run.
"""
