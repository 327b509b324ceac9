"""Wrappers that speed up any algorithm. Each iteration is one step of the wrapped solver."""

from collections.abc import Callable, Generator, Iterator

import numpy as np

from splitting import _checks
from splitting._checks import Array, norm
from splitting.algorithms.core.algorithm import Algorithm
from splitting.algorithms.core.purity import warn_of
from splitting.algorithms.core.state import State, flat, layout, refilled
from splitting.operators.structure import typical_gain
from splitting.problem import Iterate

PATIENCE = 100  # steps without progress, after which Anderson first rests for as many


class _Accelerator(Algorithm):
    """`iterate` and `solve` are accelerated; `step`, which has no memory, is the solver's own.

    What they yield is always the output of a step, so it keeps its zeros and stays in the domain.
    """

    def __init__(self, solver: Algorithm) -> None:
        if not isinstance(solver, Algorithm):
            raise TypeError(f"solver must be an Algorithm, got {type(solver).__name__}")
        self.solver = solver
        super().__init__(solver.problem, solver.sigma, getattr(solver, "tau", 1.0))
        self.adaptive = solver.adaptive
        self._state_layout = layout(self._first_state(None))
        if numbers := [name for name, shape in self._state_layout if shape is None]:
            raise ValueError(
                f"{type(self).__name__} cannot mix the state of {solver._method_name}: "
                f"{numbers[0]} is not an array of floats. A counter or a momentum makes each step "
                "a different map, so run that solver by itself"
            )

    def prepare(self) -> None:
        if self.sigma != self.solver.sigma:
            self.solver = self.solver.with_sigma(self.sigma)

    def initial(self, u: Iterate) -> State:
        return self.solver._first_state(u)

    def step(self, u: State) -> State:
        return self.solver.step(u)

    def point(self, state: State) -> Iterate:
        return self.solver._point_of(state)

    @property
    def _stepped(self) -> Algorithm:
        return self.solver._stepped

    def _checked_step(self, state: State) -> State:
        following = super()._checked_step(state)
        if type(following) is type(state) is Iterate or layout(following) == self._state_layout:
            return following
        fault = f"{type(self).__name__} cannot mix the state of {self.solver._method_name}"
        if self._has_own_state:
            raise ValueError(f"{fault}: `step` and `initial` return different parts or shapes")
        warn_of(f"{fault}, so all but y, z and x is lost")
        return self._point_of(following)

    @property
    def _method_name(self) -> str:
        return f"{type(self).__name__}({self.solver._method_name})"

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
    """Anderson mixing (type II) of the last `memory` steps, with three safeguards.

    A jump may not lead backward, where no fixed point of a nonexpansive step lies. A mixed point
    whose own step is much longer than the last one is dropped for the plain iterate. And the jumps
    are held under a summable bound, so a method that converges under summable errors still does.
    """

    _max_stride = 0  # how many more times to take a step that repeats itself, which no mix cancels

    def __init__(self, solver: Algorithm, memory: int = 10) -> None:
        super().__init__(solver)
        self.memory = _checks.count(memory, "memory")

    def _run(self, state: State) -> Iterator[State]:
        step = self._step_for_a_run()
        budget, spell = _Budget(1e4 * (1 + self._max_stride)), PATIENCE
        while True:
            state = yield from self._mixed(step, state, budget, spell)
            # Mixing has stalled. It also blurs the drift that shows a problem to have no solution.
            for _ in range(spell):
                yield (state := step(state))
            spell *= 2

    def _mixed(
        self, step: Callable[[State], State], state: State, budget: "_Budget", patience: int
    ) -> Generator[State, None, State]:
        """Mix until the step has not shrunk for `patience` steps, and return the last state."""
        weights, point = self._weights(state), flat(state)
        mixer = _Mixer(self.memory, point.size)
        plain, last, stride = point, np.full(point.size, np.inf), 0
        shortest, idle = np.inf, 0
        while (idle := idle + 1) <= patience:
            state = step(refilled(state, point))
            move = weights * ((image := flat(state)) - point)
            length = norm(move)
            repeats = self._max_stride > 0 and norm(move - last) < 1e-3 * length
            if point is not plain and not (repeats if stride else length <= 2 * norm(last)):
                point, mixer, stride = plain, _Mixer(self.memory, point.size), 0
                yield refilled(state, plain.copy())
                continue
            yield state
            if length < 0.99 * shortest:
                shortest, idle = length, 0
            jump = mixer.jump(image, move)
            if jump is not None and (weights * jump) @ move < -(length**2):
                jump = None
            stride = min(2 * stride + 1, self._max_stride) if repeats and jump is None else 0
            jump = stride * (image - point) if stride else jump
            point, plain, last = image, image, move
            if jump is not None and budget.allows(norm(weights * jump), length):
                point = image + jump
        return refilled(state, plain.copy())


class _Budget:
    """A summable bound on the lengths of the jumps, which starts at so many first steps."""

    def __init__(self, steps: float) -> None:
        self.steps, self.first, self.jumps = steps, 0.0, 0

    def allows(self, jump: float, step: float) -> bool:
        self.first = self.first or step
        allowed = bool(jump <= self.steps * self.first / (self.jumps + 1) ** 1.1)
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
        ridge = 1e-10 * (np.trace(self.products) + length**2) + 1e-300
        mix = np.linalg.solve(self.products + ridge * np.eye(self.memory), self.moves @ move)
        # A steady drift cannot be cancelled, and left alone it yields a certificate.
        return -(mix @ self.images) if norm(move - mix @ self.moves) < 0.999 * length else None


class Halpern(_Accelerator):
    """uᵏ⁺¹ = u⁰/(k + 2) + (k + 1)/(k + 2) · step(uᵏ), restarted from the latest step.

    It restarts when the step has shrunk fivefold, or has shrunk at all and the epoch is a fifth
    of the run. It converges if `step` is nonexpansive in some norm.
    """

    def _run(self, state: State) -> Iterator[State]:
        step, weights = self._step_for_a_run(), self._weights(state)
        anchor = point = flat(state)
        age, total, first = 0, 0, 0.0
        while True:
            yield (state := step(refilled(state, point)))
            length = norm(weights * ((image := flat(state)) - point))
            first, age, total = first if age else length, age + 1, total + 1
            if length <= 0.2 * first or (length <= first and age > 0.2 * total):
                anchor, point, age = image, image, 0
            else:
                point = 1 / (age + 1) * anchor + age / (age + 1) * image
