"""A problem on which the iterates blow up, from the spectral radius of the traced step.

If each term multiplies by a number, which for an operator may be complex, then the step is a small
matrix. A local search over those numbers makes its radius large. The real step is then the judge.
"""

import cmath
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from splitting._budget import checkpoint
from splitting.operators.structure import private_generator
from splitting.verify.classes import TermClass
from splitting.verify.classes.multipliers import is_admissible
from splitting.verify.proof.algebra import Sum, combine
from splitting.verify.proof.naming import Namer
from splitting.verify.proof.trace.formal import Scalar
from splitting.verify.proof.trace.tracing import FormalRun

type Factors = dict[str, complex]  # by the name of a term

CALLS = ("prox", "subgradient", "gradient", "subproblem", "inverse")  # each makes a base vector
RADIUS_RESTARTS, RADIUS_MOVES = 12, 150  # of the search, which then takes about 0.2 s
LEAST_GROWTH = 1e-6  # a radius nearer to 1 may be the rounding of a double eigenvalue
KEPT_GROWTH = 0.9  # the share of the growth that factors with fewer digits must keep
MAX_FACTOR = 1e3  # as good as an indicator, and still well conditioned


class LinearStep:
    """One step from a free state of a scalar setting, as a function of the terms' factors."""

    def __init__(self, run: FormalRun) -> None:
        namer, origins = Namer(run), run.record.origins
        statement = namer.statement("", Scalar({}), Scalar({}))
        leaves = {o.arguments[0]: name for name, o in origins.items() if o.kind == "leaf"}
        made = [namer.names[name] for name, origin in origins.items() if origin.kind in CALLS]
        self.columns = [*leaves.values(), *made]
        after, fixed = run.pieces(run.states[-1]), run.pieces(run.fixed)
        self.following = self._rows([namer.plain(after[leaf] - fixed[leaf])[0] for leaf in leaves])
        self.names, points, slopes = list[str](), list[Sum](), list[Sum]()
        for name, (form, samples, _) in statement.functions.items():
            strong, scale = (form.strong, form.scale) if form else (0, 1)
            for at, w, _ in samples.values():
                self.names.append(name)
                points.append(at)
                slopes.append(combine((strong, at), (scale, w or {})))
        self.points = self._rows(points + [{}] * len(statement.equations))
        self.slopes = self._rows(slopes + statement.equations)
        self.classes = run.record.setting.declared.classes
        self.slacks = {name: kind.member_slacks for name, kind in self.classes.items()}

    def _rows(self, vectors: list[Sum]) -> NDArray[np.float64]:
        rows = [[float(v.get((name,), 0)) for name in self.columns] for v in vectors]
        return np.reshape(rows, (len(vectors), len(self.columns)))

    def radius(self, factors: Factors) -> float:
        """Each call's new vector follows from slope = factor·point."""
        gains = [factors[name] for name in self.names] + [0] * (len(self.points) - len(self.names))
        system, count = self.slopes - np.reshape(gains, (-1, 1)) * self.points, len(self.following)
        with suppress(np.linalg.LinAlgError):
            made = np.linalg.lstsq(system[:, count:], -system[:, :count])[0]
            matrix = self.following[:, :count] + self.following[:, count:] @ made
            return float(np.abs(np.linalg.eigvals(matrix)).max(initial=0.0))
        return 0.0

    def unstable_factors(self) -> Factors | None:
        """Factors with few digits and a radius above 1, if any are found."""
        best = max(map(self._climbed, range(RADIUS_RESTARTS)), key=self.radius)
        if not (growth := self.radius(best) - 1) > LEAST_GROWTH:
            return None
        for digits in (1, 2, 3, 5):
            short = {name: _rounded(self.classes[name], a, digits) for name, a in best.items()}
            if self.radius(short) - 1 >= KEPT_GROWTH * growth:
                return short
        return best

    def _climbed(self, seed: int) -> Factors:
        rng, factors = private_generator(seed), {}
        options = {name: kind.factors for name, kind in self.classes.items()}
        for name, own in options.items():  # in many a worst case, most terms are at their least
            is_drawn = rng.random() < seed / RADIUS_RESTARTS
            factors[name] = own[rng.integers(len(own))] if is_drawn else min(own, key=abs)
        radius = self.radius(factors)
        for move in range(RADIUS_MOVES):
            checkpoint()
            name = [*factors][move % len(factors)]
            for a in self._neighbours(name, factors[name], options[name], rng):
                if (new := self.radius(factors | {name: a})) > radius:
                    factors, radius = factors | {name: a}, new
        return factors

    def _neighbours(
        self, name: str, a: complex, options: list[complex], rng: np.random.Generator
    ) -> Iterator[complex]:
        """Another simple factor, and this one stretched or turned, which keeps it on most edges."""
        yield options[rng.integers(len(options))]
        kind, change = self.classes[name], rng.normal() * 10 ** rng.uniform(-2.5, 0.5)
        near = a * cmath.exp(change if kind.is_function or rng.random() < 0.5 else 1j * change)
        if abs(near) <= MAX_FACTOR * max(map(abs, options)) and is_admissible(
            self.slacks[name], near
        ):
            yield near


def _rounded(kind: TermClass, a: complex, digits: int) -> complex:
    short = complex(*(float(f"{part:.{digits}g}") for part in (a.real, a.imag)))
    return short if is_admissible(kind.member_slacks, short) else a
