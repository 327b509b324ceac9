"""max ⟨C, Y⟩ subject to ⟨Fᵢ, Y⟩ = bᵢ and Y ⪰ 0, by its dual; the multiplier x is −Y.

The dual is min ⟨b, t⟩ subject to Σ tᵢFᵢ − S = C and S ⪰ 0. Asking also for Y ≥ 0 adds −Z with
Z ≥ 0: a third block, which plain ADMM cannot be trusted with.
"""

import numpy as np
from scipy import sparse

from splitting import SGSIPADMM, Block, Problem, prox, smooth


def semidefinite_program(C, F, b, nonnegative=False):
    """Row i of F is Fᵢ, flattened. As Y is symmetric, only symmetric parts of C and Fᵢ count."""
    transposed = np.arange(C.size).reshape(C.shape).T.ravel()
    F = sparse.csr_array(F) if sparse.issparse(F) else np.asarray(F)
    C, F = (C + C.T) / 2, (F + F[:, transposed]) / 2
    minus = -sparse.eye_array(C.size)
    t, Z = Block(F.T, smooth=smooth.Linear(b)), Block(minus, prox=prox.NonNegative())
    S = Block(minus, prox=prox.PSDCone(len(C)))
    return Problem(y=[Z, t] if nonnegative else t, z=S, c=C.ravel())


if __name__ == "__main__":
    # Lovász's number of the pentagon is √5: trace 1, and zero on each edge.
    edges = [np.outer(e, np.roll(e, 1)) for e in np.eye(5)]
    F = np.array([np.eye(5).ravel()] + [E.ravel() for E in edges])
    problem = semidefinite_program(np.ones((5, 5)), F, np.eye(6)[0], nonnegative=True)
    print(SGSIPADMM(problem).solve(tol=1e-7))
