"""Readers of data files."""

import bz2
import gzip
import io
import json
import lzma
import os
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from splitting import _checks
from splitting._checks import Array

__all__ = ["MAX_FEATURES", "load_libsvm"]

MAX_FEATURES = 200_000_000
"""The most features that `load_libsvm` accepts.

A vector of that many coefficients takes 1.6 GB, so a larger index is taken for a fault in the file.
"""

DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
BATCH_CHARACTERS = 2**22  # parsed at a time, so that the whole text is never in memory
QUOTED_LENGTH = 30  # an error shows no more of a bad token, which may be a whole line

type Samples = tuple[sparse.csr_array, Array]


def load_libsvm(
    path: str | os.PathLike[str], n_features: int | None = None, zero_based: bool = False
) -> tuple[sparse.csr_array, Array]:
    r"""Read a file in LIBSVM's format, with a line `label index:value …` for each sample.

    The file may be compressed by gzip, bzip2 or xz, and encoded in UTF-8, UTF-16 or UTF-32. It may
    hold comments, `qid:` fields and unsorted indices.

    Parameters
    ----------
    path : str or path-like
        The file. Its content, not its name, tells the compression.
    n_features : int, optional
        The number of columns of X. By default the largest index decides.
    zero_based : bool
        Whether indices count from 0 instead of 1. This is never guessed.

    Returns
    -------
    X : scipy.sparse.csr_array
        The features, with a row for each sample.
    b : ndarray
        The labels.

    Raises
    ------
    ValueError
        If the file is malformed, or has an index past `n_features` or `MAX_FEATURES`. The message
        names the file, the line and the cause.

    Examples
    --------
    >>> from pathlib import Path
    >>> from splitting.datasets import load_libsvm
    >>> _ = Path("tiny.txt").write_text("+1 2:5\n-1 1:2 3:1\n")
    >>> X, b = load_libsvm("tiny.txt")
    >>> X.toarray().tolist(), b.tolist()
    ([[0.0, 5.0, 0.0], [2.0, 0.0, 1.0]], [1.0, -1.0])
    """
    if not isinstance(zero_based, bool | np.bool_):
        raise ValueError(f"zero_based must be True or False, got {zero_based!r}")
    limit = MAX_FEATURES if n_features is None else _checks.count(n_features, "n_features")
    if limit > MAX_FEATURES:
        raise ValueError(f"n_features is {limit}, over the limit of {MAX_FEATURES}")
    try:
        parts = [_parse(lines, first, limit, bool(zero_based)) for first, lines in _batches(path)]
        if not any(labels.size for _, labels in parts):
            raise ValueError("it holds no samples")
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None
    width = limit if n_features else max(X.shape[1] for X, _ in parts)
    for X, _ in parts:
        X.resize(X.shape[0], width)
    return sparse.vstack([X for X, _ in parts], format="csr"), np.concatenate([b for _, b in parts])


def _batches(path: str | os.PathLike[str]) -> Iterator[tuple[int, list[str]]]:
    """Runs of decoded lines, each with the number of its first."""
    with open(path, "rb") as file:
        head = file.peek(max(map(len, DECOMPRESSORS)))
        opener = next((f for magic, f in DECOMPRESSORS.items() if head.startswith(magic)), None)
        try:
            yield from _decode(opener(file) if opener else file)
        except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
            raise ValueError(f"it is damaged or cut short ({error})") from None


def _decode(stream: io.BufferedReader) -> Iterator[tuple[int, list[str]]]:
    encoding = json.detect_encoding(stream.peek(4)[:4])  # UTF-8, 16 or 32, from a mark or zeros
    # Bytes of another code page are harmless in a comment, and a bad token anywhere else.
    text = io.TextIOWrapper(stream, encoding, errors="replace")
    first = 1
    while lines := text.readlines(BATCH_CHARACTERS):
        yield first, lines
        first += len(lines)


def _parse(lines: list[str], first: int, limit: int, zero_based: bool) -> Samples:
    """scikit-learn's parser, after `_cleaned` if it refuses the lines as they are."""
    with suppress(ValueError, OverflowError):
        X, b = _scikit_learn(lines, zero_based)
        if X.shape[1] <= limit and np.isfinite(X.data).all() and np.isfinite(b).all():
            return X, b
    cleaned = []
    for number, line in enumerate(lines, first):
        try:
            cleaned.append(_cleaned(line, limit, zero_based))
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from None
    return _scikit_learn(cleaned, zero_based)


def _scikit_learn(lines: list[str], zero_based: bool) -> Samples:
    from sklearn.datasets import load_svmlight_file

    text = "".join(lines)
    if re.search(r"_|qid(?!:\d+\s)", text):  # it would read 1_0 as 10, and skip any qid… token
        raise ValueError
    X, b = load_svmlight_file(io.BytesIO(text.encode()), zero_based=zero_based)
    indices, starts = X.indices.astype(np.int32), X.indptr.astype(np.int32)
    return sparse.csr_array((X.data, indices, starts), X.shape), b


def _cleaned(line: str, limit: int, zero_based: bool) -> str:
    """The line with its indices sorted and nothing else, or an error that says what is wrong."""
    tokens = line.partition("#")[0].replace("\ufeff", "").replace("\x1a", "").split()
    if not tokens:
        return ""
    if re.search("[,;]", tokens[0]):
        start = tokens[0][:QUOTED_LENGTH]
        raise ValueError(f"{start!r} looks like CSV or several labels, not 'label index:value …'")
    label = _number(tokens[0], "the label")
    values = {}
    for token in tokens[1:]:
        if re.fullmatch(r"qid:\d+", token):
            continue
        if not (pair := re.fullmatch(r"\+?([0-9]{1,100}):(.+)", token)):
            raise ValueError(f"expected index:value, got {token[:QUOTED_LENGTH]!r}")
        index = int(pair[1])
        if index == 0 and not zero_based:
            raise ValueError("index 0, but indices count from 1; pass zero_based=True")
        if index + zero_based > limit:
            raise ValueError(f"index {index} is past the limit of {limit} features")
        if index in values:
            raise ValueError(f"index {index} is repeated")
        values[index] = _number(pair[2], f"the value of index {index}")
    return " ".join([repr(label), *(f"{i}:{values[i]!r}" for i in sorted(values))]) + "\n"


def _number(token: str, what: str) -> float:
    try:
        value = float(token.replace("−", "-").replace("_", "?"))
    except ValueError:
        raise ValueError(f"{what} is not a number: {token[:QUOTED_LENGTH]!r}") from None
    return _checks.number(value, what)
