"""Wrappers that speed up any algorithm. Each iteration is one step of the wrapped solver."""

from collections.abc import Callable, Generator, Iterator

import numpy as np

from splitting import _checks
from splitting._checks import Array, norm
from splitting.algorithms.core.algorithm import Algorithm
from splitting.algorithms.core.iteration import Iteration
from splitting.algorithms.core.penalty import NONZERO
from splitting.algorithms.core.purity import known_pure, warn_of
from splitting.algorithms.core.state import State, flat, layout, refilled
from splitting.algorithms.core.stepping import first_state, has_own_state, method_name, point_of
from splitting.operators.structure import typical_gain
from splitting.problem import Iterate

ANDERSON_STALL = 100  # steps without progress, after which as many plain steps are first taken
ANDERSON_PROGRESS = 0.99  # a step must be this much shorter than any before, to count as progress
REPEATED_STEP = 1e-3  # the relative difference below which a step repeats the last one
LEAST_CANCELLATION = 0.999  # a mix that leaves more of the step meets a drift, which must show
MIXING_RIDGE = 1e-10  # regularises the least-squares problem, whose columns become dependent
JUMP_BOUND, JUMP_DECAY = 1e4, 1.1  # jump n is at most this many first steps over n to this power
RESTART_DECREASE, RESTART_SHARE = 0.2, 0.2  # Halpern's: of the step's length, and of the run


class _Accelerator(Algorithm):
    """`iterate` and `solve` are accelerated; `step`, which has no memory, is the solver's own.

    What they yield is always the output of a step, so it keeps its zeros and stays in the domain.
    """

    def __init__(self, solver: Algorithm) -> None:
        if not isinstance(solver, Algorithm):
            raise TypeError(f"solver must be an Algorithm, such as ADMM(problem); got {solver!r}")
        self.solver = solver
        super().__init__(solver.problem, solver.sigma, getattr(solver, "tau", 1.0))
        self.adaptive = solver.adaptive
        self._state_layout = layout(first_state(self, None))
        if numbers := [name for name, shape in self._state_layout if shape is None]:
            raise ValueError(
                f"{type(self).__name__} cannot mix the state of {method_name(solver)}: "
                f"{numbers[0]} is not an array of floats. A counter or a momentum makes each step "
                "a different map, so run that solver by itself"
            )

    def prepare(self) -> None:
        if self.sigma != self.solver.sigma:
            self.solver = self.solver.with_sigma(self.sigma)

    @known_pure
    def initial(self, u: Iterate) -> State:
        return first_state(self.solver, u)

    def step(self, u: State) -> State:
        return self.solver.step(u)

    def point(self, state: State) -> Iterate:
        return point_of(self.solver, state)

    def _innermost(self) -> Iteration:
        return self.solver._innermost()

    def _checked_step(self, state: State) -> State:
        following = super()._checked_step(state)
        if type(following) is type(state) is Iterate or layout(following) == self._state_layout:
            return following
        fault = f"{type(self).__name__} cannot mix the state of {method_name(self.solver)}"
        if has_own_state(self):
            raise ValueError(f"{fault}: `step` and `initial` return different parts or shapes")
        warn_of(f"{fault}, so all but y, z and x is lost")
        return point_of(self, following)

    def _method_name(self) -> str:
        return f"{type(self).__name__}({method_name(self.solver)})"

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.solver!r})"

    def _cold_start(self) -> Iterate:
        return self.solver._cold_start()

    def _weights(self, state: State) -> Array:
        """Scales under which y, z and x count about as they do in the norm of (3.1)."""
        if type(state) is not Iterate:
            return np.ones(flat(state).size)
        sides = [
            self.sigma**0.5 * (typical_gain(b.A) or 1.0) for b in (self.problem.y, self.problem.z)
        ]
        return np.repeat([*sides, self.sigma**-0.5], self.problem.sizes)


class Anderson(_Accelerator):
    """Anderson acceleration (type II) of any method. One iteration is one step of that method.

    It jumps to the combination of recent points whose steps cancel best, with three safeguards. A
    jump may not lead backward, where no fixed point of a nonexpansive step lies. A point whose own
    step is much longer than the last one is dropped for the plain iterate. And the jumps are held
    under a summable bound, so a method that converges under summable errors still does.

    Parameters
    ----------
    solver : Algorithm
        The method to accelerate. Its state must be all arrays, with no counter or momentum.
    memory : int
        How many recent steps are combined.

    Examples
    --------
    >>> from splitting import ADMM, Anderson, composite, prox, smooth
    >>> lasso = composite(smooth.Quadratic(1.0, [-3, 0.5]), terms=[(prox.L1(), None)])
    >>> slow = ADMM(lasso, sigma=100.0)
    >>> Anderson(slow).solve().iterations < slow.solve().iterations / 10
    True
    """

    _max_repeats = 0  # how many times over to add a step that repeats itself, which no mix cancels

    def __init__(self, solver: Algorithm, memory: int = 10) -> None:
        super().__init__(solver)
        self.memory = _checks.count(memory, "memory")

    def _run(self, state: State) -> Iterator[State]:
        step = self._step_for_a_run()
        bound, stall = _JumpBound(JUMP_BOUND * (1 + self._max_repeats)), ANDERSON_STALL
        while True:
            state = yield from self._mixed(step, state, bound, stall)
            # Mixing has stalled. It also blurs the drift that shows a problem to have no solution.
            for _ in range(stall):
                yield (state := step(state))
            stall *= 2

    def _mixed(
        self, step: Callable[[State], State], state: State, bound: _JumpBound, stall: int
    ) -> Generator[State, None, State]:
        """Mix until the step has not shrunk for `stall` steps, and return the last state."""
        weights, point = self._weights(state), flat(state)
        mixer = _Mixer(self.memory, point.size)
        plain, last, repeats = point, np.full(point.size, np.inf), 0
        shortest, idle = np.inf, 0
        while (idle := idle + 1) <= stall:
            state = step(refilled(state, point))
            move = weights * ((image := flat(state)) - point)
            length = norm(move)
            is_repeat = self._max_repeats > 0 and norm(move - last) < REPEATED_STEP * length
            if point is not plain and not (is_repeat if repeats else length <= 2 * norm(last)):
                point, mixer, repeats = plain, _Mixer(self.memory, point.size), 0
                yield refilled(state, plain.copy())
                continue
            yield state
            if length < ANDERSON_PROGRESS * shortest:
                shortest, idle = length, 0
            jump = mixer.jump(image, move)
            if jump is not None and (weights * jump) @ move < -(length**2):
                jump = None
            repeats = min(2 * repeats + 1, self._max_repeats) if is_repeat and jump is None else 0
            jump = repeats * (image - point) if repeats else jump
            point, plain, last = image, image, move
            if jump is not None and bound.allows(norm(weights * jump), length):
                point = image + jump
        return refilled(state, plain.copy())


class _JumpBound:
    """A summable bound on the lengths of the jumps, which starts at so many first steps."""

    def __init__(self, steps: float) -> None:
        self.steps, self.first, self.jumps = steps, 0.0, 0

    def allows(self, jump: float, step: float) -> bool:
        self.first = self.first or step
        allowed = bool(jump <= self.steps * self.first / (self.jumps + 1) ** JUMP_DECAY)
        self.jumps += allowed
        return allowed


class _Mixer:
    """The differences of recent steps, and the jump that would cancel the latest one."""

    def __init__(self, memory: int, size: int) -> None:
        self.memory, self.stored = min(memory, size), 0
        self.images, self.moves = np.zeros((2, self.memory, size))
        self.products = np.zeros((self.memory, self.memory))
        self.last: tuple[Array, Array] | None = None

    def jump(self, image: Array, move: Array) -> Array | None:
        last, self.last = self.last, (image, move)
        if last is None or not 0 < (length := norm(move)) < np.inf:
            return None
        slot, self.stored = self.stored % self.memory, self.stored + 1
        self.images[slot], self.moves[slot] = image - last[0], move - last[1]
        self.products[slot] = self.products[:, slot] = self.moves @ self.moves[slot]
        ridge = MIXING_RIDGE * (np.trace(self.products) + length**2) + NONZERO
        mix = np.linalg.solve(self.products + ridge * np.eye(self.memory), self.moves @ move)
        cancels = norm(move - mix @ self.moves) < LEAST_CANCELLATION * length
        return -(mix @ self.images) if cancels else None


class Halpern(_Accelerator):
    """Halpern's iteration with restarts, on any method. One iteration is one step of that method.

    ::

        uᵏ⁺¹ = u⁰/(k + 2) + (k + 1)/(k + 2) · step(uᵏ)

    It restarts from the latest point when the step has shrunk fivefold, or has shrunk at all and
    the last restart was a fifth of the run ago. It converges if `step` is nonexpansive in some
    norm.

    Parameters
    ----------
    solver : Algorithm
        The method to accelerate. Its state must be all arrays, with no counter or momentum.
    """

    def _run(self, state: State) -> Iterator[State]:
        step, weights = self._step_for_a_run(), self._weights(state)
        anchor = point = flat(state)
        age, total, first = 0, 0, 0.0
        while True:
            yield (state := step(refilled(state, point)))
            length = norm(weights * ((image := flat(state)) - point))
            first, age, total = first if age else length, age + 1, total + 1
            is_overdue = length <= first and age > RESTART_SHARE * total
            if length <= RESTART_DECREASE * first or is_overdue:
                anchor, point, age = image, image, 0
            else:
                point = 1 / (age + 1) * anchor + age / (age + 1) * image
