"""What a search gives back."""

from dataclasses import dataclass, field

from splitting.algorithms import Algorithm
from splitting.problem import Iterate, Problem
from splitting.verify.claims import Claim, Row
from splitting.verify.report import Report


@dataclass(frozen=True)
class Counterexample:
    """A shrunk failure. `script` is a program that shows it again; printing this prints it.

    `repeats` says whether a second run failed in the same way. It is None if time ran out first.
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
        row, variables = self.row, self.problem.y.size + self.problem.z.size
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
    """A whole search: each claim at its worst, and how many examples were checked or refused."""

    report: Report
    checked: int
    refused: int
    counterexample: Counterexample | None = field(repr=False)
    timed_out: bool = False

    def __repr__(self) -> str:
        counts = f"{self.checked} examples checked, {self.refused} refused"
        return f"{self.report}\n{counts}{'; time ran out before the end' * self.timed_out}"
