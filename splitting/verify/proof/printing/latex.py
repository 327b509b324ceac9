"""The notation of a proof in LaTeX, in ASCII alone."""

import re
import string
import unicodedata
from fractions import Fraction

from splitting.verify.proof.printing import notation
from splitting.verify.proof.printing.notation import NBSP, SUPERSCRIPTS, Notation

GREEK = "αβγδεζηθκμνξπρστφχψωΓΔΘΠΣΦΨΩ"
TEX_COMMANDS = {"≤": "le", "≥": "ge", "⪰": "succeq", "≻": "succ", "∈": "in", "∞": "infty"}
TEX_COMMANDS |= {"⟨": "langle", "⟩": "rangle", "·": "cdot", "×": "times", "…": "ldots"}
TEX_COMMANDS |= {"∂": "partial", "∇": "nabla", "λ": "lambda", "Λ": "Lambda"}
TEX_COMMANDS |= {c: unicodedata.name(c).split()[-1].lower() for c in GREEK if c.islower()}
TEX_COMMANDS |= {c: unicodedata.name(c).split()[-1].title() for c in GREEK if c.isupper()}
TEX_SYMBOLS = {c: rf"\{command} " for c, command in TEX_COMMANDS.items()}
TEX_SYMBOLS |= {"−": "-", "′": "'", "‖": r"\|", "½": r"\tfrac12 ", NBSP: " "}
TEX_ESCAPES = {c: "\\" + c for c in "#$%&_{}"} | {c: rf"\({c}\)" for c in "*<>|"}
TEX_ESCAPES |= {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}", "`": "{`}"}
TEX_ESCAPES |= {"…": r"\ldots{}", '"': "''", "“": "``", "”": "''", "–": "--", "—": "---", "’": "'"}
TEX_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0304\u0308\u030c", "`'^~=\"v", strict=True))
TO_BASELINE = str.maketrans(SUPERSCRIPTS, notation.BASELINE)
# In a sentence, these are set as formulas: an operator, a metric, a superscript.
PROSE_RE = re.compile(
    rf"(?<![A-Za-z])((?:Σ̂|P)_[fghyz]['′]*)(?!\w)|(‖²_M)|([{SUPERSCRIPTS}]+|(?<=[AB])\*)"
    r"|(.[\u0300-\u036f]?)"
)


class Latex(Notation):
    def prose(self, text: str) -> str:
        return PROSE_RE.sub(self._piece, super().prose(text))

    def _piece(self, match: re.Match[str]) -> str:
        letter, metric, raised, character = match.groups()
        if raised:
            return self.math(self.scripted("{}", above=raised.translate(TO_BASELINE)))
        if character:
            return self._character(character)
        return self.math(r"\|^2_M" if metric else self.letter(letter))

    def _character(self, c: str) -> str:
        """With its accent, if it has one. What pdflatex lacks is shown by its code point."""
        if c in TEX_ESCAPES or c.isascii():
            return TEX_ESCAPES.get(c, c)
        if c in TEX_SYMBOLS:
            return self.math(c)
        pieces = unicodedata.normalize("NFD", c)
        if pieces[0] in string.ascii_letters and pieces[1:] in TEX_ACCENTS:
            return rf"\{TEX_ACCENTS[pieces[1:]]}{{{pieces[0]}}}"
        if len(c) > 1:
            return "".join(map(self._character, c))
        return f"[U+{ord(c):04X}]"

    def math(self, formula: str) -> str:
        return rf"\({formula.translate(str.maketrans(TEX_SYMBOLS)).strip()}\)"

    def word(self, text: str) -> str:
        is_symbol = len(text) == 1 and text in string.ascii_letters + GREEK
        return text if is_symbol else rf"\textit{{{self.prose(text)}}}"

    def scripted(self, base: str, below: str = "", above: str = "") -> str:
        return base + f"_{{{below}}}" * bool(below) + f"^{{{above}}}" * bool(above)

    def fraction(self, value: Fraction) -> str:
        return rf"\tfrac{{{value.numerator}}}{{{value.denominator}}}"

    def letter(self, letter: str) -> str:
        if not notation.OPERATOR_RE.fullmatch(letter):
            return super().letter(letter)
        letter = re.sub(r"_([a-z][0-9]+)|(?<=[AB])([0-9]+)", r"_{\1\2}", letter)
        return letter.replace("*", "^*").replace("Σ̂", r"\widehat\Sigma")

    def norm(self, v: str, metric: str = "") -> str:
        return self.scripted(rf"\lVert {v}\rVert", metric and self.letter(metric), "2")
