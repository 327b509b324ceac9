"""Check claims along one run, and show the result as a table."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from splitting import _table
from splitting.algorithms import SGSIPADMM, Algorithm
from splitting.verify import baselines, lemmas
from splitting.verify.claims import Claim, Row
from splitting.verify.convergence import Convergence
from splitting.verify.run import Run


@dataclass(frozen=True)
class Report:
    """One row per claim; `report["3.12"]` is the first whose name holds that text."""

    rows: tuple[Row, ...]

    @property
    def ok(self) -> bool:
        """Whether something was checked, and nothing failed."""
        return all(row.ok for row in self.rows) and any(row.step is not None for row in self.rows)

    def __bool__(self) -> bool:
        return self.ok

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def __getitem__(self, name: str) -> Row:
        for row in self.rows:
            if name in row.name:
                return row
        raise KeyError(f"no claim has {name!r} in its name")

    def _cells(self) -> list[list[str]]:
        cells = [["claim", "verdict", "worst slack", "allowance", "step", "note"]]
        for row in self.rows:
            figures = [
                "holds" if row.ok else "FAILS",
                f"{row.slack:.2e}",
                f"{row.allowance:.1e}",
                str(row.step),
            ]
            cells.append(
                [row.name, *(["skipped", "", "", ""] if row.step is None else figures), row.note]
            )
        return cells

    def __repr__(self) -> str:
        return _table.as_text(self._cells(), "<<>>><")

    def _repr_html_(self) -> str:
        return _table.as_html(self._cells())


def certify(
    solver: Algorithm,
    solution: Any = None,
    steps: int = 50,
    start: Any = None,
    *,
    claims: Claim | Iterable[Claim] | None = None,
) -> Report:
    """Run `solver` at its fixed σ, and report each claim's worst slack and where it occurs.

    Without `solution`, a reference method finds one. Without `claims`, a baseline method is held to
    its own lemma, a method with S and T to all of the paper's, and any other to convergence.
    """
    chosen = listed(claims)
    run = Run(solver, solution, steps, start)
    return Report(tuple(claim.check(run) for claim in chosen or default_claims(run)))


def listed(claims: Claim | Iterable[Claim] | None) -> list[Claim] | None:
    if claims is None:
        return None
    chosen = list(claims) if isinstance(claims, Iterable) else [claims]
    if not chosen or not all(isinstance(claim, Claim) for claim in chosen):
        raise TypeError(
            f"claims must be one or more Claim objects, such as Lemma32(); got {claims!r}"
        )
    return chosen


def default_claims(run: Run) -> list[Claim]:
    if own := [lemma() for lemma in baselines.LEMMAS if isinstance(run.solver, lemma.method)]:
        return [*own]
    if not lemmas.has_proximal_terms(run):
        return [Convergence()]
    claims: list[Claim] = [
        lemmas.Majorization(),
        lemmas.Lemma31(),
        lemmas.Lemma32(),
        lemmas.Lemma33(),
        lemmas.Lemma34(),
        lemmas.Lemma35(),
        lemmas.Proposition31(),
        lemmas.Monotonicity(),
        Convergence(),
        lemmas.Theorem31b(),
    ]
    if isinstance(run.solver, SGSIPADMM):
        claims += [lemmas.SGSEquivalence(), lemmas.Proposition41()]
    return claims
