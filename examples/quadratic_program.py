"""min ½⟨y, Py⟩ + ⟨q, y⟩ subject to lower ≤ Ay ≤ upper, as two blocks: Ay − z = 0, z in a box."""

import numpy as np
from scipy import sparse

import splitting
from splitting import Block, Problem, prox, smooth


def quadratic_program(P, q, A, lower, upper):
    y = Block(A, smooth=smooth.Quadratic(P, q))
    z = Block(-sparse.eye_array(len(lower)), prox=prox.Box(lower, upper))
    return Problem(y, z)


if __name__ == "__main__":
    # The point of the simplex that is nearest to (1.5, 2, 0.5).
    A, lower, upper = np.vstack([np.ones(3), np.eye(3)]), np.array([1.0, 0, 0, 0]), np.ones(4)
    result = splitting.solve(quadratic_program(np.eye(3), [-1.5, -2, -0.5], A, lower, upper))
    print(result, result.z[1:].round(4))
