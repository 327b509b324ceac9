"""What the prover returns, and how a proof is stored."""

import json
import os
import shutil
import uuid
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from splitting._budget import checkpoint
from splitting.verify.claims import Claim
from splitting.verify.findings import Counterexample
from splitting.verify.limits import within
from splitting.verify.proof import checker
from splitting.verify.proof.printing import text
from splitting.verify.proof.printing.notation import Notation
from splitting.verify.proof.retrace import is_retraced


@dataclass(frozen=True)
class Proof:
    """What `prove` and `discover` return: a proof, a counterexample, or the reason for neither.

    Print it to read it in full. It is true, as a condition, only if it is proved.

    Parameters
    ----------
    verdict : str
        "proved" if an exact certificate has passed the checker, "refuted" if the real step breaks
        the claim on a concrete problem, and otherwise "unknown".
    reason : str
        Why it is not proved. For code that cannot be traced, it names the line.
    counterexample : Counterexample or None
        The failure, if it is refuted.
    claim : Claim or None
        What it is about, if that is one claim. A loaded proof has none.

    Examples
    --------
    >>> from splitting import verify
    >>> from splitting.algorithms import ForwardBackward
    >>> proof = verify.prove(ForwardBackward)
    >>> proof.verdict, proof.check()
    ('proved', True)
    >>> print(proof)
    Proved: Forward-backward lemma holds at every step k ≥ 0.
      Method: ForwardBackward ...
    """

    verdict: str
    reason: str = ""
    counterexample: Counterexample | None = None
    claim: Claim | None = None
    _document: dict[str, Any] | None = field(default=None, repr=False)
    _is_retraced: bool = field(default=False, repr=False)

    @classmethod
    def of(cls, content: dict[str, Any], claim: Claim | None) -> Self:
        """The proof with these stored fields. It raises `ValueError` unless the checker agrees."""
        document = {"format": checker.FORMAT, "version": checker.VERSION, **content}
        document["sha256"] = checker.digest(document)
        return cls("proved", claim=claim, _document=document, _is_retraced=_verified(document))

    @property
    def ok(self) -> bool:
        """Whether the verdict is "proved"."""
        return self.verdict == "proved"

    def __bool__(self) -> bool:
        return self.ok

    def check(self) -> bool:
        """Whether there is a certificate, and it passes the exact check again."""
        try:
            _verified(self._document or {})
        except checker.Invalid:
            return False
        return True

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the proof as JSON, which `load_proof` reads.

        Parameters
        ----------
        path : str or os.PathLike
            A file in an existing folder. An old one is replaced only once the new one is whole,
            and keeps its mode.

        Raises
        ------
        ValueError
            If nothing is proved, the folder does not exist, or the file would be over 20 MB.
        """
        data = json.dumps(self._proved("save"), ensure_ascii=False, separators=(",", ":")).encode()
        if len(data) > checker.MAX_BYTES:
            raise ValueError(f"the proof takes {len(data)} bytes; the limit is {checker.MAX_BYTES}")
        target = Path(path).resolve()
        if target.is_dir() or not target.parent.is_dir():
            given = os.fspath(path)
            raise ValueError(f"path must name a file in an existing folder, got {given!r}")
        if target.exists() and not target.is_file():  # a device or a pipe cannot be replaced
            target.write_bytes(data)
            return
        draft = target.with_name(f".{uuid.uuid4().hex}")
        try:
            with draft.open("xb") as file:
                if target.exists():  # before it holds anything, since the old file may be private
                    shutil.copymode(target, draft)
                file.write(data)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)

    def latex(self) -> str:
        """A theorem and its proof, for a document that loads amsmath, amssymb and amsthm."""
        return text.as_latex(self._proved("typeset"), self._limits())

    def _limits(self) -> text.CheckLimits:
        return text.CheckLimits([*checker.unchecked(self._proved("read"))], self._is_retraced)

    def _proved(self, action: str) -> dict[str, Any]:
        if self._document is None:
            raise ValueError(f"there is no proof to {action}: the verdict is {self.verdict!r}")
        return self._document

    def __repr__(self) -> str:
        summary = self.reason if self._document is None else self._document["conclusion"]
        return f"<{self.verdict.capitalize()}: {Notation().prose(summary)}>"

    def __str__(self) -> str:
        if self._document is not None:
            return text.as_text(self._document, self._limits())
        shown = f"\n\n{self.counterexample}" if self.counterexample else ""
        return f"{self.verdict.capitalize()}: {self.reason}{shown}"


def _verified(document: dict[str, Any]) -> bool:
    """Raise `Invalid` unless the document passes. Say whether all of it was also traced again."""
    checker.check(document, checkpoint)
    return is_retraced(document)


def _is_readable(document: dict[str, Any]) -> bool:
    """The checker reads only what the arithmetic needs."""
    try:
        return bool(text.as_text(document))
    except ArithmeticError, AttributeError, LookupError, TypeError, ValueError:
        return False


def load_proof(path: str | os.PathLike[str], *, time_limit: float | None = None) -> Proof:
    """Read a saved proof, and check it again in exact arithmetic.

    If its method is built in, that is traced again from the statement, and must give what the file
    records. Print the proof to see what is left to trust. No code from the file is run, so a file
    from anyone may be loaded.

    Parameters
    ----------
    path : str or os.PathLike
        A file that `Proof.save` wrote, in this release or an earlier one.
    time_limit : float, optional
        The most seconds.

    Returns
    -------
    Proof
        Its verdict is "proved". It can be printed and saved again, but it has no `claim`.

    Raises
    ------
    ValueError
        If the file is damaged, does not prove what it says, is over 20 MB, or is too much work to
        check.
    OSError
        If the file cannot be read.
    TimeoutError
        If the time runs out.

    Examples
    --------
    >>> from splitting import verify
    >>> from splitting.algorithms import ForwardBackward
    >>> verify.prove(ForwardBackward).save("proof.json")
    >>> verify.load_proof("proof.json")
    <Proved: Forward-backward lemma holds at every step k ≥ 0>
    """
    try:
        with within(time_limit):
            is_whole = _verified(document := checker.read(os.fspath(path)))
            checker.require(_is_readable(document), "its description is incomplete")
    except checker.Invalid as fault:
        raise ValueError(f"{os.fspath(path)} is not a valid proof: {fault}") from None
    return Proof("proved", _document=document, _is_retraced=is_whole)
