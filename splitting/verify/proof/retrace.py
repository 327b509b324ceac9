"""Trace a built-in method again from a proof's statement, and compare with what is recorded.

The checker cannot know whose points a file holds. For the library's own methods, this can.
"""

import ast
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any

from splitting.algorithms.admm import ProximalADMM
from splitting.verify.claims import Claim
from splitting.verify.proof import checker
from splitting.verify.proof.algebra import combine
from splitting.verify.proof.certificate import Part, stored_statement
from splitting.verify.proof.checker import Invalid, Json, require
from splitting.verify.proof.conditions import MAX_MEMORY, V_NEXT, V_NOW, Conditions, LyapunovTrace
from splitting.verify.proof.document import FIXED_SIGMA, hypotheses_of, lemma_theorem
from splitting.verify.proof.lemma import MAX_LOOKBACK, CaseProof, NoCertificate
from splitting.verify.proof.naming import Namer
from splitting.verify.proof.reading import (
    NUMBER_READINGS,
    Miswritten,
    StatedMethod,
    Unreadable,
    claim_in,
    factory_of,
    methods_in,
    setting_in,
)
from splitting.verify.proof.statement import Statement
from splitting.verify.proof.trace.cases import Tracer, in_each_case
from splitting.verify.proof.trace.formal import Scalar
from splitting.verify.proof.trace.setting import Setting
from splitting.verify.proof.trace.signals import Signal
from splitting.verify.proof.trace.tracing import FormalRun, Window
from splitting.verify.trial import SolverFactory

MISMATCH = "what it records is not what the method and the claim in its statement give"
MAX_UNIT_EXPONENT = 1_000  # beyond the range of a float, and few enough digits to compute
INDEX_RE = re.compile(r"\[.*?\]|[0-9]+")
SPARE_NAME_RE = re.compile(r"\bv[0-9]+\b")


def is_retraced(document: Json) -> bool:
    """Whether all of a checked document was traced again. It raises `Invalid` if that differs."""
    try:
        setting = setting_in(document)
        methods, defaults = methods_in(document["method"]), {}
        if document["version"] == 1:
            defaults = _left_out_by_version_1(next(iter(methods.values())), document["hypotheses"])
        for reading in NUMBER_READINGS:
            with suppress(NoCertificate):
                make_solver = factory_of(methods, reading, defaults)
                return _Comparison(document, make_solver, setting).is_whole()
        if document["version"] == 1 and not _has_its_form(document, make_solver, setting):
            return False
    except Unreadable as error:
        is_forged = isinstance(error, Miswritten) and document["version"] > 1
        require(not is_forged, "it names a built-in method, but not as the library writes one")
        return False
    except Invalid:
        raise
    except (Signal, Exception) as error:  # the arguments may be anything
        raise Invalid(f"its statement cannot be traced ({error!s:.100})") from None
    raise Invalid(MISMATCH)


def _has_its_form(document: Json, make_solver: SolverFactory, setting: Setting) -> bool:
    """Whether the recorded step is the built-in one at some parameters, as far as its atoms show.

    Version 1 did not set a user's class apart from a built-in one of the same name.
    """

    def traced(case: Setting) -> dict[str, set[str]]:
        run = Tracer(make_solver, case).trace(next(_windows("")))
        return _form(stored_statement(Namer(run).statement("", Scalar({}), Scalar({}))))

    def agree(own: dict[str, set[str]], theirs: dict[str, set[str]]) -> bool:
        """A parameter can make an atom vanish on either side."""
        pairs = [(own[name], theirs[name]) for name in own.keys() & theirs.keys()]
        return bool(pairs) and all(a <= b or b <= a for a, b in pairs)

    cases = in_each_case(setting, traced)
    return any(agree(own, _form(part)) for own in cases for part in document["parts"])


def _form(part: Part) -> dict[str, set[str]]:
    """The atoms, without their indices, of each new iterate and of each subgradient there."""
    vectors = dict(part["iterates"])
    for name, f in part["functions"].items():
        if f["smooth"] is None:
            vectors |= {f"{name}({at})": point["slope"] for at, point in f["points"].items()}
    latest = {name: v for name, v in vectors.items() if "[k+1]" in name and v}
    return {name: {INDEX_RE.sub("", atom) for atom in v} for name, v in latest.items()}


def _left_out_by_version_1(method: StatedMethod, hypotheses: list[str]) -> dict[str, object]:
    """It listed the numbers that a step used, and of S and T only what a rule allows."""
    if "tau" not in method.parameters and "tau" in method.arguments:  # it is 1, and no argument
        require(ast.unparse(method.arguments.pop("tau")) == "1", MISMATCH)
    if not method.arguments.keys() <= method.parameters.keys():
        raise Unreadable  # a user's class of the same name
    defaults: dict[str, object] = {"check": False}
    for name in method.parameters.keys() & {"S", "T"}:
        rules = [text for text in hypotheses if text.startswith(f"{name} is any")]
        defaults[name] = ("indefinite" if "½" in rules[0] else "semidefinite") if rules else 0.0
    return defaults


class _Comparison:
    """Each method raises `NoCertificate` where the document differs from the trace."""

    def __init__(self, document: Json, make_solver: SolverFactory, setting: Setting) -> None:
        self.document, self.make_solver, self.setting = document, make_solver, setting
        self.is_old = document["version"] == 1
        self.runs: list[FormalRun] = []
        self.more_hypotheses: list[str] = []

    def is_whole(self) -> bool:
        results = []
        theorems = checker.theorems_of(self.document)
        for theorem, parts in zip(theorems, checker.parts_of(self.document, theorems), strict=True):
            try:
                results.append(self._theorem(theorem, parts))
            except NoCertificate:
                if not (self.is_old and self._has_unknown_terms()):
                    raise
                self._steps(self.document["parts"], _iterates)  # which S and T do not enter
                return False
        self._require_hypotheses(is_complete=all(results))
        return all(results)

    def _has_unknown_terms(self) -> bool:
        """Version 1 left out a given S or T, and took any where a composite family needs none."""
        run = in_each_case(self.setting, partial(Tracer, self.make_solver))[0].from_start
        if not isinstance(run.solver, ProximalADMM):
            return False
        stated = {text[0] for text in self.document["hypotheses"] if text[1:].startswith(" is any")}
        stated &= {"S", "T"}
        if "S" in StatedMethod(self.document["method"]).parameters:
            return len(stated) < 2
        return self.setting.is_composite and len(stated) > len(run.record.rules)

    def _theorem(self, theorem: Json, parts: list[Part]) -> bool:
        if theorem["kind"] != "lemma":
            self._lyapunov(theorem, parts)
            return True
        claim = claim_in(checker.sentence(checker.LEMMA_RE, theorem["conclusion"]))
        if claim is None:
            self._steps(parts, _vectors)
        else:
            self._lemma(claim, theorem, parts)
        return claim is not None

    def _lyapunov(self, theorem: Json, parts: list[Part]) -> None:
        backs = re.findall(r"\[k−([0-9]+)", " ".join(parts[0]["windows"][V_NOW]))
        memory = theorem.get("memory", max(map(int, backs), default=0))
        units = theorem.get("units", {})
        is_small = all(type(e) is int and abs(e) <= MAX_UNIT_EXPONENT for e in units.values())
        require(is_small and memory <= MAX_MEMORY, "it is too large to check")
        traced = partial(LyapunovTrace, self.make_solver, memory)
        trace, *others = in_each_case(self.setting, traced)
        conditions = Conditions(trace, units)
        said = checker.RATE_RE.fullmatch(theorem["conclusion"])
        rate = Fraction(said[1]) if said else None
        bounds = zip(conditions.bounds(rate is not None), parts[2:], strict=True)
        statements = [*conditions.on_V(rate), *(_as_bounded(*pair) for pair in bounds)]
        if others or not all(map(_is_stated, statements, parts, strict=True)):
            raise NoCertificate
        self.runs.append(trace.run)
        self.more_hypotheses += conditions.hypotheses()

    def _lemma(self, claim: Claim, theorem: Json, parts: list[Part]) -> None:
        """Prove it again, with the document's parts in place of the search for certificates."""

        def recorded(statement: Statement) -> Part | None:
            candidates = (part for part in parts if part["title"] == statement.title)
            return next((part for part in candidates if _is_stated(statement, part)), None)

        cases = in_each_case(self.setting, partial(CaseProof, claim, self.make_solver, recorded))
        found = lemma_theorem(claim, cases)
        has_same_parts = set(found["titles"]) == set(theorem["titles"])
        if not has_same_parts or not (self.is_old or found == theorem):
            raise NoCertificate
        self.runs += [run for case in cases for run, _ in case.traces]

    def _steps(self, parts: list[Part], compared: Callable[[Part], dict[str, Any]]) -> None:
        """Without the claim, the vectors that the step gives can still be compared."""
        tracers: dict[Setting, Tracer] = {}

        def traced(window: Window, setting: Setting) -> FormalRun:
            if setting not in tracers:
                tracers[setting] = Tracer(self.make_solver, setting)
            return tracers[setting].trace(window)

        def agrees(part: Part, window: Window, setting: Setting) -> bool:
            run = traced(window, setting)
            own = compared(stored_statement(Namer(run).statement("", Scalar({}), Scalar({}))))
            theirs = compared(part)
            is_same = all(own[name] == theirs[name] for name in own.keys() & theirs.keys())
            self.runs += [run] * is_same
            return is_same

        for part in parts:
            tries = ((w, s) for w in _windows(part["title"]) for s in self._settings(part["title"]))
            if not any(all(in_each_case(s, partial(agrees, part, w))) for w, s in tries):
                raise NoCertificate

    def _settings(self, title: str) -> list[Setting]:
        """Those that a part with this title may be about."""
        setting = self.setting
        for (side, flag), answer in setting.flags_in(title.rpartition("; ")[2]).items():
            setting = setting.narrowed(side, **{flag: answer})
        return list(
            dict.fromkeys([setting, setting.narrowed(setting.blocks[0].name, by_majorant=True)])
        )

    def _require_hypotheses(self, is_complete: bool) -> None:
        stated = {text.removesuffix(", as in (3.16)") for text in self.document["hypotheses"]}
        needed = [*hypotheses_of(self.runs), *self.more_hypotheses]
        if self.is_old:  # these are new, or follow from the numbers that it lists
            added = FIXED_SIGMA, "the solver has", "h satisfies", "`block."
            needed = [text for text in needed if not text.startswith(added)]
        if not stated.issuperset(needed):
            raise NoCertificate
        for text in stated - set(needed) if is_complete and not self.is_old else ():
            # `make_solver` may have read the problem, and a float is listed as it was read.
            is_argument = text.removeprefix("the solver has ") in self.runs[0].description.method
            # A condition on a term that the step does not use restricts nothing.
            is_idle = any(f" {P} = " in text for run in self.runs for P in run.record.replaced)
            if not (is_argument or is_idle or text.endswith("which the code reads")):
                raise NoCertificate


def _is_stated(statement: Statement, part: Part) -> bool:
    fields, part = stored_statement(statement), part | {"bounds": checker.bounds_of(part)}
    return all(part[name] == fields[name] for name in fields.keys() - {"title"})


def _as_bounded(statement: Statement, part: Part) -> Statement:
    """The statement with that multiple of its right side which the part has.

    Version 1 left V[k+1] out where it is zero, as the checker allows.
    """
    left = dict(statement.left)
    if V_NEXT not in part["left"]:
        left.pop((V_NEXT,), None)
    key = next(iter(statement.right), ())
    constant = Fraction(part["right"].get(" ".join(key), 0)) / statement.right.get(key, 1)
    return replace(statement, left=left, right=combine((constant, statement.right)))


def _windows(title: str) -> Iterator[Window]:
    """Those that a part with this title may be about, the shortest first."""
    if (step := re.search(r"; k = ([0-9]+)", title)) is None:
        last = MAX_LOOKBACK + 1
        return (Window(first, last, True, True) for first in reversed(range(last)))
    last = int(step[1]) + 1
    return (Window(first, last, is_free=first > 0) for first in reversed(range(last)))


def _iterates(part: Part) -> dict[str, Any]:
    """A spare name depends on the claim, so no vector that has one is compared."""
    return {name: v for name, v in part["iterates"].items() if not SPARE_NAME_RE.search(f"{v}")}


def _vectors(part: Part) -> dict[str, Any]:
    found = _iterates(part)
    for name, f in part["functions"].items():
        for at, point in f["points"].items():
            if point["slope"] is not None and not SPARE_NAME_RE.search(f"{at} {point}"):
                found[f"{name}({at})"] = f["smooth"], point
    if part["equations"] and not SPARE_NAME_RE.search(f"{part['equations']}"):
        found["equations"] = part["equations"]
    return found
