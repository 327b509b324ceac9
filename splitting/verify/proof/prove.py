"""`prove`: a certificate for a claim, a counterexample to it, or the reason for neither."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial

from splitting._budget import checkpoint
from splitting._warnings import ConvergenceWarning, silenced
from splitting.verify import lemmas
from splitting.verify.claims import Claim
from splitting.verify.convergence import Convergence
from splitting.verify.families import Family, TwoBlock, family_of
from splitting.verify.findings import Counterexample
from splitting.verify.limits import within
from splitting.verify.proof import checker, document
from splitting.verify.proof.certificate import certified
from splitting.verify.proof.guards.guard import Guard, SolverRefusal
from splitting.verify.proof.lemma import CaseProof, NoCertificate
from splitting.verify.proof.refuting.refute import Refuter
from splitting.verify.proof.result import Proof
from splitting.verify.proof.trace.callers import failing_line
from splitting.verify.proof.trace.cases import in_each_case
from splitting.verify.proof.trace.setting import Setting
from splitting.verify.proof.trace.signals import NeedsEachTerm, Signal, Untraceable
from splitting.verify.report import default_claims, listed
from splitting.verify.trial import SolverFactory

FAMILY_ADVICE = ". The family is TwoBlock; does the method need problems=verify.Composite()?"
# The paper's other claims are about eigenvalues or limits.
PROVABLE = lemmas.Lemma32, lemmas.Lemma33, lemmas.Lemma34, lemmas.Proposition31, lemmas.Monotonicity


def prove(
    make_solver: SolverFactory,
    claims: Claim | Iterable[Claim] | None = None,
    problems: Family | None = None,
    *,
    time_limit: float | None = None,
) -> Proof:
    """Prove or refute claims about a method, for every problem of a family.

    The method's own `step` and the claims are run on formal vectors. A claim left ≤ right is
    proved by an identity in rational numbers, in which every term on the right is at least 0::

        right − left = Σ weight·(slack of an interpolation inequality) + Σ squares.

    Parameters
    ----------
    make_solver : callable
        It maps a `Problem` to a solver, as for `falsify`. A solver class will do.
    claims : Claim or iterable of Claim, optional
        What to prove. By default a built-in method gets its own lemmas.
    problems : TwoBlock, MultiBlock or Composite, optional
        The family. By default a built-in method gets its own, and any other gets `TwoBlock()`.
    time_limit : float, optional
        The most seconds. Within about a second of them, the verdict is "unknown".

    Returns
    -------
    Proof
        Its verdict is "proved" if every claim is, "refuted" if one fails on a concrete problem,
        and otherwise "unknown". Code that cannot be traced, or that raises, gives "unknown" too.

    Raises
    ------
    TypeError
        If an argument is not of the kind above.

    Notes
    -----
    The proof is for the parameters that the solver has, and under the hypotheses that it prints.
    If a claim depends on k, or the state holds a counter, it is for the first steps only.
    It may be called from several threads at once.

    Examples
    --------
    >>> from splitting import MajorizedIPADMM, verify
    >>> verify.prove(lambda problem: MajorizedIPADMM(problem, tau=1.6), verify.Proposition31())
    <Proved: Proposition 3.1 (3.12) holds at every step k ≥ 1>
    """
    chosen = listed(claims)
    return limited_to(
        time_limit, partial(_prove_all, Guard(make_solver), chosen), make_solver, problems
    )


def limited_to(
    time_limit: float | None,
    work: Callable[[Setting], Proof],
    make_solver: SolverFactory,
    problems: Family | None,
) -> Proof:
    """The verdict of the work on the family, or "unknown" if the time runs out."""
    try:
        with within(time_limit):
            setting = _setting_of(make_solver, problems)
            with suppress(NeedsEachTerm):
                proof = attempted(partial(work, setting), setting)
                # Taken as one, several identities are only known to be a bounded map.
                couplings = setting.declared.letters.values()
                if proof.verdict != "unknown" or all(coupling.is_any for _, coupling in couplings):
                    return proof
            return attempted(partial(work, Setting.of(setting.family, apart=True)), setting)
    except TimeoutError as error:
        return Proof("unknown", str(error))


def _setting_of(make_solver: SolverFactory, problems: Family | None) -> Setting:
    if not callable(make_solver):
        raise TypeError(f"make_solver must map a Problem to a solver, got {make_solver!r}")
    return Setting.of(family_of(make_solver) if problems is None else problems)


def attempted[Found](work: Callable[[], Found], setting: Setting | None = None) -> Found | Proof:
    """What the work gives, or the verdict "unknown" with what stopped it."""
    try:
        with silenced(ConvergenceWarning):
            return work()
    except NeedsEachTerm:
        raise
    except SolverRefusal as refusal:
        return Proof("unknown", f"the solver refuses a problem of the family: {refusal}")
    except checker.Invalid as fault:
        return Proof("unknown", f"the checker refuses the certificate that was found: {fault}")
    except (Signal, Exception) as error:  # a user's code may raise anything
        is_worded = isinstance(error, Untraceable)
        cause = str(error) if is_worded else f"it raised {type(error).__name__}: {error}"
        where = f" ({line})" if (line := failing_line(error)) and ", line " not in cause else ""
        is_default = setting is not None and setting.family == TwoBlock()
        advice = FAMILY_ADVICE if is_default and not is_worded else ""
        return Proof("unknown", f"the code cannot be traced: {cause}{where}{advice}")


def _prove_all(guard: Guard, claims: list[Claim] | None, setting: Setting) -> Proof:
    real, _ = guard.run(setting, 0)
    if claims is None:
        claims = default_claims(real)
        if lemmas.has_proximal_terms(real):
            claims = [c for c in claims if isinstance(c, PROVABLE) and not c.excuse(real)]
    proved: list[tuple[Claim, list[CaseProof]]] = []
    unknown: list[Proof] = []
    for claim in claims:
        outcome = attempted(partial(_prove_one, guard, claim, setting))
        if not isinstance(outcome, Proof):
            proved.append((claim, outcome))
        elif outcome.verdict == "refuted":
            return outcome
        else:
            unknown.append(outcome)
    if unknown:
        return unknown[0]
    cases = [case for _, own in proved for case in own]
    runs = [run for case in cases for run, _ in case.traces]
    theorems = [document.lemma_theorem(*pair) for pair in proved]
    parts = [part for case in cases for part in case.parts]
    numbers = [text for claim in claims for text in document.claim_hypotheses(claim)]
    content = document.content(runs, theorems, parts, numbers, V={})
    return Proof.of(content, claims[0] if len(claims) == 1 else None)


def _prove_one(guard: Guard, claim: Claim, setting: Setting) -> list[CaseProof] | Proof:
    """The claim's certificates in each case, or the verdict if it has none."""
    if isinstance(claim, Convergence):
        advice = "state a claim, or use `discover`"
        reason = f"convergence is not a single inequality, and no run refutes it; {advice}"
        return _refutation(
            Refuter(guard.make_solver, claim, setting.family).divergence, claim, reason
        )
    if type(claim).check is not Claim.check or type(claim).steps is not Claim.steps:
        raise Untraceable(f"{claim.name!r} has its own `check` or `steps`")
    try:
        cases = in_each_case(setting, partial(CaseProof, claim, guard.make_solver, certified))
    except NoCertificate as missing:
        refuter = Refuter(guard.make_solver, claim, setting.family)
        reason = f"neither an exact certificate nor a counterexample was found for {str(missing)!r}"
        return _refutation(refuter.counterexample, claim, reason)
    for run, sides in (trace for case in cases for trace in case.traces):
        guard.replay(run, claim, sides)
    if all(case.excuse is not None for case in cases):
        return Proof("unknown", f"{claim.name!r} says nothing here: {cases[0].excuse}", claim=claim)
    return cases


def _refutation(search: Callable[[], Counterexample | None], claim: Claim, reason: str) -> Proof:
    """The verdict of a search, with the `reason` if it finds nothing."""
    with suppress(ValueError):  # the solver may refuse every problem that is tried
        if found := search():
            return Proof("refuted", f"{claim.name!r} fails on a concrete problem", found, claim)
    checkpoint()  # a search that ran out of time has shown nothing
    return Proof("unknown", reason, claim=claim)
