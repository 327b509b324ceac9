"""Reading data sets."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zlib
from collections.abc import Callable, Iterator
from typing import IO, Any

import numpy as np
from scipy import sparse

from splitting import _checks
from splitting._checks import Array

__all__ = ["MAX_FEATURES", "load_libsvm"]

MAX_FEATURES = 200_000_000

_COMPRESSION: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BATCH = 1 << 22  # characters parsed at a time


def load_libsvm(
    path: str | os.PathLike[str], n_features: int | None = None, zero_based: bool = False
) -> tuple[sparse.csr_array, Array]:
    """A LIBSVM file as a sparse matrix X and its labels b.

    Indices count from 1 unless `zero_based`; the base is never guessed. The file may be gzip,
    bzip2 or xz, in UTF-8 or UTF-16, with comments, `qid:` fields and unsorted indices. An error
    names the file, the line and the cause. At most `MAX_FEATURES` features are accepted.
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
        head = file.peek(6)
        opener = next((f for magic, f in _COMPRESSION.items() if head.startswith(magic)), None)
        try:
            yield from _decode(opener(file) if opener else file)
        except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
            raise ValueError(f"it is damaged or cut short ({error})") from None


def _decode(stream: Any) -> Iterator[tuple[int, list[str]]]:
    head = stream.peek(4)[:4]
    encoding = next((name for mark, name in _MARKS.items() if head.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in head[:2]:  # UTF-16 with no mark
        encoding = "utf-16-be" if head[0] == 0 else "utf-16-le"
    # Bytes of another code page are harmless in a comment, and a bad token anywhere else.
    text: IO[str] = io.TextIOWrapper(stream, encoding, errors="replace")
    first = 1
    while lines := text.readlines(_BATCH):
        yield first, lines
        first += len(lines)


def _parse(lines: list[str], first: int, limit: int, zero_based: bool) -> tuple[Any, Array]:
    """scikit-learn's parser on clean lines; lines that it refuses are mended or explained first."""
    try:
        X, b = _scikit_learn(lines, zero_based)
        if X.shape[1] <= limit and np.isfinite(X.data).all() and np.isfinite(b).all():
            return X, b
    except (ValueError, OverflowError):
        pass
    mended = []
    for number, line in enumerate(lines, first):
        try:
            mended.append(_mend(line, limit, zero_based))
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from None
    return _scikit_learn(mended, zero_based)


def _scikit_learn(lines: list[str], zero_based: bool) -> tuple[Any, Array]:
    from sklearn.datasets import load_svmlight_file

    text = "".join(lines)
    if re.search(r"_|qid(?!:\d+\s)", text):  # it would read 1_0 as 10, and skip any qid… token
        raise ValueError
    X, b = load_svmlight_file(io.BytesIO(text.encode()), zero_based=zero_based)
    index = np.int32 if X.nnz < 2**31 else np.int64
    return sparse.csr_array((X.data, X.indices.astype(index), X.indptr.astype(index)), X.shape), b


def _mend(line: str, limit: int, zero_based: bool) -> str:
    """The line with its indices sorted and nothing else, or an error that says what is wrong."""
    tokens = line.partition("#")[0].replace("\ufeff", "").replace("\x1a", "").split()
    if not tokens:
        return ""
    if re.search("[,;]", tokens[0]):
        raise ValueError(
            f"{tokens[0][:30]!r} looks like CSV or several labels, not 'label index:value …'"
        )
    label, values = _number(tokens[0], "the label"), {}
    for token in tokens[1:]:
        if re.fullmatch(r"qid:\d+", token):
            continue
        if not (pair := re.fullmatch(r"\+?([0-9]{1,100}):(.+)", token)):
            raise ValueError(f"expected index:value, got {token[:30]!r}")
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
        raise ValueError(f"{what} is not a number: {token[:30]!r}") from None
    return _checks.number(value, what)
