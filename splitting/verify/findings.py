"""What `falsify` and `survey` return."""

from dataclasses import dataclass

from splitting.algorithms import Algorithm
from splitting.problem import Iterate, Problem
from splitting.verify.claims import Claim, Row
from splitting.verify.report import Report


@dataclass(frozen=True)
class Counterexample:
    """A small problem and start on which a claim fails. Printing it prints its `script`.

    Attributes
    ----------
    problem : Problem
        The problem, after shrinking.
    solution : Iterate
        A KKT point of it.
    start : Iterate
        The first point of the run.
    solver : Algorithm
        The solver that was run.
    claim : Claim
        The claim that fails.
    row : Row
        The step at which it fails, and its two sides there.
    checked : int
        How many examples were checked, up to the first failure.
    script : str
        A program that shows the failure again. It imports your classes and functions, or copies
        their source. Its first line names any for which it can do neither.
    repeats : bool or None
        Whether a second run failed in the same way, which that of a random method may not. It is
        None if time ran out first.
    """

    problem: Problem
    solution: Iterate
    start: Iterate
    solver: Algorithm
    claim: Claim
    row: Row
    checked: int
    script: str
    repeats: bool | None = True

    def __repr__(self) -> str:
        row = self.row
        variables = self.problem.y.size + self.problem.z.size
        cause = row.note or f"{row.left:.6g} > {row.right:.6g}"
        lines = [
            f"{row.name!r} fails at step {row.step}: {cause}.",
            f"Shrunk to {variables} primal variables; examples checked: {self.checked}.",
        ]
        if self.repeats is None:
            lines.append("Time ran out, so a smaller example may exist.")
        elif not self.repeats:
            lines.append("It did not repeat exactly: the method is random, so this may pass.")
        return "".join(f"# {line}\n" for line in "\n".join(lines).splitlines()) + self.script


@dataclass(frozen=True)
class Survey:
    """The outcome of a whole search. It prints as a table.

    Attributes
    ----------
    report : Report
        Each claim at its worst over all the examples. A row's note says on how many it was checked.
    checked : int
        How many examples were checked.
    refused : int
        How many were set aside because they said nothing about the claims.
    counterexample : Counterexample or None
        The smallest failure, if there was one.
    timed_out : bool
        Whether `time_limit` ended the search.
    """

    report: Report
    checked: int
    refused: int
    counterexample: Counterexample | None
    timed_out: bool = False

    def __repr__(self) -> str:
        counts = f"{self.checked} examples checked, {self.refused} refused"
        return f"{self.report}\n{counts}{'; time ran out before the end' * self.timed_out}"
