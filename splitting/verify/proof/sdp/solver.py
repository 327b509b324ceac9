"""The one call of Clarabel."""

from typing import Any

import numpy as np
from scipy import sparse

from splitting._checks import Array

CLARABEL_TOL = 1e-11  # near the best that it reaches; rounding needs all the digits there are


def minimised(cost: Array, A: object, b: Array, cones: list[object], **options: bool) -> Any:
    """The solution with the least cost and b − Ax in the cones, or None if there is no usable one.

    `options` are more of Clarabel's settings.
    """
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1  # so that every run gives the same answer
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = CLARABEL_TOL
    for name, value in options.items():
        setattr(settings, name, value)
    P, A = sparse.csc_matrix((cost.size, cost.size)), sparse.csc_matrix(A)
    try:
        found = clarabel.DefaultSolver(P, cost, A, b, cones, settings).solve()
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # a panic in Rust is no Exception, and its class cannot be imported
        return None
    is_finite = np.isfinite([*found.x, *found.z]).all()
    return found if is_finite and "Infeasible" not in str(found.status) else None
