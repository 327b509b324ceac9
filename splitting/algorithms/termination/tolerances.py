"""The numbers behind `converged`. Those of the certificates stand beside them, in their file."""

# Rounding
ROUNDING = 1e-13  # the relative error of a long sum in double precision; less counts as zero
ZERO_SIZE = 1e-140  # replaces a size of zero in a quotient, and can still be squared
DISTINCT = 1e-9  # values that differ by more, relatively, differ beyond a prox's rounding
ON_BOUND_TOL = 1e-12  # a point that is relatively closer to a bound than this lies on it
MAX_SPACING = 1e-9  # the most dual error that is put down to the spacing of floats at a large v
SPACING_MARGIN = 10  # units in the last place by which a computed variable may be off

# The margins of the three errors, in multiples of tol. A worst entry exceeds the norm in (5.7).
PRIMAL_MARGIN = 3  # for the worst constraint
DUAL_MARGIN = 30  # for the worst variable, whose own scale can be far below that of (5.7)
GAP_MARGIN = 10  # for the objective, whose error is a sum over all rows and variables
PAPER_MARGIN = 10  # widens all three, so that the paper's methods stop where its tables do
LOOSE_TOL_DIVISOR = 100  # margins stay under √tol over this, or a loose tol would pass anything
OUTLIER_ROW = 30  # times the relative violation in norm, above which a row loses PAPER_MARGIN

# Scales
MAX_ROW_SCALE = 100  # times the data, so that large iterates cannot make a violation look small
MAX_DISTANCE = 1e3  # times the problem's length, the furthest that the solution is taken to be
MIN_LENGTH = 1e-8  # times the variables' size, the length scale if no curvature or kink sets one
LONG_STEP_ROOT = 64  # √(factor) on a prox step, so that the prox reaches the term's own minimiser
SIGNIFICANT = 0.01  # a smaller share of a dual residual's terms is taken for an unfinished error
FAR_FROM_DATA = 1e9  # times the size of the data, where rounding begins to hide it

# A minimum of f + g at which no constraint is active
VANISHED_SLOPE = 1e-5  # times Σ̂v, below which the dual residual's terms give it no scale
EXACT_SLOPE = 1e-9  # times Σ̂v, below which no more is asked of them
UNCONSTRAINED_TOL = 1e-8  # the loosest relative error for such a point, as Σ̂v overstates its scale

# Other criteria
NEGLIGIBLE_SHARE = 1e-3  # of a variable's own terms or of the objective; more is not ignored
ABOVE_NOISE = 10  # times the noise, above which a quantity is more than noise
PERTURBATION = 1e3  # times the rounding, by which a point is moved to see how much rounding does
MAX_DRIFT = 0.1  # of a point's size, the most that it may move in as many iterations again
