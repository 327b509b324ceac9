"""The linear rate of a method: observed along a run, and predicted from its Jacobian.

Every length here is relative to the size of the solution's state.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

from splitting import _checks
from splitting._budget import checkpoint
from splitting._checks import Array, norm
from splitting.algorithms import Algorithm
from splitting.algorithms.core.state import State, flat, layout, refilled
from splitting.algorithms.core.stepping import checked_step, first_state, point_of
from splitting.operators.structure import probe
from splitting.problem import Iterate, PointLike
from splitting.verify.limits import within
from splitting.verify.trajectory import check_solver, iterates_after, kkt_point

START_DISTANCE = 1e-2  # near enough for the local rate, with ten decades to fall
RESTART_DISTANCE = 1e-4  # of a magnified error: nearer, so as to stay on one side of any kink
ROUNDING_STEP = 1e-12  # a shorter step is rounding, and ends the run,
LIMIT_RESIDUAL = 1e-6  # which has converged if its KKT residual is below this
ACCURATE_STEP = 1e-9  # a longer step has three correct digits
DIVERGED_STEP = 1e20  # a longer step ends the run, well before overflow
MIN_RATE_STEPS = 8  # two for each quarter of a run
FIT_STEPS = 100  # enough for one fit; a run is fitted by quarters
RATE_AGREEMENT = 5e-4  # between two quarters' fits, for about three correct decimals
MAX_RATIOS = 20 * FIT_STEPS  # after so many, two modes are too close to be worth separating
GEOMETRIC_SHARE = 0.9  # of the third quarter's log-rate, which a sublinear run loses in the fourth
GEOMETRIC_DECREASE = 0.1  # a run that falls by less in its second half is too short to tell

# The length of a finite difference, and how near to 1 an eigenvalue must be to count as 1.
DIFFERENCE_AT_LIMIT = 1e-6, 1e-6  # about ∛ε, the best length for a central difference
DIFFERENCE_BESIDE_KINK = 1e-10, 1e-4  # too short to reach the kink, and so less accurate
KINK_DISTANCE = 1e-7  # from a kink to where that difference is taken
KINK_TOL = 1e-3  # one-sided differences that disagree by more show a kink, not curvature
JACOBIAN_LIMIT = 1500  # above this many unknowns, Arnoldi's method is cheaper than a dense Jacobian
ARNOLDI_OPTIONS = {"k": 8, "ncv": 60, "tol": 1e-6, "maxiter": 300}  # a wide basis, for clusters


@dataclass(frozen=True)
class Rate:
    """The local linear rate ρ of a method, in the sense that ‖uᵏ − ū‖ ≈ Cρᵏ.

    Attributes
    ----------
    observed : float
        The rate that was fitted to a run.
    predicted : float
        The spectral radius of the step's Jacobian. At a kink, it is that of the side from which the
        run came, or NaN if that side has a kink too.
    linear : bool
        Whether the run converged geometrically within `max_steps`.
    differentiable : bool
        Whether the step is differentiable at the solution. It often is not at the edge of a set of
        solutions, as in the dual (4.5) of the sparse group Lasso.
    """

    observed: float
    predicted: float
    linear: bool
    differentiable: bool

    def __repr__(self) -> str:
        notes = "; convergence is not linear" * (not self.linear)
        notes += "; the step is not differentiable at the solution" * (not self.differentiable)
        return f"<Rate: observed {self.observed:.4f}, predicted {self.predicted:.4f}{notes}>"


def linear_rate(
    solver: Algorithm,
    solution: PointLike | None = None,
    *,
    max_steps: int = 20_000,
    time_limit: float | None = None,
) -> Rate:
    """Measure the local linear rate of a solver at its fixed σ, in two independent ways.

    Parameters
    ----------
    solver : Algorithm
        The method, on the problem to measure.
    solution : Iterate, Result or (y, z, x), optional
        A KKT point. By default a reference method finds one.
    max_steps : int, default 20_000
        The most steps of the run, at least 8.
    time_limit : float, optional
        The most seconds.

    Returns
    -------
    Rate
        The observed and the predicted factor on ‖u − ū‖ in one step.

    Raises
    ------
    RuntimeError
        If the problem is large, and Arnoldi's method cannot find the leading eigenvalues.
    TimeoutError
        If the time runs out.

    Notes
    -----
    The run starts near the solution in a general direction, so that every mode is present. The
    observed rate is fitted to the lengths of its steps, which fall as ‖u − ū‖ does and need no ū.
    If the run reaches rounding level too soon for a fit, it is continued with its error magnified.

    The predicted rate is the spectral radius of the step's Jacobian at the limit, by finite
    differences. It leaves out the eigenvalue 1, which belongs to directions along the solution set.

    Both rates are measured on the state's arrays. For the Jacobian, a counter or a momentum keeps
    its last value.

    Examples
    --------
    >>> import numpy as np
    >>> from splitting import composite, smooth, verify
    >>> from splitting.algorithms import ForwardBackward
    >>> problem = composite(smooth.Quadratic(np.diag([1.0, 0.1]), [-3, 1]))
    >>> verify.linear_rate(ForwardBackward(problem, tau=1.0))
    <Rate: observed 0.9000, predicted 0.9000>
    """
    check_solver(solver)
    max_steps = _checks.count(max_steps, "max_steps", MIN_RATE_STEPS)
    with within(time_limit):
        return _measured(solver, kkt_point(solver.problem, solution), max_steps)


def _measured(solver: Algorithm, solution: Iterate, max_steps: int) -> Rate:
    problem = solver.problem
    fixed = first_state(solver, solution)
    scale = norm(flat(fixed)) or 1.0
    direction = probe(sum(problem.sizes))
    offset = START_DISTANCE * (solution.norm() or 1.0) / norm(direction) * direction
    start = first_state(solver, solution + problem.unflatten(offset))
    lengths, limit, late = _run_to_limit(solver, start, scale, max_steps)

    has_stopped = lengths[-1] <= ROUNDING_STEP
    converged = has_stopped and problem.residual(point_of(solver, limit)) < LIMIT_RESIDUAL
    usable = lengths if ROUNDING_STEP < lengths[-1] < np.inf else lengths[:-1]
    if converged and usable.size // 2 < 4 * FIT_STEPS:
        observed = _magnified_rate(solver, limit, late, scale)
    else:
        observed = fitted_rate(usable[usable.size // 2 :]) if usable.size > 3 else np.nan

    centre = limit if converged or layout(limit) != layout(fixed) else refilled(limit, flat(fixed))
    predicted = _spectral_radius(solver, centre, scale, *DIFFERENCE_AT_LIMIT)
    differentiable = predicted is not None
    if converged and not differentiable and _distance(late, limit):
        beside = _toward(limit, late, KINK_DISTANCE * scale)
        predicted = _spectral_radius(solver, beside, scale, *DIFFERENCE_BESIDE_KINK)
    linear = bool(converged or _is_geometric(usable))
    return Rate(observed, np.nan if predicted is None else predicted, linear, differentiable)


def _distance(state: State, other: State) -> float:
    return norm(flat(state) - flat(other))


def _toward(state: State, target: State, length: float) -> State:
    origin = flat(state)
    return refilled(state, origin + length / _distance(target, state) * (flat(target) - origin))


def _run_to_limit(
    solver: Algorithm, state: State, scale: float, steps: int
) -> tuple[Array, State, State]:
    """The steps' lengths, the last state, and the last state whose step was accurate."""
    lengths = []
    late = state
    for following, _ in itertools.islice(iterates_after(solver, state), steps):
        checkpoint()
        if flat(following).size != flat(state).size:  # a part that starts as None is now filled
            late = state = following
            continue
        lengths.append(_distance(following, state) / scale)
        late = state if lengths[-1] > ACCURATE_STEP else late
        state = following
        if not ROUNDING_STEP < lengths[-1] < DIVERGED_STEP:
            break
    if not lengths:
        raise ValueError("solver's state changes its size at every step, so it has no rate")
    return np.array(lengths), state, late


def _magnified_rate(solver: Algorithm, limit: State, late: State, scale: float) -> float:
    """The rate of a run that ends before one mode leads. Its error is magnified, and it goes on."""
    ratios: list[float] = []
    while not _has_settled(ratios) and _distance(late, limit):
        magnified = _toward(limit, late, RESTART_DISTANCE * scale)
        lengths, limit, late = _run_to_limit(solver, magnified, scale, MAX_RATIOS // 2)
        last = int(np.flatnonzero(lengths > ACCURATE_STEP).max(initial=0))
        if not last:
            return 0.0  # it reaches the solution in finitely many steps
        ratios += list(lengths[1 : last + 1] / lengths[:last])
    return _rate_of_logs(np.cumsum(np.log(ratios[len(ratios) // 2 :])))


def _has_settled(ratios: list[float]) -> bool:
    """Whether the last two quarters agree, which two modes of nearly equal size delay."""
    if len(ratios) < 4 * FIT_STEPS:
        return False
    third, fourth = (_rate_of_logs(np.cumsum(q)) for q in np.array_split(np.log(ratios), 4)[2:])
    return abs(third - fourth) < RATE_AGREEMENT or len(ratios) > MAX_RATIOS


def fitted_rate(values: Array) -> float:
    """The ρ of the least-squares fit valuesₖ ≈ Cρᵏ; 0 for fewer than two values."""
    return _rate_of_logs(np.log(values))


def _rate_of_logs(logs: Array) -> float:
    return float(np.exp(np.polyfit(np.arange(logs.size), logs, 1)[0])) if logs.size > 1 else 0.0


def _is_geometric(lengths: Array) -> bool:
    """Whether the run fell clearly in its second half, as fast at the end as at the middle."""
    if lengths.size < MIN_RATE_STEPS:
        return False
    third, fourth = (np.log(fitted_rate(q)) for q in np.array_split(lengths, 4)[2:])
    is_steady = fourth <= GEOMETRIC_SHARE * third < 0
    return bool(is_steady and fourth * lengths.size / 2 < np.log(GEOMETRIC_DECREASE))


def _spectral_radius(
    solver: Algorithm, fixed: State, scale: float, length: float, tol: float
) -> float | None:
    """That of the step's Jacobian, without eigenvalues within `tol` of 1; None at a kink."""
    centre = flat(fixed)
    h = length * scale

    def step(v: Array) -> Array:
        checkpoint()
        return flat(checked_step(solver, refilled(fixed, centre + v)))

    def derivative(v: Array) -> Array:
        t = h / (norm(v) or 1.0)
        return (step(t * v) - step(-t * v)) / (2 * t)

    for seed in range(3):
        v = h * probe(centre.size, seed) / centre.size**0.5
        forward, backward = step(v) - step(0 * v), step(0 * v) - step(-v)
        if not norm(forward - backward) <= KINK_TOL * max(norm(forward), h):
            return None
    if centre.size <= JACOBIAN_LIMIT:
        values = np.linalg.eigvals([derivative(unit) for unit in np.eye(centre.size)])
    else:
        jacobian = LinearOperator((centre.size,) * 2, derivative, dtype=float)
        start = jacobian @ v - v  # has no part along the solution set
        try:
            values = eigs(jacobian, v0=start, return_eigenvectors=False, **ARNOLDI_OPTIONS)
        except ArpackNoConvergence:
            message = "the Jacobian's leading eigenvalues are too clustered to find"
            raise RuntimeError(message) from None
    return float(np.abs(values[np.abs(values - 1) > tol]).max(initial=0.0))
