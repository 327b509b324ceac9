"""The engine of `model.solve()` and `model.path()`: a proximal Newton method on working sets.

It minimises loss(Xw + intercept) + penalty(w) for a dense or sparse X. The classes of
`splitting.algorithms` use none of it, and stay as their papers state them. Start with `newton`.

==================  ===========================================================================
The problem
------------------  ---------------------------------------------------------------------------
`design`            X, with large column offsets moved into the intercept, and its outliers
`losses`            The loss, as a function of the predictions
`penalty`           The penalty as plain arrays, its prox and its KKT violations
`group_duals`       The KKT violations for groups that overlap
------------------  ---------------------------------------------------------------------------
The outer loop
------------------  ---------------------------------------------------------------------------
`newton`            Choose a working set, minimise a quadratic model, search along the line
`termination`       The criteria by which a point is accepted
`working_set`       The coefficients that a step may move
`continuation`      Continuation in λ: down to a small penalty, and along a path
`constraints`       The method of multipliers for Dw ≥ d
`collinear`         A change of basis for nearly collinear unpenalised columns
------------------  ---------------------------------------------------------------------------
The inner solvers
------------------  ---------------------------------------------------------------------------
`quadratic`         The quadratic model, and the choice of a solver for it
`factored`          ADMM, finished by Newton steps on a face (`faces`, `cholesky`)
`first_order`       Coordinate descent and FISTA, for working sets too large to factor
`overlapping`       A semismooth Newton method of multipliers, for groups that overlap
==================  ===========================================================================

Each tolerance stands at the top of the module that uses it, and the shared ones stand here.
numba compiles them into the kernels, so delete `__pycache__` here after changing one.
"""

LAST_DIGIT = 1e-15  # a relative change of a few units in the last place
SUM_ROUNDING = 1e-14  # the relative error allowed in a sum, such as the objective or a row of Dw
ABOVE_ZERO = 1e-300  # keeps a divisor or a threshold positive without changing any other
