"""Print adelie's seconds for the case in a file. This runs in adelie's own environment."""

import sys
import warnings
from functools import partial

import adelie
import numpy as np
from scipy import sparse

from benchmarks.path_cases import PathCase

OUTER_FACTORS = 1, 1e2, 1e4  # the tolerance of its Newton loop, over that of its inner one


def load(file):
    """X comes in the layout that adelie wants, so it is not charged for the conversion."""
    arrays = dict(np.load(file))
    if "X" in arrays:
        return PathCase(np.asfortranarray(arrays.pop("X")), **arrays)
    parts = tuple(arrays.pop(name) for name in ("data", "indices", "indptr"))
    return PathCase(sparse.csr_matrix(parts, tuple(arrays.pop("shape"))).tocsc(), **arrays)


def solve(case, outer, tol):
    X = adelie.matrix.sparse(case.X) if sparse.issparse(case.X) else case.X
    options = {"tol": tol, "max_iters": 10**8, "early_exit": False, "progress_bar": False}
    if case.groups is None:
        loss = adelie.glm.binomial(1.0 * (case.y > 0))
        return adelie.grpnet(X, loss, lmda_path=case.lambdas, irls_tol=outer * tol, **options)
    starts = np.flatnonzero(np.diff(case.groups, prepend=-1))
    options |= {"groups": starts, "lmda_path": case.lambdas / case.y.size}
    return adelie.grpnet(X, adelie.glm.gaussian(case.y), intercept=False, **options)


def read(state):
    return state.betas.toarray(), state.intercepts


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    case = load(sys.argv[1])
    outers = OUTER_FACTORS if case.groups is None else [None]
    print(min(case.seconds(partial(solve, case, outer), read) for outer in outers))
