"""Check convergence lemmas on runs, find counterexamples to false ones, and prove true ones.

Read `claims.py` first, for what a lemma is, and `run.py` for what it sees. `certify` is in
`report.py`, `falsify` in `search.py`, and the prover in `proof/`.
"""

from splitting.verify import strategies
from splitting.verify.baselines import (
    DavisYinLemma,
    DouglasRachfordLemma,
    ExtragradientLemma,
    FISTALemma,
    ForwardBackwardLemma,
    ForwardReflectedBackwardLemma,
    MalitskyTamLemma,
    PD3OLemma,
    PDHGLemma,
    RelaxedADMMLemma,
    RyuLemma,
    SymmetricADMMLemma,
    TsengLemma,
)
from splitting.verify.claims import Claim, claim, lyapunov
from splitting.verify.classes import Convex, FunctionClass, Linear, Monotone, OperatorClass
from splitting.verify.convergence import Convergence
from splitting.verify.families import Composite, MultiBlock, TwoBlock
from splitting.verify.lemmas import (
    Lemma31,
    Lemma32,
    Lemma33,
    Lemma34,
    Lemma35,
    Majorization,
    Monotonicity,
    Proposition31,
    Proposition41,
    SGSEquivalence,
    Theorem31b,
)
from splitting.verify.proof.discover import discover, worst_rate
from splitting.verify.proof.prove import prove
from splitting.verify.proof.result import Proof, load_proof
from splitting.verify.rates import linear_rate
from splitting.verify.report import certify
from splitting.verify.run import Run
from splitting.verify.search import falsify, survey

__all__ = [
    "Claim",
    "Composite",
    "Convergence",
    "Convex",
    "DavisYinLemma",
    "DouglasRachfordLemma",
    "ExtragradientLemma",
    "FISTALemma",
    "ForwardBackwardLemma",
    "ForwardReflectedBackwardLemma",
    "FunctionClass",
    "Lemma31",
    "Lemma32",
    "Lemma33",
    "Lemma34",
    "Lemma35",
    "Linear",
    "Majorization",
    "MalitskyTamLemma",
    "Monotone",
    "Monotonicity",
    "MultiBlock",
    "OperatorClass",
    "PD3OLemma",
    "PDHGLemma",
    "Proof",
    "Proposition31",
    "Proposition41",
    "RelaxedADMMLemma",
    "Run",
    "RyuLemma",
    "SGSEquivalence",
    "SymmetricADMMLemma",
    "Theorem31b",
    "TsengLemma",
    "TwoBlock",
    "certify",
    "claim",
    "discover",
    "falsify",
    "linear_rate",
    "load_proof",
    "lyapunov",
    "prove",
    "strategies",
    "survey",
    "worst_rate",
]
