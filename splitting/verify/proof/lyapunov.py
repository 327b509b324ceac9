"""A Lyapunov function with unknown coefficients, and the same function as a claim on real runs."""

from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from splitting._checks import Array
from splitting.operators.classes import dense
from splitting.verify.claims import Claim, Sides
from splitting.verify.classes import Convex
from splitting.verify.proof import algebra
from splitting.verify.proof.algebra import ADJOINT, ONE, Sum, Word, apply, combine, inner
from splitting.verify.proof.certificate import Ansatz
from splitting.verify.proof.checker import LOWER
from splitting.verify.proof.guards.real import Letters, RealParts
from splitting.verify.proof.measures import Measures
from splitting.verify.proof.naming import Namer
from splitting.verify.proof.statement import Statement
from splitting.verify.proof.trace.formal import Vector
from splitting.verify.proof.trace.functions import FormalFunction, SmoothFunction
from splitting.verify.run import Run

MAX_INVERTED_MAJORANT = 2_000  # unknowns; the pseudo-inverse of Σ̂ is dense, and costs their cube
MAJORANT_RANK_TOL = 1e-12  # a smaller eigenvalue of Σ̂, relative to the largest, is rounding


class Feature(NamedTuple):
    """A part of the state `back` steps ago: its error, or a function's w or value there."""

    leaf: str
    back: int
    kind: str = "error"
    degree: int = 0
    side: str = ""
    is_smooth: bool = False


class LyapunovTemplate:
    """V has every inner product of its features that a certificate could use, and their values.

    `windows` holds the features of V at k and at k + 1.
    """

    def __init__(self, measures: Measures, names: Namer, statement: Statement) -> None:
        self.measures, self.names, self.statement = measures, names, statement
        self.features: dict[str, Feature] = {}
        self.windows: tuple[dict[str, Sum], dict[str, Sum]] = {}, {}
        for step in reversed(range(measures.last)):
            for leaf in measures.vectors[step]:
                self._add_features(leaf, step)

    def _add_features(self, leaf: str, step: int) -> None:
        measures, run, back = self.measures, self.measures.run, self.measures.last - 1 - step
        label, steps = run.label(leaf, run.window.first + step), (step, step + 1)
        errors = [measures.error(leaf, j) for j in steps]
        feature = Feature(leaf, back, degree=run.record.degree(errors[0]))
        self._add(label, feature, self.names.plain(*errors))
        for f in run.record.functions:
            if f.solution.space == errors[0].space:
                self._add_at(f, label, feature, [measures.vectors[j][leaf] for j in steps])

    def _add_at(self, f: FormalFunction, label: str, feature: Feature, pair: list[Vector]) -> None:
        """A function's value and w at a vector of the state, if it has them at k and at k + 1."""
        points = [f.points.get(f.offset(v).key) for v in pair]
        places = [self.names.points[p.value] for p in points if p and p.slope is not None]
        samples = self.statement.functions[f.name].points
        if len(places) < 2 or not all(at in samples for at in places):
            return
        feature = feature._replace(side=f.side, is_smooth=isinstance(f, SmoothFunction))
        values: list[Sum] = [{(f"{f.name}({at})",): ONE} for at in places]
        if f.is_function:
            self._add(f"{f.name}({label})", feature._replace(kind="value"), values)
        if feature.is_smooth:
            slopes = [samples[at].slope or {} for at in places]
            self._add(f"w_{f.name}({label})", feature._replace(kind="w"), slopes)

    def _add(self, name: str, feature: Feature, pair: list[Sum]) -> None:
        if name not in self.features and pair[0]:
            self.features[name] = feature
            self.windows[0][name], self.windows[1][name] = pair

    def monomials(self, ansatz: Ansatz) -> list[Word]:
        """The terms of V: independent values, and the entries of each Gram matrix of features."""
        now = self.windows[0]
        values = [name for name, feature in self.features.items() if feature.kind == "value"]
        found: list[Word] = [(values[i],) for i in algebra.independent(now[v] for v in values)]
        for (_, metric), atoms in ansatz.atoms.items():
            is_bound = metric.removeprefix(LOWER) in ADJOINT
            words = dict.fromkeys(atom[:-1] for atom in atoms if not is_bound)
            known = [(*word, name) for word in words for name in self.features]
            known = [a for a in known if all(_image(a, w).keys() <= {*atoms} for w in self.windows)]
            known = [known[i] for i in algebra.independent(_image(atom, now) for atom in known)]
            for i, a in enumerate(known):
                found += [algebra.monomial(a, (metric, *b) if metric else b) for b in known[i:]]
        return list(dict.fromkeys(found))

    def at(self, V: Sum, shift: int) -> Sum:
        """V at k + shift, in the trace's own vectors."""
        window = self.windows[shift]

        def monomial(key: Word) -> Sum:
            return inner(window[key[0]], _image(key[1:], window)) if key[1:] else window[key[0]]

        return combine(*((c, monomial(key)) for key, c in V.items()))


def _image(atom: Word, window: dict[str, Sum]) -> Sum:
    return apply(atom[0], _image(atom[1:], window)) if atom[1:] else window[atom[0]]


class Decrease(Claim):
    """The claim Vₖ₊₁ + Dₖ ≤ factor·Vₖ, for a Lyapunov function V that the prover has found.

    It is the `claim` of a proof from `discover` or `worst_rate`, and it can be given to `certify`
    and `falsify` with the same method.

    Attributes
    ----------
    V : dict
        The coefficient of each inner product and function value in V.
    step : dict
        Likewise for D, the squared length of the step from k to k + 1. It is empty for a rate.
    factor : float
        1 for convergence, or the square of a linear rate.
    """

    name = "The discovered Lyapunov function decreases"

    def __init__(self, template: LyapunovTemplate, V: Sum, step: Sum, factor: Fraction) -> None:
        run = template.measures.run
        self.V, self.step, self.factor = V, step, float(factor)
        self.features, self.first = template.features, template.measures.last - 1
        self.letters, self.setting, self.layout = Letters(run), run.record.setting, run.layout
        self.method = type(run.solver)

    def excuse(self, run: Run) -> str | None:
        if type(run.solver) is not self.method:
            return f"the method is not {self.method.__name__}"
        if not RealParts(self.setting, run.problem).fits:
            return "the problem has other blocks or terms than the family"
        kinds = {feature.kind for feature in self.features.values()}
        needs_inverse = self.setting.blocks[0].by_majorant and "w" in kinds
        is_large = needs_inverse and max(run.problem.sizes[:2]) > MAX_INVERTED_MAJORANT
        return f"Σ̂ is not inverted above {MAX_INVERTED_MAJORANT} unknowns" if is_large else None

    def sides(self, run: Run, k: int) -> Sides:
        real = _RealFeatures(self, run)
        now, following = real.at(k), real.at(k + 1)
        moves = {name: following[name] - now[name] for name in now}
        left = real.total(self.V, following) + real.total(self.step, moves)
        return left, self.factor * real.total(self.V, now)


class _RealFeatures:
    """The features of V on a real run, in the units that make σ 1."""

    def __init__(self, claim: Decrease, run: Run) -> None:
        self.claim, self.run, self.parts = claim, run, RealParts(claim.setting, run.problem)
        self.unit = run.sigma**0.5 if claim.setting.scaled else 1.0
        letters = {letter for key in (*claim.V, *claim.step) for letter in key[1:-1]}
        self.operators = {letter: claim.letters.operator(letter, run.solver) for letter in letters}

    def at(self, k: int) -> dict[str, Array]:
        used = {name for key in (*self.claim.V, *self.claim.step) for name in (key[0], key[-1])}
        return {name: self._feature(self.claim.features[name], k) for name in used}

    def _feature(self, feature: Feature, k: int) -> Any:
        run, parts, layout = self.run, self.parts, self.claim.layout
        v = parts.pieces(run.state[k - feature.back], layout)[feature.leaf]
        if feature.kind == "error":
            return (v - parts.pieces(run.fixed, layout)[feature.leaf]) / self.unit**feature.degree
        f = parts.term(feature.side, feature.is_smooth)
        solution = parts.of(run.solution, feature.side)
        tangent = parts.tangent(feature.side, feature.is_smooth, run.solution)
        if feature.kind == "w":
            return self._w(feature.side, f.gradient(v) - tangent, v - solution)
        return f(v) - f(solution) - tangent @ (v - solution)

    def _w(self, name: str, change: Array, move: Array) -> Array:
        """The w for which the slope has changed by Σ̂w, by μ·move + (L − μ)w, or by w itself."""
        block = self.claim.setting.declared.block(name)
        if block.by_majorant and block.has_convex_f:
            inverses = vars(self.run).setdefault("_inverse_majorants", {})
            if name not in inverses:
                majorant = dense(self.parts.block(name).majorant)
                inverses[name] = np.linalg.pinv(majorant, rcond=MAJORANT_RANK_TOL, hermitian=True)
            return np.asarray(inverses[name] @ change)
        if type(kind := block.f_class) is not Convex:
            return change
        return (change - kind.strong * move) / (kind.lipschitz - kind.strong or np.inf)

    def total(self, terms: Sum, features: dict[str, Any]) -> float:
        images: dict[Word, Array] = {}

        def image(atom: Word) -> Array:
            if atom[1:] and atom not in images:
                unit = self.unit if atom[0] in ADJOINT else 1.0
                images[atom] = unit * self.operators[atom[0]].matvec(image(atom[1:]))
            return images[atom] if atom[1:] else features[atom[0]]

        values = [
            float(c) * (features[key[0]] @ image(key[1:]) if key[1:] else features[key[0]])
            for key, c in terms.items()
        ]
        return self.run.rounded(sum(values), lambda: float(np.abs(values).sum()))
