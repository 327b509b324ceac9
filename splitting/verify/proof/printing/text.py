"""What a printed proof says, from its stored form, and its layout as plain text or LaTeX."""

import textwrap
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

from splitting.verify.proof.certificate import Part
from splitting.verify.proof.checker import all_hypotheses
from splitting.verify.proof.printing.formulas import Formulas, scalar
from splitting.verify.proof.printing.latex import Latex
from splitting.verify.proof.printing.notation import NBSP, Notation

MAX_PRINTED_TERMS = 80  # of an inequality, or of V, that is written out
FEW_PARTS, FULL_PARTS = 4, 2  # of more than a few parts, only so many are written in full
MAX_PRINTED_ENTRIES = 200  # inequalities and matrix entries, in all parts that are in full
MAX_FIRST_PART_ENTRIES = 600  # the first part gets more, so that most proofs show a certificate

NOTATION_NOTE = (
    "Each vector is an error: yᵏ stands for yᵏ − ȳ. Each function is measured from its tangent at "
    "the solution, so its value and slope there are 0. ‖v‖²_M is ⟨v, Mv⟩, p′ is a subgradient of "
    "p or a value of an operator, and w is the vector through which a gradient is written."
)
ROUNDING_NOTE = "A number with “…” is cut short; the saved file has it exactly."
RETRACED_NOTE = "The statement was traced again, and gives the recorded points and inequalities."
TRUSTED_NOTE = (
    "The statement could not be traced again in full, so this rests on the trace that was made "
    "when the proof was found."
)
CONVERGENCE_ARGUMENTS = {
    3: "By part 1, V shrinks by the factor squared at each step. By part 2 it bounds the distance, "
    "so the states approach the solution by that factor. By part 3, so does the point.",
    4: "V decreases by the step (part 1) and bounds the distance (part 2), so the states are "
    "bounded and the steps tend to zero. The step bounds the KKT residual, and the gap between the "
    "state and `initial` of its point (part 3), so each cluster point is a KKT point. Take one as "
    "ū. The distances bound V and the point (part 4), so V tends to 0 along a subsequence, hence "
    "altogether, and the iterates converge.",
}
PROOF_WIDTH = 100
# Whatever may hold a user's words goes on indented, so that a wrapped line cannot pass for another.
PROOF_INDENTS = {"paragraph": (0, 0), "heading": (0, 6), "remark": (2, 6), "item": (4, 8)}
TEX_MARKUP = {
    "paragraph": r"\smallskip\noindent %s\par",
    "heading": r"\medskip\noindent\textbf{%s}\par\nopagebreak",
    "remark": r"\noindent %s\par",
    "item": r"{\raggedright\leftskip=2em\noindent\hangindent=2em %s\par}",
}


class Line(NamedTuple):
    """A "paragraph" or a "heading" opens a block, in which a "remark" leads to each "item"."""

    kind: Literal["paragraph", "heading", "remark", "item"]
    text: str


class CheckLimits(NamedTuple):
    """What the checker cannot know of a proof, and whether a new trace has confirmed all of it."""

    unchecked: list[str]
    is_retraced: bool


def _statement(document: dict[str, Any], limits: CheckLimits | None, write: Notation) -> list[Line]:
    lines = [
        Line("remark", f"Method: {write.prose(document['method'])}."),
        Line("remark", "Hypotheses:"),
        *(Line("item", f"- {write.prose(text)}") for text in all_hypotheses(document)),
    ]
    if limits is not None:
        items = [f"- {write.prose(text)}" for text in limits.unchecked]
        lines += _listed("The checker cannot know:", items)
        lines.append(Line("remark", RETRACED_NOTE if limits.is_retraced else TRUSTED_NOTE))
    return lines


def _argument(document: dict[str, Any], write: Notation) -> list[Line]:
    body = [*_lyapunov(document, write), *_parts(document, write)]
    notes = [NOTATION_NOTE, ROUNDING_NOTE] if write.is_rounded else [NOTATION_NOTE]
    return [Line("paragraph", write.prose(" ".join(notes))), *body]


def _lyapunov(document: dict[str, Any], write: Notation) -> Iterator[Line]:
    V, count = document["V"], len(document["parts"])
    if not V or not any(part["windows"] for part in document["parts"]):
        return
    if len(V) > MAX_PRINTED_TERMS:
        yield Line("paragraph", f"The Lyapunov function V has {len(V)} terms, in the saved file.")
    else:
        yield Line("paragraph", "The Lyapunov function is")
        yield Line("item", write.math(f"{write.name('V[k]')} = {scalar(V, {}, write)}"))
    if count in CONVERGENCE_ARGUMENTS:
        yield Line("paragraph", write.prose(CONVERGENCE_ARGUMENTS[count]))


def _parts(document: dict[str, Any], write: Notation) -> Iterator[Line]:
    parts, claims, others = document["parts"], set[str](), list[Line]()
    full = _in_full(parts)
    for place, part in enumerate(parts):
        title = f"Part {place + 1}. " * (len(parts) > 1) + write.prose(part["title"])
        if place >= full and len(parts) > FEW_PARTS and _claim_of(part) in claims:
            others.append(Line("item", f"{title}: {_counts(part)}"))
            continue
        claims.add(_claim_of(part))
        yield Line("heading", title if len(parts) > 1 else f"Proof of {title}")
        yield from _part(part, document["V"], write, place < full)
    if others:
        yield Line("paragraph", "The other parts are only summarised; the saved file has them all:")
        yield from others


def _part(part: Part, V: dict[str, str], write: Notation, is_full: bool) -> Iterator[Line]:
    formulas, terms = Formulas(part, write), len(part["left"]) + len(part["right"])
    given = [*formulas.definitions()] if is_full or terms <= MAX_PRINTED_TERMS else []
    yield from _listed("The step gives", [*given, *formulas.slopes()] if is_full else given)
    if terms > MAX_PRINTED_TERMS:
        yield Line("remark", f"The inequality has {terms} terms, in the saved file.")
    else:
        yield from _listed("The inequality is", [formulas.claim()])
    if not is_full:
        yield Line("remark", f"Its certificate is left to the saved file: {_counts(part)}.")
        return
    used = [*formulas.inequalities()]
    yield from _listed("From its right side minus its left, subtract the slack in each of", used)
    lead = "What remains is" if used else "Its right side minus its left is"
    yield from _listed(lead, [formulas.remainder(V)])


def _listed(lead: str, items: list[str]) -> list[Line]:
    return [Line("remark", lead), *(Line("item", item) for item in items)] if items else []


def _in_full(parts: list[Part]) -> int:
    """How many of the first parts there is room for."""
    sizes = [len(part["facts"]) + sum(n * (n + 1) // 2 for n in _orders(part)) for part in parts]
    most = len(parts) if len(parts) <= FEW_PARTS else FULL_PARTS
    fitting = sum(sum(sizes[: count + 1]) <= MAX_PRINTED_ENTRIES for count in range(most))
    return fitting or int(sizes[0] <= MAX_FIRST_PART_ENTRIES)


def _claim_of(part: Part) -> str:
    """The title without its step and its case."""
    name, *notes = part["title"].split("; ")
    return "".join([name, *(note for note in notes if note.startswith("inequality"))])


def _orders(part: Part) -> list[int]:
    return [len(block["vectors"]) for block in part["squares"]]


def _counts(part: Part) -> str:
    m, n = len(part["facts"]), sum(_orders(part))
    inequalities = "inequality" if m == 1 else "inequalities"
    return f"{m} interpolation {inequalities}, {n} squared vector{'s' * (n != 1)}"


def as_text(document: dict[str, Any], limits: CheckLimits | None = None) -> str:
    write = Notation()
    lines = [f"Proved: {write.prose(document['conclusion'])}."]
    for kind, text in _statement(document, limits, write) + _argument(document, write):
        first, rest = (" " * n for n in PROOF_INDENTS[kind])
        lines += [""] if kind in ("paragraph", "heading") else []
        lines += textwrap.wrap(
            text, PROOF_WIDTH, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False
        )
    return "\n".join(lines).replace(NBSP, " ")


def as_latex(document: dict[str, Any], limits: CheckLimits | None = None) -> str:
    """For a document that loads amsmath, amssymb and amsthm. It needs no `\\newtheorem`."""
    write = Latex()
    lines = [
        rf"\par\noindent\textbf{{Theorem.}} Proved: {write.prose(document['conclusion'])}.\par",
        *_marked(_statement(document, limits, write)),
        r"\begin{proof}",
        *_marked(_argument(document, write)),
        r"\end{proof}",
    ]
    wrapper = textwrap.TextWrapper(PROOF_WIDTH, break_long_words=False, break_on_hyphens=False)
    return "\n".join(map(wrapper.fill, lines)) + "\n"


def _marked(lines: list[Line]) -> Iterator[str]:
    return (TEX_MARKUP[kind] % text for kind, text in lines)
