"""A concrete problem on which a claim fails, when it has no certificate."""

from splitting.verify.claims import Claim
from splitting.verify.families import Family
from splitting.verify.findings import Counterexample
from splitting.verify.search import falsify
from splitting.verify.trial import Maker


def counterexample(make_solver: Maker, claim: Claim, family: Family) -> Counterexample | None:
    return falsify(make_solver, claim, family, max_examples=60)
