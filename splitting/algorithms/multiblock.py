"""Methods that visit the blocks of a side one at a time."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property, singledispatch
from typing import Any

import numpy as np

from splitting._checks import Array
from splitting.algorithms.admm import ProximalADMM
from splitting.algorithms.core.purity import known_pure
from splitting.algorithms.core.step_sizes import OutsideTheorem
from splitting.algorithms.core.subproblems import Subproblem
from splitting.operators import sgs
from splitting.operators.blocks import block_diagonal
from splitting.operators.classes import Operator
from splitting.problem import Block, Iterate, Problem


class Sweep:
    """The blocks of one side, each with its proximal term and its own factored subproblem."""

    def __init__(
        self,
        side: Block,
        blocks: Sequence[Block],
        prepared: list[tuple[Operator, Subproblem]],
        sigma: float,
        order: list[int],
    ) -> None:
        self.side, self.blocks, self.sigma, self.order = side, blocks, sigma, order
        self.terms = [term for term, _ in prepared]
        self.solvers = [solver for _, solver in prepared]

    def __call__(self, v: Array, x: Array, r: Array) -> tuple[Array, Array]:
        """Minimise over the blocks in `order`; return the new side and the updated residual r."""
        old, new, moved = self.side.parts(v), self.side.parts(v), dict[int, Array]()
        for i in self.order:
            block = self.blocks[i]
            if i in moved:  # a second visit starts again from the old point, the proximal centre
                r = r - moved[i]
            new[i] = self.solvers[i](old[i], block.slope(old[i], x + self.sigma * r))
            moved[i] = block.A._matvec(new[i] - old[i])
            r = r + moved[i]
        return np.concatenate(new), r

    @property
    def equivalent(self) -> Operator:
        """(4.3), with the whole Σ̂ in M̃. The ½Σ̂ that the paper prints is not what a sweep uses."""
        return self.two_block_term(share=1.0)

    def two_block_term(self, share: float) -> Operator:
        """Diag(Sᵢ) + sGS(M̃), for M̃ = share·Σ̂ + σAA* + Diag(Sᵢ)."""
        return self._whole_term if share == 1 else self._term(share)

    @cached_property
    def _whole_term(self) -> Operator:
        return self._term(1.0)

    def _term(self, share: float) -> Operator:
        diagonal = diagonal_term(self.side, self.terms)
        if len(self.blocks) == 1:
            return diagonal
        M = share * self.side.majorant + self.sigma * self.side.gram + diagonal
        return diagonal + gauss_seidel_term(self.side, M, self.blocks)


@singledispatch
def diagonal_term(side: Block, terms: list[Operator]) -> Operator:
    return block_diagonal(terms)


@singledispatch
def gauss_seidel_term(side: Block, M: Operator, blocks: Sequence[Block]) -> Operator:
    return sgs(M, [block.size for block in blocks])


class _Blockwise(ProximalADMM):
    """S and T are lists with one term per block; a single term stands for all of a side's."""

    def prepare(self) -> None:
        self.y_sweep = sweep(self.problem.y, self.problem.y_blocks, self, self._given[0], "S")
        self.z_sweep = sweep(self.problem.z, self.problem.z_blocks, self, self._given[1], "T")
        solvers = self.y_sweep.solvers + self.z_sweep.solvers
        self.accuracy = max(getattr(solver, "accuracy", 0.0) for solver in solvers)

    @abstractmethod
    def _order(self, count: int) -> Iterable[int]: ...

    @known_pure
    def step(self, u: Iterate) -> Iterate:
        problem = self.problem
        y, z, x = problem.unpack(u)
        r = problem.violation(y, z)
        y, r = self.y_sweep(y, x, r)  # steps 1a and 1b
        z, _ = self.z_sweep(z, x, r)  # steps 1c and 1d
        return Iterate(y, z, problem.advance(x, self.tau * self.sigma, y, z))  # step 2


@singledispatch
def sweep(side: Block, blocks: Sequence[Block], solver: _Blockwise, given: Any, name: str) -> Sweep:
    terms = given if isinstance(given, list | tuple) else [given] * len(blocks)
    if len(terms) != len(blocks):
        raise ValueError(f"{name} must list one term per block: {len(blocks)}, not {len(terms)}")
    prepared = [solver._set_up(b, terms[i], f"{name}[{i}]") for i, b in enumerate(blocks)]
    return Sweep(side, blocks, prepared, solver.sigma, list(solver._order(len(blocks))))


class SGSIPADMM(_Blockwise):
    """The symmetric Gauss–Seidel ADMM for several blocks: Algorithm 2 of Zhang, Wu and Zhang.

    Each side gets a backward and then a forward sweep over its blocks, and then the multiplier
    moves. That equals one step of `MajorizedIPADMM` with the terms (4.3), so it converges.

    Parameters
    ----------
    problem : Problem
        A problem of the form (4.1): its sides may be lists of blocks, of which only the first may
        have a prox term.
    sigma : float, optional
        The penalty parameter σ. If it is not given, `solve` chooses it and adapts it.
    tau : float
        The multiplier's step is τσ, for 0 < τ < (1 + √5)/2.
    S, T : list, or one term for all blocks, optional
        The proximal term of each block, in any form that `MajorizedIPADMM` takes.
    check : bool
        Whether to refuse a τ outside its range, and terms that violate (2.5) or (3.16).
    """

    def prepare(self) -> None:
        if self.check and (name := later_prox_term(self.problem)):
            raise OutsideTheorem.of(
                self,
                f"{name} has a prox term, but in (4.1) only the first block of a side may. Put it "
                "first, or use MajorizedIPADMM, which takes each side as one block",
            )
        super().prepare()

    def _order(self, count: int) -> Iterable[int]:
        return [*range(count - 1, 0, -1), *range(count)]

    @property
    def S(self) -> Operator:
        """The term (4.3) with which `MajorizedIPADMM` takes the same step in y."""
        return self.y_sweep.equivalent

    @property
    def T(self) -> Operator:
        """The term (4.3) with which `MajorizedIPADMM` takes the same step in z."""
        return self.z_sweep.equivalent


class DirectADMM(_Blockwise):
    """The direct extension of ADMM to several blocks, with one forward sweep over each side.

    With more than two blocks it can diverge, as Chen, He, Ye and Yuan (2016) showed.

    Parameters
    ----------
    problem : Problem
        The problem to solve.
    sigma : float, optional
        The penalty parameter σ. If it is not given, `solve` chooses it and adapts it.
    tau : float
        The multiplier's step is τσ, for 0 < τ < (1 + √5)/2.
    S, T : list, or one term for all blocks, optional
        The proximal term of each block, in any form that `MajorizedIPADMM` takes.
    check : bool
        Whether to refuse a τ outside its range, and terms that violate (2.5) or (3.16).
    """

    def _order(self, count: int) -> Iterable[int]:
        return range(count)


def later_prox_term(problem: Problem) -> str | None:
    """The name of a block that (4.1) excludes, since it has a prox term and is not the first."""
    for name, blocks in (("y", problem.y_blocks), ("z", problem.z_blocks)):
        later = blocks[1:] if isinstance(blocks, tuple) else ()  # a formal side may have any number
        for number, block in enumerate(later, 1):
            if block.has_prox:
                return f"{name}[{number}]"
    return None


def has_sgs_sweeps(solver: _Blockwise) -> bool:
    """Whether a solver's class sets up and orders its sweeps just as `SGSIPADMM` does."""
    parts = ("_order", "_set_up", "subproblem")
    return all(getattr(type(solver), part) is getattr(SGSIPADMM, part) for part in parts)
