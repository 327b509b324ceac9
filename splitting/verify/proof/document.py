"""The stored fields of a proof: its statement in words, its declarations, and its theorems."""

import dataclasses
import inspect
from collections.abc import Iterable, Iterator
from typing import Any

from splitting.verify.claims import Claim
from splitting.verify.proof import checker
from splitting.verify.proof.algebra import ADJOINT, Sum
from splitting.verify.proof.certificate import Part, stored
from splitting.verify.proof.guards.stated import data_of_claim, data_of_method
from splitting.verify.proof.lemma import CaseProof, name_of
from splitting.verify.proof.stored_family import stored_family
from splitting.verify.proof.trace.data import datum_text
from splitting.verify.proof.trace.formal import Parameter
from splitting.verify.proof.trace.signals import Untraceable
from splitting.verify.proof.trace.tracing import FormalRun
from splitting.verify.rationals import exact_text

FIXED_SIGMA = "σ stays fixed, as in `iterate`; it was left automatic, so `solve` would adapt it"
ANY_SIGMA = "σ is any positive number; the formulas are in the units that make it 1"


def content(
    runs: list[FormalRun],
    theorems: list[dict[str, Any]],
    parts: list[Part],
    more_hypotheses: Iterable[str],
    V: Sum,
) -> dict[str, Any]:
    """For these traces of one method on one family."""
    hypotheses = list(dict.fromkeys([*hypotheses_of(runs), *more_hypotheses]))
    return {
        "method": method_of(runs),
        "family": stored_family(runs[0].record.setting),
        "hypotheses": hypotheses,
        "conclusion": "; ".join(theorem["conclusion"] for theorem in theorems),
        **_declarations(runs, checker.Hypotheses(hypotheses)),
        "theorems": theorems,
        "V": stored(V),
        "parts": parts,
    }


def lemma_theorem(claim: Claim, cases: list[CaseProof]) -> dict[str, Any]:
    last = min((case.last for case in cases if case.last is not None), default=None)
    if last is None:
        steps = f"at every step k ≥ {claim.first}"
    else:
        cause = "and is not proved for later steps, since the claim or the state changes with k"
        steps = f"at the steps k = {claim.first} to {last} only, {cause}"
    excuses = dict.fromkeys(case.excuse for case in cases if case.excuse is not None)
    changed = " and ".join(_changed_fields(claim))
    name = name_of(claim) + f", with {changed}," * bool(changed)
    parts = [part for case in cases for part in case.parts]
    return {
        "kind": "lemma",
        "conclusion": f"{name} holds {steps}"
        + "".join(f", but for the case of {e}" for e in excuses),
        "titles": [part["title"] for part in parts],
        "identities": [part["title"] for part in parts if checker.is_empty(part)],
    }


def _fields(claim: object) -> tuple[dataclasses.Field[Any], ...]:
    return dataclasses.fields(claim) if dataclasses.is_dataclass(claim) else ()


def _changed_fields(claim: object) -> list[str]:
    shown = ((f.name, f"{getattr(claim, f.name)}", f"{f.default}") for f in _fields(claim))
    return [f"{name} = {value}" for name, value, default in shown if value != default]


def claim_hypotheses(claim: Claim) -> Iterator[str]:
    """The data that a user's claim holds or reads, but for what the conclusion gives."""
    given = {f"claim.{field.name}" for field in _fields(claim)}
    for path, text in data_of_claim(claim).items():
        if path not in {*given, "claim.name"} and not path.endswith(".first"):
            yield f"in {name_of(claim)}, {path} = {text}"


def method_of(runs: list[FormalRun]) -> str:
    """Where `make_solver` tells the problems of the family apart, each case has its own."""
    by_case = {run.record.setting.case: run.description.method for run in runs}
    if any(by_case[run.record.setting.case] != run.description.method for run in runs):
        raise Untraceable("make_solver gives another solver each time that it is called")
    if len(set(by_case.values())) == 1:
        return runs[0].description.method
    return "; ".join(f"in the case [{case}], {method}" for case, method in by_case.items())


def hypotheses_of(runs: list[FormalRun]) -> list[str]:
    found = [*runs[0].record.setting.hypotheses]
    found += [text for run in runs for text in _added(run)]
    # The traces of one case are of one solver, whose numbers they use in different ways.
    used: dict[str, dict[str, list[str]]] = {}
    for run in runs:
        for name, value in _data(run):
            used.setdefault(name, {}).setdefault(value, []).append(run.record.setting.case)
    for name, values in used.items():
        for value, cases in values.items():
            where = " or ".join(f"[{case}]" for case in dict.fromkeys(cases))
            found.append(f"{name} = {value}" + f", in the case {where}" * (len(values) > 1))
    return list(dict.fromkeys(found))


def _data(run: FormalRun) -> Iterator[tuple[str, str]]:
    """What the step used of the solver, other than its arguments, and of the code around it."""
    arguments = f"{run.description.method},".replace(";", ",")
    for name, value in inspect.getmembers_static(run.solver):
        is_used = isinstance(value, Parameter) and value.is_used and not value.power
        if is_used or (type(value) is int and not name.startswith("_")):
            name, text = name.lstrip("_"), datum_text(value)
            if f" {name} = {text}," not in arguments:
                yield f"the solver has {name}", text
    for path, text in data_of_method(run).items():
        if (name := path.removeprefix("self.")) == path:
            yield f"the code reads {path}", text
        elif f" {name} = {text}," not in arguments:
            yield f"the solver has {name}", text


def _added(run: FormalRun) -> Iterator[str]:
    """The hypotheses that come from the code, and not from the family."""
    record, whole, first = run.record, run.record.setting.whole, run.problem.y.pieces[0]
    if record.setting.is_composite and first.declared.by_majorant:
        name = first.declared.f
        if first.declared.has_convex_f:
            yield f"{name} satisfies (1.5) with Σ̂_{name}, which is its `majorant`"
        else:
            [value] = first.majorant.terms.values()
            yield f"Σ̂_{name} is `block.majorant`, which is {exact_text(value)} times the identity"
    for letter, rule in record.rules.items():
        if letter in record.replaced:
            continue
        block = whole.declared.block(rule.side)
        term = rule.side.replace("y", "S").replace("z", "T")
        may_be_negative = rule.share and block.smooth is not False
        total = f"½Σ̂_{block.f} + {term}" if may_be_negative else term
        yield f"{term} is any self-adjoint operator with {letter} = {total} ⪰ 0"
    if record.setting.scaled:
        yield ANY_SIGMA
    if run.solver.adaptive:
        yield FIXED_SIGMA
    if any(origin.kind == "subproblem" for origin in record.origins.values()):
        yield "each subproblem has a minimiser, which is found exactly"
    yield from record.hypotheses
    yield from run.description.definitions


def _declarations(runs: list[FormalRun], stated: checker.Hypotheses) -> dict[str, Any]:
    letters, functions = {}, {}
    for record in (run.record for run in runs):
        others = record.origins.keys() | record.replaced
        for letter in (name for name in record.spaces if name not in others):
            kind = "linear" if letter in ADJOINT else "semidefinite"
            source, target = record.spaces[ADJOINT.get(letter, letter)], record.spaces[letter]
            letters[letter] = {"kind": kind, "from": source, "to": target}
    for block in runs[0].record.setting.blocks:
        for name in filter(stated.classes.get, (block.f, block.p)):
            classes = {"classes": stated.classes[name], "slacks": stated.slacks[name]}
            functions[name] = {"space": block.space, **classes}
    spaces = {str(space) for run in runs for space in run.record.spaces.values()}
    return {"spaces": sorted(spaces), "letters": letters, "functions": functions}
