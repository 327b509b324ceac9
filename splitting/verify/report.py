"""Check claims along one run, and show the result as a table."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from splitting import _table
from splitting.algorithms import Algorithm
from splitting.problem import PointLike
from splitting.verify import baselines, lemmas
from splitting.verify.claims import Claim, Row
from splitting.verify.convergence import Convergence
from splitting.verify.limits import within
from splitting.verify.run import Run


@dataclass(frozen=True)
class Report:
    """The verdict on each claim. It prints as a table, and is true if it is `ok`.

    Iterating over a report gives its rows, and `report["3.12"]` is the first row whose name
    contains that text.

    Attributes
    ----------
    rows : tuple of Row
        Each claim at its worst step.
    """

    rows: tuple[Row, ...]

    @property
    def ok(self) -> bool:
        """Whether at least one claim was checked, and none failed."""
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

    def __repr__(self) -> str:
        return _table.as_text([_HEADING, *map(_cells, self.rows)], "<<>>><")

    def _repr_html_(self) -> str:
        return _table.as_html([_HEADING, *map(_cells, self.rows)])


_HEADING = ["claim", "verdict", "worst slack", "allowance", "step", "note"]


def _cells(row: Row) -> list[str]:
    if row.step is None:
        return [row.name, "skipped", "", "", "", row.note]
    verdict = "holds" if row.ok else "FAILS"
    return [row.name, verdict, f"{row.slack:.2e}", f"{row.allowance:.1e}", str(row.step), row.note]


def certify(
    solver: Algorithm,
    solution: PointLike | None = None,
    steps: int = 50,
    start: PointLike | None = None,
    *,
    claims: Claim | Iterable[Claim] | None = None,
    time_limit: float | None = None,
) -> Report:
    """Run a solver at its fixed σ, and check claims at each step of that one run.

    Parameters
    ----------
    solver : Algorithm
        The method, on the problem to check. Give it a `sigma`: with `sigma=None` its inner solvers
        are looser, and so the rounding allowance is wider.
    solution : Iterate, Result or (y, z, x), optional
        A KKT point. By default a reference method finds one.
    steps : int, default 50
        The number of steps.
    start : Iterate, Result or (y, z, x), optional
        The first point. The default is zero.
    claims : Claim or iterable of Claim, optional
        By default, a baseline method is checked against its own lemma, a method with S and T
        against all the results of Zhang, Wu and Zhang, and any other against `Convergence`.
    time_limit : float, optional
        The most seconds.

    Returns
    -------
    Report
        Each claim's worst slack, and the step at which it occurs.

    Raises
    ------
    ValueError
        If no KKT point is found, if `solution` is far from being one, or if a smooth term has no
        majorant.
    TimeoutError
        If the time runs out, since a part of a run says nothing of the rest.

    Examples
    --------
    >>> from splitting import MajorizedIPADMM, composite, prox, smooth, verify
    >>> problem = composite(smooth.Quadratic(1.0, [-3, 1]), terms=[(prox.L1(), None)])
    >>> report = verify.certify(MajorizedIPADMM(problem, sigma=1.0), steps=20)
    >>> report.ok, report["Proposition 3.1"].ok
    (True, True)
    """
    chosen = listed(claims)
    with within(time_limit):
        run = Run(solver, solution, steps, start)
        return Report(tuple(claim.check(run) for claim in chosen or default_claims(run)))


def listed(claims: Claim | Iterable[Claim] | None) -> list[Claim] | None:
    """The argument `claims`, checked, as a list."""
    if claims is None:
        return None
    chosen = list(claims) if isinstance(claims, Iterable) else [claims]
    if not chosen or not all(isinstance(claim, Claim) for claim in chosen):
        kinds = "such as Lemma32() or a function under @verify.claim or @verify.lyapunov"
        raise TypeError(f"claims must be one or more Claim objects, {kinds}; got {claims!r}")
    return chosen


def default_claims(run: Run) -> list[Claim]:
    """What the theory of the run's method promises."""
    if own := [lemma() for lemma in baselines.LEMMAS if isinstance(run.solver, lemma.method)]:
        return [*own]
    return lemmas.paper_claims(run) if lemmas.has_proximal_terms(run) else [Convergence()]
