"""A proof in words and formulas, from its stored form."""

from typing import Any


def as_text(document: dict[str, Any]) -> str:
    return "\n".join(
        [f"Proved: {document['conclusion']}", document["method"], *document["hypotheses"]]
    )


def as_latex(document: dict[str, Any]) -> str:
    return as_text(document)
