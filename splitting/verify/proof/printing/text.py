"""A proof laid out as plain text or as LaTeX, from its stored form."""

import textwrap
from collections.abc import Iterator
from typing import Any

from splitting.verify.proof.printing import outline
from splitting.verify.proof.printing.latex import Latex
from splitting.verify.proof.printing.notation import NBSP, Notation

PROOF_WIDTH = 100
# Whatever may hold a user's words goes on indented, so that a wrapped line cannot pass for another.
PROOF_INDENTS = {"paragraph": (0, 0), "heading": (0, 6), "remark": (2, 6), "item": (4, 8)}
TEX_MARKUP = {
    "paragraph": r"\smallskip\noindent %s\par",
    "heading": r"\medskip\noindent\textbf{%s}\par\nopagebreak",
    "remark": r"\noindent %s\par",
    "item": r"{\raggedright\leftskip=2em\noindent\hangindent=2em %s\par}",
}


def as_text(document: dict[str, Any]) -> str:
    write = Notation()
    lines = [f"Proved: {write.prose(document['conclusion'])}."]
    for kind, text in outline.statement(document, write) + outline.argument(document, write):
        first, rest = (" " * n for n in PROOF_INDENTS[kind])
        lines += [""] if kind in ("paragraph", "heading") else []
        lines += textwrap.wrap(
            text, PROOF_WIDTH, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False
        )
    return "\n".join(lines).replace(NBSP, " ")


def as_latex(document: dict[str, Any]) -> str:
    """For a document that loads amsmath, amssymb and amsthm. It needs no `\\newtheorem`."""
    write = Latex()
    lines = [
        rf"\par\noindent\textbf{{Theorem.}} Proved: {write.prose(document['conclusion'])}.\par",
        *_marked(outline.statement(document, write)),
        r"\begin{proof}",
        *_marked(outline.argument(document, write)),
        r"\end{proof}",
    ]
    wrapper = textwrap.TextWrapper(PROOF_WIDTH, break_long_words=False, break_on_hyphens=False)
    return "\n".join(map(wrapper.fill, lines)) + "\n"


def _marked(lines: list[outline.Line]) -> Iterator[str]:
    return (TEX_MARKUP[kind] % text for kind, text in lines)
