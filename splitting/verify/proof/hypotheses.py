"""The method and the hypotheses of a proof, in words."""

import inspect
from collections.abc import Iterator
from typing import Any

from splitting.verify.families import Composite
from splitting.verify.proof.trace.formal import Parameter
from splitting.verify.proof.trace.rationals import exact_text
from splitting.verify.proof.trace.setting import Setting
from splitting.verify.proof.trace.tracing import FormalRun


def described(runs: list[FormalRun]) -> dict[str, Any]:
    """The fields `method` and `hypotheses`, for these traces of one method on one family."""
    parameters = dict(pair for run in runs for pair in _parameters(run.solver))
    given = ", ".join(f"{name} = {value}" for name, value in parameters.items())
    method = type(runs[0].solver).__name__ + f" with {given}" * bool(given)
    hypotheses = [*_family(runs[0].record.setting), *(h for run in runs for h in _added(run))]
    return {"method": method, "hypotheses": list(dict.fromkeys(hypotheses))}


def _parameters(solver: object) -> Iterator[tuple[str, str]]:
    for name, value in inspect.getmembers_static(solver):
        if isinstance(value, Parameter) and value.is_used and not value.power:
            yield name.lstrip("_"), exact_text(value.value)
        elif type(value) is int and not name.startswith("_"):
            yield name, str(value)


def _family(setting: Setting) -> Iterator[str]:
    family = setting.family
    if not isinstance(family, Composite):
        is_smooth = Setting.of(family).y.smooth is None
        objective = "p(y) + f(y) + q(z) + g(z)" if is_smooth else "p(y) + q(z)"
        yield f"the problem is min {objective} subject to A*y + B*z = c, for any linear A and B"
        yield "p and q are closed and convex"
        if is_smooth:
            yield "f and g are convex, and satisfy (1.5) with Σ̂_f and Σ̂_g"
    else:
        has_operator = setting.y.multiple is None
        closed = ["p"] * family.prox + ["q"] * (family.terms > 0)
        terms = ["h(y)"] * family.smooth + ["p(y)"] * family.prox
        terms += ["q(A*y)" if has_operator else "q(y)"] * (family.terms > 0)
        bound = f", with ‖A‖² ≤ {exact_text(setting.norm_squared or 0)}" * has_operator
        yield f"the problem is min {' + '.join(terms)}{bound}"
        if closed:
            yield f"{' and '.join(closed)} {'are' if closed[1:] else 'is'} closed and convex"
        if family.smooth:
            kind = f"{exact_text(family.strong)}-strongly convex" if family.strong else "convex"
            yield f"h is {kind}, with a {exact_text(family.lipschitz)}-Lipschitz gradient"
    yield "(ȳ, z̄, x̄) is any KKT point"


def _added(run: FormalRun) -> Iterator[str]:
    """The hypotheses that come from the code, and not from the family."""
    record, whole = run.record, Setting.of(run.record.setting.family)
    for letter, rule in record.rules.items():
        term, f = "S" if rule.side == "y" else "T", record.setting.names(rule.side)[0]
        may_be_negative = rule.share and whole.side(rule.side).smooth is not False
        total = f"½Σ̂_{f} + {term}" if may_be_negative else term
        yield f"{term} is any self-adjoint operator with {letter} = {total} ⪰ 0"
    if record.setting.scaled:
        yield "σ is any positive number; the formulas are in the units that make it 1"
    if any(origin.kind == "subproblem" for origin in record.origins.values()):
        yield "each subproblem has a minimiser, which is found exactly"
    yield from record.hypotheses
