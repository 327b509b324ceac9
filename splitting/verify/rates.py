"""The linear rate of a method: observed along a run, and predicted from its Jacobian."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

from splitting import _checks
from splitting._checks import Array, norm
from splitting.algorithms import Algorithm
from splitting.algorithms.core.state import State, flat, layout, refilled
from splitting.algorithms.core.stepping import checked_step, first_state, point_of
from splitting.operators.structure import probe
from splitting.verify.run import check_solver, course, kkt_point

FLOOR = 1e-12  # steps shorter than this, relative to the solution, are rounding
CLEAR = 1e-9  # and steps longer than this are well clear of it
ENOUGH = 100  # steps for a fit
JACOBIAN_LIMIT = 1500  # above this many unknowns, Arnoldi's method replaces a dense Jacobian


@dataclass(frozen=True)
class Rate:
    """Per-step factors on ‖u − ū‖.

    At a kink, `predicted` is for the side that the run came from, or NaN if that is no smoother.
    """

    observed: float
    predicted: float
    linear: bool
    differentiable: bool

    def __repr__(self) -> str:
        notes = "; convergence is not linear" * (not self.linear)
        notes += "; the step is not differentiable at the solution" * (not self.differentiable)
        return f"<Rate: observed {self.observed:.4f}, predicted {self.predicted:.4f}{notes}>"


def linear_rate(solver: Algorithm, solution: Any = None, *, max_steps: int = 20_000) -> Rate:
    """The local rate of `solver` at its fixed σ.

    The run starts near the solution in a general direction, so that every mode is present. The
    observed rate is fitted to the lengths of its steps, which fall as ‖u − ū‖ does and need no ū.
    The predicted one is the spectral radius of the step's Jacobian at the limit, leaving out the
    eigenvalue 1, which belongs to directions along the solution set. Both are measured on the
    state's arrays; for the Jacobian, a counter or a momentum keeps its last value.
    """
    check_solver(solver)
    max_steps = _checks.count(max_steps, "max_steps", 8)
    solution = kkt_point(solver.problem, solution)
    fixed = first_state(solver, solution)
    scale, direction = norm(flat(fixed)) or 1.0, probe(sum(solver.problem.sizes))
    offset = solver.problem.unflatten(1e-2 * (solution.norm() or 1.0) / norm(direction) * direction)
    lengths, limit, late = _approach(
        solver, first_state(solver, solution + offset), scale, max_steps
    )
    arrived = lengths[-1] <= FLOOR and solver.problem.residual(point_of(solver, limit)) < 1e-6
    usable = lengths if FLOOR < lengths[-1] < np.inf else lengths[:-1]
    if arrived and usable.size < 8 * ENOUGH:
        observed = _sustained_rate(solver, limit, late, scale)
    else:
        observed = fitted_rate(usable[usable.size // 2 :]) if usable.size > 3 else np.nan
    centre = limit if arrived or layout(limit) != layout(fixed) else refilled(limit, flat(fixed))
    predicted = _spectral_radius(solver, centre, 1e-6 * scale)
    differentiable = predicted is not None
    if arrived and not differentiable and _distance(late, limit):
        beside = _toward(limit, late, 1e-7 * scale)
        predicted = _spectral_radius(solver, beside, 1e-10 * scale, neutral=1e-4)
    linear = bool(arrived or _is_geometric(usable))
    return Rate(observed, np.nan if predicted is None else predicted, linear, differentiable)


def _distance(state: State, other: State) -> float:
    return norm(flat(state) - flat(other))


def _toward(state: State, target: State, length: float) -> State:
    origin = flat(state)
    return refilled(state, origin + length / _distance(target, state) * (flat(target) - origin))


def _approach(
    solver: Algorithm, state: State, scale: float, steps: int
) -> tuple[Array, State, State]:
    """Run to the floor: the steps' lengths, the last state, and the last one clear of it."""
    lengths, late = [], state
    for following, _ in itertools.islice(course(solver, state), steps):
        if flat(following).size != flat(state).size:  # a part that starts as None is now filled
            late = state = following
            continue
        lengths.append(_distance(following, state) / scale)
        late, state = state if lengths[-1] > CLEAR else late, following
        if not FLOOR < lengths[-1] < 1e20:
            break
    if not lengths:
        raise ValueError("solver's state changes its size at every step, so it has no rate")
    return np.array(lengths), state, late


def _sustained_rate(solver: Algorithm, limit: State, late: State, scale: float) -> float:
    """A fast run meets the floor before one mode leads; so magnify its error and go on."""
    ratios: list[float] = []
    while not _settled(ratios) and _distance(late, limit):
        magnified = _toward(limit, late, 1e-4 * scale)
        lengths, limit, late = _approach(solver, magnified, scale, 10 * ENOUGH)
        last = int(np.flatnonzero(lengths > CLEAR).max(initial=0))
        if not last:
            return 0.0  # it lands on the solution in finitely many steps
        ratios += list(lengths[1 : last + 1] / lengths[:last])
    return _rate_of_logs(np.cumsum(np.log(ratios[len(ratios) // 2 :])))


def _settled(ratios: list[float]) -> bool:
    """Whether the last two quarters agree, which two modes of nearly equal size delay."""
    if len(ratios) < 4 * ENOUGH:
        return False
    _, _, third, fourth = (
        _rate_of_logs(np.cumsum(part)) for part in np.array_split(np.log(ratios), 4)
    )
    return abs(third - fourth) < 5e-4 or len(ratios) > 20 * ENOUGH


def fitted_rate(values: Array) -> float:
    """The ρ of the least-squares fit valuesₖ ≈ Cρᵏ; 0 for fewer than two values."""
    return _rate_of_logs(np.log(values))


def _rate_of_logs(logs: Array) -> float:
    return float(np.exp(np.polyfit(np.arange(logs.size), logs, 1)[0])) if logs.size > 1 else 0.0


def _is_geometric(lengths: Array) -> bool:
    """Whether the run fell tenfold in its second half, as fast at the end as at the middle."""
    if lengths.size < 8:
        return False
    _, _, third, fourth = (np.log(fitted_rate(part)) for part in np.array_split(lengths, 4))
    return bool(fourth <= 0.9 * third < 0 and fourth * lengths.size / 2 < np.log(0.1))


def _spectral_radius(
    solver: Algorithm, fixed: State, h: float, neutral: float = 1e-6
) -> float | None:
    """By central differences of length h; None if the one-sided ones disagree."""
    centre = flat(fixed)

    def step(v: Array) -> Array:
        return flat(checked_step(solver, refilled(fixed, centre + v)))

    def derivative(v: Array) -> Array:
        t = h / (norm(v) or 1.0)
        return (step(t * v) - step(-t * v)) / (2 * t)

    for seed in range(3):
        v = h * probe(centre.size, seed) / centre.size**0.5
        ahead, behind = step(v) - step(0 * v), step(0 * v) - step(-v)
        if not norm(ahead - behind) <= 1e-3 * max(norm(ahead), h):
            return None
    if centre.size <= JACOBIAN_LIMIT:
        values = np.linalg.eigvals([derivative(unit) for unit in np.eye(centre.size)])
    else:
        jacobian = LinearOperator((centre.size,) * 2, derivative, dtype=float)
        start = jacobian @ v - v  # has no part along the solution set
        try:
            values = eigs(
                jacobian, 8, v0=start, ncv=60, tol=1e-6, maxiter=300, return_eigenvectors=False
            )
        except ArpackNoConvergence:
            raise RuntimeError(
                "the Jacobian's leading eigenvalues are too clustered to find"
            ) from None
    return float(np.abs(values[np.abs(values - 1) > neutral]).max(initial=0.0))
