"""The data that a user's code reads, which a statement must give."""

import re
from collections.abc import Iterator
from typing import Any

from splitting.algorithms import Algorithm
from splitting.algorithms.core.arguments import BOOKKEEPING
from splitting.algorithms.core.state import attributes
from splitting.verify.proof.guards.reach import CONSTRUCTORS, MAY_BE_IDLE, Reach
from splitting.verify.proof.trace.callers import is_users_class
from splitting.verify.proof.trace.data import datum_text, digest_of, is_datum
from splitting.verify.proof.trace.formal import Parameter
from splitting.verify.proof.trace.tracing import FormalRun

MAX_STATED_DATA = 50  # more are a table, which a statement identifies by its digest
FORMAL_PACKAGE = FormalRun.__module__.rpartition(".")[0]
STATED_ELSEWHERE = {"adaptive", "_prepared", "_sigma", *BOOKKEEPING}  # of a solver's attributes


def idle_methods(run: FormalRun) -> frozenset[str]:
    """The special methods on which the traced steps do not depend, since they never call them.

    A constructor is one only if it left nothing but data, all of which the statement then gives.
    """
    held = attributes(run.solver)
    left = [held[name] for name in held.keys() - {"problem", *BOOKKEEPING}]
    idle = MAY_BE_IDLE if all(map(is_datum, left)) else MAY_BE_IDLE - CONSTRUCTORS
    return idle - {place.code.co_name for place in run.places | run.earlier_places}


def data_of_method(run: FormalRun) -> dict[str, str]:
    """The path of a solver's own attribute starts with `self.`."""
    if not is_users_class(type(run.solver)):  # its arguments say all, unless it has been patched
        found = _Data(code=type(run.solver)).texts()
        return {path: text for path, text in found.items() if not path.startswith("code.")}
    names = _Data(claim=run.claim).names  # a claim may read the solver too
    return _Data(idle_methods(run), names, self=run.solver).texts()


def data_of_claim(claim: object) -> dict[str, str]:
    return _Data(claim=claim).texts()


class _Data(Reach):
    """It takes a container of data whole, and neither runs code nor enters a formal object."""

    def _inside(self, path: str, value: Any) -> Iterator[tuple[str, object]]:
        is_whole = is_datum(value) and not is_users_class(type(value))
        if not is_whole and not type(value).__module__.startswith(FORMAL_PACKAGE):
            yield from super()._inside(path, value)

    def _fill_caches(self, value: object) -> None:
        pass

    def _own(self, value: object) -> dict[str, object]:
        held = super()._own(value)
        if not isinstance(value, Algorithm):
            return held
        return {name: part for name, part in held.items() if self._is_read(name, part)}

    def _is_read(self, name: str, part: object) -> bool:
        """What only the library reads follows from the arguments, unless a constructor is idle."""
        if name in STATED_ELSEWHERE:
            return False
        if name in self.names or not is_datum(part):
            return True
        is_unused = isinstance(part, Parameter) and not part.is_used
        return bool(self.idle & CONSTRUCTORS) and not is_unused

    def _attributes(self, value: Any) -> dict[str, object]:
        held = super()._attributes(value)
        if isinstance(value, property):
            return {"fget": value.fget} | ({"fset": value.fset} if value.fset else {})
        if isinstance(value, type) and issubclass(value, Algorithm):
            return {name: part for name, part in held.items() if name not in STATED_ELSEWHERE}
        return held

    def texts(self) -> dict[str, str]:
        found: dict[str, str] = {}
        for path, value in self.values.items():
            if is_datum(value) and path.rpartition(".")[0] not in self._libraries:
                text = datum_text(value)
                if found.setdefault(path.replace(".__class__", ""), text) != text:
                    found[path] = text  # the object hides its class's value
        rest = {path: found.pop(path) for path in list(found)[MAX_STATED_DATA:]}
        if rest:
            owners = dict.fromkeys(re.split(r"[.\[]", path)[0] for path in rest)
            what = f"{len(rest)} values, too many to print, with the digest {digest_of(str(rest))}"
            found[f"the rest of {', '.join(owners)}"] = what
        return found
