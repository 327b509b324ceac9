"""Numbers, names and formulas in plain text. The LaTeX notation respells the pieces."""

import re
import string
from collections.abc import Iterable
from decimal import ROUND_DOWN, Context, Decimal
from fractions import Fraction

from splitting.verify.proof.algebra import ADJOINT, Sum, Word, as_square

EXACT_DIGITS, ROUNDED_DIGITS = 7, 4  # a number with more than the first is cut to the second
MAX_PRINTED_FRACTION = 1000  # p/q is shown only with p and q below this
MIN_PLAIN_EXPONENT = -4  # a smaller number is written with a power of ten, as Python does
MAX_UNBROKEN_NORM = 64  # a norm of at most this many characters stays on one line
NBSP = "\N{NO-BREAK SPACE}"
SUPERSCRIPTS, SUBSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹ᵏ⁺⁻⁽⁾", "₀₁₂₃₄₅₆₇₈₉"
BASELINE = "0123456789k+−()"
OPERATOR_RE = re.compile(r"[AB][0-9]*\*?|(Σ̂|P)_[a-z][0-9]*['′]*")
CALL_RE = re.compile(r"(w_)?([A-Za-z][0-9]*)\((.+)\)")
INDEXED_RE = re.compile(r"([^\W\d][\w.]*?)([0-9]*)(?:\[(k|k[+−][0-9]+|[0-9]+)\])?")

PrintedTerm = tuple[Fraction, str]


class Notation:
    """`is_rounded` says whether any number so far has lost digits."""

    def __init__(self) -> None:
        self.is_rounded = False

    def prose(self, text: str) -> str:
        """Anyone's text, with nothing in it that could start a line or move the cursor."""
        return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)

    def math(self, formula: str) -> str:
        """A finished formula, as it stands in a sentence."""
        return formula

    def word(self, text: str) -> str:
        """Anyone's text, as it stands in a formula."""
        return self.prose(text)

    def scripted(self, base: str, below: str = "", above: str = "") -> str:
        low = below.translate(str.maketrans(string.digits, SUBSCRIPTS))
        mark = "_" if below and not below.isdigit() else ""
        return base + mark + low + above.translate(str.maketrans(BASELINE, SUPERSCRIPTS))

    def fraction(self, value: Fraction) -> str:
        return "½" if 2 * value == 1 else f"({value})"

    def letter(self, letter: str) -> str:
        if not OPERATOR_RE.fullmatch(letter):
            return self.word(f"“{letter}”")
        return letter.translate(str.maketrans(string.digits, SUBSCRIPTS))

    def norm(self, v: str, metric: str = "") -> str:
        v = v.replace(" ", NBSP) if len(v) <= MAX_UNBROKEN_NORM else v
        return f"‖{v}‖²" + (f"_{self.letter(metric)}" if metric else "")

    def number(self, value: Fraction) -> str:
        """Of a value ≥ 0. Digits are cut, never rounded up, so those before a "…" are true."""
        decimal = _cut(value, EXACT_DIGITS)
        is_short = max(value.as_integer_ratio()) < MAX_PRINTED_FRACTION
        if 2 * value == 1 or (is_short and _cut(value, ROUNDED_DIGITS) != value):
            return self.fraction(value)
        mark = "" if decimal == value else "…"
        if mark:
            decimal, self.is_rounded = _cut(value, ROUNDED_DIGITS), True
        power = decimal.adjusted()
        if MIN_PLAIN_EXPONENT <= power < (ROUNDED_DIGITS - 1 if mark else EXACT_DIGITS):
            return f"{decimal:f}{mark}"
        digits = f"{decimal:e}".partition("e")[0]
        return f"({digits}{mark}·{self.scripted('10', above=str(power).replace('-', '−'))})"

    def name(self, name: str) -> str:
        if call := CALL_RE.fullmatch(name):
            is_w, f, at = call.groups()
            is_slope = is_w and f.islower()  # the w of an operator is its value
            return f"{self.scripted('w', f) if is_slope else self.point(f)}({self.point(at)})"
        return self.point(name)

    def point(self, name: str) -> str:
        if not (match := INDEXED_RE.fullmatch(name)):
            return self.word(f"“{name}”")  # in quotes, it cannot pass for a formula
        stem, digits, step = match.groups("")
        stem = stem.removesuffix(".") if digits else stem  # a part of a tuple or of a stack
        return self.scripted(self.word(stem), digits, f"({step})" if step.isdigit() else step)

    def atom(self, atom: Word) -> str:
        text = self.name(atom[-1])
        for letter in reversed(atom[:-1]):
            is_clear = letter in ADJOINT and not re.match("[a-z]{2}", text)
            text = self.letter(letter) + ("" if is_clear else NBSP) + text
        return text

    def sum(self, terms: Iterable[PrintedTerm]) -> str:
        """A line may break before a sign, but not after it."""
        text = ""
        for c, body in terms:
            if c:
                sign = f" {'−' if c < 0 else '+'}{NBSP}" if text else "−" * (c < 0)
                text += sign + ("" if abs(c) == 1 and body else self.number(abs(c))) + body
        return text or "0"

    def vector(self, v: Sum) -> str:
        return self.sum((c, self.atom(atom)) for atom, c in v.items())

    def monomial(self, key: Word) -> str:
        if len(key) == 1:
            return key[0] and self.name(key[0])
        if square := as_square(key):
            return self.norm(self.atom(square[1]), square[0])
        return f"⟨{self.name(key[0])},{NBSP}{self.atom(key[1:])}⟩"


def _cut(value: Fraction, digits: int) -> Decimal:
    return Context(prec=digits, rounding=ROUND_DOWN).divide(value.numerator, value.denominator)
