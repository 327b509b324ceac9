"""min ½⟨y, Py⟩ + ⟨q, y⟩ subject to lower ≤ Ay ≤ upper, as two blocks: Ay − z = 0, z in a box."""

import numpy as np
from scipy import sparse

from splitting import Block, MajorizedIPADMM, Problem, prox, smooth


def quadratic_program(P, q, A, lower, upper):
    A = sparse.csr_array(A)
    lengths = np.sqrt(A.multiply(A).sum(axis=1))
    # One σ serves all rows, so make them alike, and equalities much stiffer than the rest.
    scale = np.where(lower == upper, 30.0, 1.0) / np.where(lengths > 0, lengths, 1)
    y = Block(sparse.diags_array(scale) @ A, smooth=smooth.Quadratic(P, q))
    z = Block(-sparse.eye_array(scale.size), prox=prox.Box(scale * lower, scale * upper))
    return Problem(y, z)


if __name__ == "__main__":
    # The point of the simplex that is nearest to (1.5, 2, 0.5).
    A, lower, upper = np.vstack([np.ones(3), np.eye(3)]), np.array([1.0, 0, 0, 0]), np.ones(4)
    problem = quadratic_program(np.eye(3), [-1.5, -2, -0.5], A, lower, upper)
    result = MajorizedIPADMM(problem).solve(tol=1e-7)
    print(result, result.z[1:].round(4))
