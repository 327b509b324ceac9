"""Print adelie's seconds for the case in a file. This runs in adelie's own environment."""

import sys
import warnings

import adelie
import numpy as np
from scipy import sparse

from benchmarks.path_cases import PathCase


def load(file):
    """X comes in the layout that adelie wants, so it is not charged for the conversion."""
    arrays = dict(np.load(file))
    if "X" in arrays:
        return PathCase(np.asfortranarray(arrays.pop("X")), **arrays)
    parts = tuple(arrays.pop(name) for name in ("data", "indices", "indptr"))
    return PathCase(sparse.csr_matrix(parts, tuple(arrays.pop("shape"))).tocsc(), **arrays)


def solve(case, tol):
    X = adelie.matrix.sparse(case.X) if sparse.issparse(case.X) else case.X
    options = {"tol": tol, "max_iters": 10**8, "early_exit": False, "progress_bar": False}
    if case.groups is None:
        loss = adelie.glm.binomial(1.0 * (case.y > 0))
        return adelie.grpnet(X, loss, lmda_path=case.lambdas, irls_tol=100 * tol, **options)
    starts = np.flatnonzero(np.diff(case.groups, prepend=-1))
    options |= {"groups": starts, "lmda_path": case.lambdas / case.y.size}
    return adelie.grpnet(X, adelie.glm.gaussian(case.y), intercept=False, **options)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    case = load(sys.argv[1])
    print(case.seconds(lambda tol: solve(case, tol), lambda s: (s.betas.toarray(), s.intercepts)))
