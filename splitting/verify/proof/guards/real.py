"""The block, vector or operator of a real problem that a name in a trace stands for."""

from typing import Any

import numpy as np

from splitting._checks import Array
from splitting.algorithms import Algorithm
from splitting.algorithms.core.state import State, leaves
from splitting.operators.convert import as_self_adjoint
from splitting.problem import Iterate, Problem
from splitting.verify.proof.algebra import Space
from splitting.verify.proof.trace.counterparts import paths_to
from splitting.verify.proof.trace.setting import Setting
from splitting.verify.proof.trace.signals import Untraceable
from splitting.verify.proof.trace.tracing import FormalRun


class RealParts:
    """A name such as y is a whole side, and y2 is its second block, or its second term."""

    def __init__(self, setting: Setting, problem: Problem) -> None:
        self.declared, self.problem = setting.declared, problem
        self._has_terms = setting.is_composite and problem.is_composite

    def _blocks(self, side: str) -> tuple[Any, ...]:
        if side == "y":
            return self.problem.y_blocks
        return self.problem.terms if self._has_terms else self.problem.z_blocks

    @property
    def fits(self) -> bool:
        """Whether the problem has each block that is declared."""
        counts = {side: len(self.declared.side(side)) for side in "yz"}
        return all(count in (1, len(self._blocks(side))) for side, count in counts.items())

    def block(self, name: str) -> Any:
        return self._blocks(name[0])[int(name[1:]) - 1] if name[1:] else getattr(self.problem, name)

    def of(self, u: Iterate, name: str) -> Array:
        """The part of a point that belongs to a block, or to a row x2."""
        v: Array = getattr(u, name[0])
        if not name[1:]:
            return v
        ends = np.cumsum([block.size for block in self._blocks(name[0])])
        return np.split(v, ends)[int(name[1:]) - 1]

    def term(self, name: str, is_forward: bool) -> Any:
        return self.block(name).smooth if is_forward else self.block(name).prox

    def tangent(self, name: str, is_forward: bool, solution: Iterate) -> Any:
        """The slope of a term at the solution."""
        if name[0] == "z" and self._has_terms:
            return self.of(solution, f"x{name[1:]}")
        block = self.block(name)
        gradient = block.smooth.gradient(self.of(solution, name))
        return gradient if is_forward else -gradient - block.adjoint(solution.x)

    def size(self, space: Space) -> int:
        if isinstance(space, tuple):
            return sum(map(self.size, space))
        names = (block.name for block in self.declared.blocks if block.space == space)
        name = next(names, None)
        return self.problem.c.size if name is None else int(self.block(name).size)

    def pieces(self, state: State, layout: dict[str, Space]) -> dict[str, Any]:
        """As `FormalRun.pieces` names them."""
        found: dict[str, Any] = {}

        def add(name: str, v: Any, space: Space) -> None:
            if not isinstance(space, tuple):
                found[name] = v
                return
            parts = np.split(v, np.cumsum([*map(self.size, space)])[:-1])
            for number, (part, own) in enumerate(zip(parts, space, strict=True), 1):
                add(f"{name}.{number}", part, own)

        for path, leaf in leaves(state):
            add(path, leaf, layout.get(path))
        return found


class Letters:
    """The real operator that each letter of a trace stands for, on a real solver."""

    def __init__(self, formal: FormalRun) -> None:
        self.setting = formal.record.setting
        self.rules = {
            letter: (rule.side, float(rule.share), next(paths_to(formal.solver, rule.S), None))
            for letter, rule in formal.record.rules.items()
        }

    def operator(self, letter: str, solver: Algorithm) -> Any:
        parts, declared = RealParts(self.setting, solver.problem), self.setting.declared
        if letter in self.rules:
            return self._proximal_term(letter, parts, solver)
        if letter.startswith("Σ̂"):
            return next(
                parts.block(b.name) for b in declared.blocks if letter == f"Σ̂_{b.f}"
            ).majorant
        block, coupling = declared.letters[letter.removesuffix("*")]
        owner = f"z{coupling.row + 1}" if block.couplings[1:] else block.name
        return parts.block(owner).A if letter.endswith("*") else parts.block(owner).A.H

    def _proximal_term(self, letter: str, parts: RealParts, solver: Algorithm) -> Any:
        name, share, path = self.rules[letter]
        if path is None:
            raise Untraceable("a proximal term is chosen by a rule but not kept on the solver")
        block = parts.block(name)
        term: Any = solver
        for key in path:
            term = term[key] if isinstance(key, int) else getattr(term, key)
        return as_self_adjoint(term, "S", block.size) + share * block.majorant
