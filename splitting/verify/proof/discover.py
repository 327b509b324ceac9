"""`discover` and `worst_rate`: find a Lyapunov function, and prove what follows from it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

from splitting import _checks
from splitting.verify.families import Family
from splitting.verify.proof.algebra import ADJOINT, ONE, Sum, combine, squared
from splitting.verify.proof.certificate import Ansatz, Part, stored, tagged, widths
from splitting.verify.proof.guards.guard import Guard
from splitting.verify.proof.lyapunov import Decrease, LyapunovTemplate
from splitting.verify.proof.measures import Measures
from splitting.verify.proof.naming import Namer, described
from splitting.verify.proof.prove import attempted, setting_of
from splitting.verify.proof.result import Proof
from splitting.verify.proof.sdp.facial_reduction import exact_point
from splitting.verify.proof.sdp.program import ConicProgram
from splitting.verify.proof.statement import Statement
from splitting.verify.proof.trace.cases import Tracer, in_each_case
from splitting.verify.proof.trace.formal import Scalar, as_vector
from splitting.verify.proof.trace.setting import Setting
from splitting.verify.proof.trace.signals import Untraceable, reraising_signals
from splitting.verify.proof.trace.tracing import Window
from splitting.verify.trial import SolverFactory

MAX_MEMORY = 8  # the program grows quickly with it, and each further state adds less
RATE_DECIMALS = 4  # each one costs about three more programs in the bisection
V_NOW, V_NEXT = "V[k]", "V[k+1]"


def discover(make_solver: SolverFactory, problems: Family | None = None, memory: int = 1) -> Proof:
    """Prove that a method converges, by finding a Lyapunov function for it.

    The function V may use every inner product and function value of the last `memory` + 1 states.
    It is proved to satisfy, at every step and for every KKT point ū::

        Vₖ₊₁ + ‖uᵏ⁺¹ − uᵏ‖² ≤ Vₖ    and    ‖uᵏ − ū‖² ≤ Vₖ.

    Two more inequalities show that the limits are KKT points, so in finite dimension the iterates
    converge from every start.

    Parameters
    ----------
    make_solver : callable
        It maps a `Problem` to a solver. The step must be the same map each time, so its state may
        hold no counter and no changing momentum.
    problems : TwoBlock or Composite, optional
        The family. By default a built-in method gets its own, and any other gets `TwoBlock()`.
    memory : int
        How many earlier states V may use, from 0 to 8.

    Returns
    -------
    Proof
        Its verdict is "proved" or "unknown", and never "refuted": a longer memory may have a
        Lyapunov function. If it is proved, `claim` is the decrease of V.

    Examples
    --------
    >>> from functools import partial
    >>> from splitting import ADMM, verify
    >>> method = partial(ADMM, tau=1.7, check=False)
    >>> [verify.discover(method, memory=m).verdict for m in (1, 2)]
    ['unknown', 'proved']
    """
    return _search(make_solver, problems, memory, _LyapunovSearch.convergence)


@dataclass(frozen=True)
class WorstRate:
    """A linear rate that holds on a whole family: ‖uᵏ − ū‖ ≤ C·factorᵏ for some C.

    Attributes
    ----------
    factor : float
        The rate, or inf if none was proved.
    proof : Proof
        Its proof, or the reason why there is none.
    """

    factor: float
    proof: Proof

    def __repr__(self) -> str:
        return f"<Proved rate {self.factor:g}>" if self.proof else f"<No rate: {self.proof.reason}>"


def worst_rate(make_solver: SolverFactory, problems: Family, memory: int = 1) -> WorstRate:
    """Prove a linear rate of convergence that holds on every problem of a family.

    It finds by bisection the least ρ, to four decimals, for which a Lyapunov function satisfies::

        Vₖ₊₁ ≤ ρ²Vₖ    and    ‖uᵏ − ū‖² ≤ Vₖ.

    Parameters
    ----------
    make_solver : callable
        It maps a `Problem` to a solver, whose step must be the same map each time.
    problems : TwoBlock or Composite
        The family of problems. A rate usually needs `Composite(strong=...)`.
    memory : int
        How many earlier states V may use, from 0 to 8.

    Returns
    -------
    WorstRate
        Its `factor` is ρ, or inf if no rate was proved, and its `proof` is a `Proof`.

    Examples
    --------
    >>> from splitting import verify
    >>> from splitting.algorithms import ForwardBackward
    >>> family = verify.Composite(terms=0, strong=0.1)
    >>> verify.worst_rate(lambda problem: ForwardBackward(problem, tau=1), family)
    <Proved rate 0.9>
    """
    proof = _search(make_solver, problems, memory, _LyapunovSearch.rate)
    factor = math.sqrt(proof.claim.factor) if isinstance(proof.claim, Decrease) else math.inf
    return WorstRate(round(factor, RATE_DECIMALS), proof)


def _search(
    make_solver: SolverFactory, family: Family | None, memory: int, goal: Callable[..., Proof]
) -> Proof:
    if (memory := _checks.count(memory, "memory", 0)) > MAX_MEMORY:
        raise ValueError(f"memory must be at most {MAX_MEMORY}, got {memory}")
    setting, guard = setting_of(make_solver, family), Guard(make_solver)

    def work() -> Proof:
        guard.run(setting, 0)
        search, *others = in_each_case(setting, partial(_LyapunovSearch, guard, memory))
        if others:
            raise Untraceable("it branches on the kind of problem, so one V may not serve for all")
        return goal(search)

    return attempted(work, setting)


class _LyapunovSearch:
    """One trace of `memory` + 1 steps, and the four statements that a proof makes about it."""

    def __init__(self, guard: Guard, memory: int, setting: Setting) -> None:
        tracer = Tracer(guard.make_solver, setting)
        if not tracer.is_stationary:
            raise Untraceable(
                "its state holds a number that changes, so each step is another map; if a vector "
                "starts as 0 or None, start it as np.zeros_like(u.y)"
            )
        self.guard, self.memory = guard, memory
        self.run = run = tracer.trace(Window(0, memory + 1, is_free=True, is_general=True))
        self.measures = measures = Measures(run)
        norm, moves = measures.squared_norm, measures.moves()
        with reraising_signals():
            residual = measures.kkt_residual()
            error = norm(run.u.at(memory + 1) - run.solution)
        distance = norm(measures.errors([memory]))
        distances = norm(measures.errors(range(memory + 2)), every=True)

        # V is put into these once its coefficients are known.
        namer = Namer(run)
        state = namer.statement
        self.decrease = state("V decreases by the step", norm(moves), Scalar({}))
        self.lower = state("V bounds the distance", distance, Scalar({}))
        self.residual = state("The step bounds the KKT residual", residual, norm(moves, every=True))
        self.upper = state("The distances bound V and the point", error, distances)

        self.residual.prune()
        self.decrease.prune()
        self.template = LyapunovTemplate(measures, namer, self.decrease)
        now, following = self.template.windows
        self.decrease.windows = {V_NOW: now, V_NEXT: following}
        self.lower.windows, self.upper.windows = {V_NOW: now}, {V_NEXT: following}
        self.lower.prune()
        self.upper.prune()
        namer.require_majorant_if_used(self.decrease)

    def convergence(self) -> Proof:
        if (found := self._lyapunov(ONE, self.decrease.left)) is None:
            return self._unknown("no Lyapunov function")
        V, parts = found
        bounds = [_bounded(self.residual, {}), _bounded(self.upper, self.template.at(V, 1))]
        claim = Decrease(self.template, V, self._squared_step(), ONE)
        return self._proof("the iterates converge to a KKT point", [*parts, *bounds], claim)

    def rate(self) -> Proof:
        grid = 10**RATE_DECIMALS
        low, high, best = 0, grid, None
        while high - low > 1:
            middle = (low + high) // 2
            if (found := self._lyapunov(Fraction(middle, grid) ** 2, {})) is None:
                low = middle
            else:
                high, best = middle, found
        if best is None:
            return self._unknown("no linear rate")
        V, parts = best
        bound = _bounded(replace(self.upper, title="The distances bound the point", windows={}), {})
        claim = Decrease(self.template, V, {}, Fraction(high, grid) ** 2)
        return self._proof(f"‖uᵏ − ū‖ ≤ C·{high / grid:g}ᵏ for some C", [*parts, bound], claim)

    def _lyapunov(self, factor: Fraction, step: Sum) -> tuple[Sum, list[Part]] | None:
        """A V with V[k+1] + step ≤ factor·V[k] and V[k] ≥ the distance, and those two parts."""
        title = self.decrease.title if step else "V shrinks by the factor squared"
        left = step | {(V_NEXT,): ONE}
        decrease = replace(self.decrease, title=title, left=left, right={(V_NOW,): factor})
        lower, at = replace(self.lower, right={(V_NOW,): ONE}), self.template.at
        for wide in widths(decrease):
            first = Ansatz(decrease, [*self.decrease.left, *self.upper.right], wide)
            monomials = self.template.monomials(first)
            pairs = [(at({key: ONE}, 0), at({key: ONE}, 1)) for key in monomials]
            second = Ansatz(lower, [key for now, _ in pairs for key in now], wide)
            program = ConicProgram()
            for now, following in pairs:  # each coefficient of V is free, and is in both identities
                change = combine((1, following), (-factor, now))
                program.free.append(tagged(0, change) | tagged(1, combine((-1, now))))
            first.add_to(program, 0, combine((-1, step)))
            second.add_to(program, 1, combine((-1, lower.left)))
            if (point := exact_point(program)) is not None:
                V = {key: c for key, c in zip(monomials, point.free, strict=False) if c}
                return V, [first.part(point), second.part(point)]
        return None

    def _squared_step(self) -> Sum:
        """‖uᵏ⁺¹ − uᵏ‖², in the newest features."""
        measures, squares = self.measures, []
        for leaf in measures.inputs:
            if (name := self.run.label(leaf, self.memory)) in self.template.features:
                for letter in measures.letters(measures.vectors[0][leaf].space):
                    atom, metric = ((letter, name), "") if letter in ADJOINT else ((name,), letter)
                    squares.append((1, squared({atom: ONE}, metric)))
        return combine(*squares)

    def _unknown(self, what: str) -> Proof:
        advice = "a longer memory may have one, and `falsify` may find a divergence"
        return Proof("unknown", f"{what} was certified at memory {self.memory}; {advice}")

    def _proof(self, outcome: str, parts: list[Part | None], claim: Decrease) -> Proof:
        if None in parts:
            reason = "a Lyapunov function was found, but not that its limits are KKT points"
            return Proof("unknown", f"{reason}; check `initial` and `point`")
        self.guard.replay(self.run, None, [])
        content, norms = described([self.run]), list(self._norms())
        content["hypotheses"] += ["the spaces have finite dimension", *norms]
        conclusion = f"from every start, {outcome}" + (", under (3.16)" if norms else "")
        content |= {"conclusion": conclusion, "V": stored(claim.V), "parts": parts}
        return Proof.of(content, claim)

    def _norms(self) -> Iterator[str]:
        """Where distances are measured through operators, they must make a norm."""
        spaces = {as_vector(v).space for v in self.run.solution} - self.measures.euclidean
        for letters in map(self.measures.letters, sorted(spaces, key=str)):
            if not letters:
                raise Untraceable("no operator pins a block down, so its distance has no norm")
            terms = (ADJOINT.get(letter, "") + letter for letter in letters)
            yield f"{' + '.join(terms)} ≻ 0, as in (3.16)"


def _bounded(statement: Statement, V: Sum) -> Part | None:
    """A part that says left + V[k+1] ≤ C·right for some C. `V` is that term, and may be empty."""
    left = statement.left | ({(V_NEXT,): ONE} if V else {})
    for wide in widths(statement):
        ansatz = Ansatz(statement, V, wide)
        program = ConicProgram(scalars=[tagged(0, combine((-1, statement.right)))])
        ansatz.add_to(program, 0, combine((-1, statement.left), (-1, V)))
        if (point := exact_point(program)) is not None:
            right = combine((point.scalars[0], statement.right))
            return ansatz.part(point) | {"left": stored(left), "right": stored(right)}
    return None
