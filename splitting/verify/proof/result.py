"""What the prover returns, and how a proof is stored."""

import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from splitting.verify.claims import Claim
from splitting.verify.findings import Counterexample
from splitting.verify.proof import checker
from splitting.verify.proof.printing import text


@dataclass(frozen=True)
class Proof:
    """`verdict` is "proved", "refuted" or "unknown", and `reason` explains the last two.

    Print a proof to read it. `claim` is what it is about, if that is one claim.
    """

    verdict: str
    reason: str = ""
    counterexample: Counterexample | None = None
    claim: Claim | None = None
    _document: dict[str, Any] | None = field(default=None, repr=False)

    @classmethod
    def of(cls, content: dict[str, Any], claim: Claim | None) -> Self:
        """The only way to the verdict "proved" leads through the checker."""
        document = {"format": checker.FORMAT, "version": checker.VERSION, **content}
        document["sha256"] = checker.digest(document)
        checker.check(document)
        return cls("proved", claim=claim, _document=document)

    @property
    def ok(self) -> bool:
        return self.verdict == "proved"

    def __bool__(self) -> bool:
        return self.ok

    def check(self) -> bool:
        """Whether there is a certificate, and it passes the exact check again."""
        try:
            checker.check(self._document or {})
        except checker.Invalid:
            return False
        return True

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as JSON. An existing file is replaced only once the new one is whole."""
        data = json.dumps(self._proved("save"), ensure_ascii=False, separators=(",", ":")).encode()
        if len(data) > checker.MAX_BYTES:
            raise ValueError(f"the proof takes {len(data)} bytes; the limit is {checker.MAX_BYTES}")
        target = Path(path).resolve()
        if target.is_dir() or not target.parent.is_dir():
            raise ValueError(
                f"path must name a file in an existing folder, got {os.fspath(path)!r}"
            )
        if target.exists() and not target.is_file():  # a device or a pipe cannot be replaced
            target.write_bytes(data)
            return
        draft = target.with_name(f".{target.name}.{os.getpid()}")
        try:
            draft.write_bytes(data)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)

    def latex(self) -> str:
        """A theorem and its proof, for a document that loads amsmath and amsthm."""
        return text.as_latex(self._proved("typeset"))

    def _proved(self, action: str) -> dict[str, Any]:
        if self._document is None:
            raise ValueError(f"there is no proof to {action}: the verdict is {self.verdict!r}")
        return self._document

    def __repr__(self) -> str:
        if self._document is not None:
            return text.as_text(self._document)
        shown = f"\n\n{self.counterexample}" if self.counterexample else ""
        return f"{self.verdict.capitalize()}: {self.reason}{shown}"


def _is_readable(document: dict[str, Any]) -> bool:
    """The checker reads only what the arithmetic needs."""
    try:
        return bool(text.as_text(document))
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
        return False


def load_proof(path: str | os.PathLike[str]) -> Proof:
    """A saved proof, checked again. It runs no code from the file."""
    try:
        checker.check(document := checker.read(os.fspath(path)))
        checker.require(_is_readable(document), "its description is incomplete")
    except checker.Invalid as fault:
        raise ValueError(f"{os.fspath(path)} is not a valid proof: {fault}") from None
    return Proof("proved", _document=document)
