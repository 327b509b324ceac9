import bz2
import gzip
import lzma
import re

import pytest

from splitting import datasets
from tests.helpers import memory_below

TEXT = "+1 1:0.5 3:-2\n-1 2:1e1\n1\n"
SAVED = {
    "plain": TEXT.encode(),
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.encode("utf-16"),
    "UTF-32": TEXT.encode("utf-32"),
    "UTF-16, big-endian, no mark": TEXT.encode("utf-16-be"),
    "UTF-32, little-endian, no mark": TEXT.encode("utf-32-le"),
    "CRLF": TEXT.replace("\n", "\r\n").encode(),
    "CR": TEXT.replace("\n", "\r").encode(),
    "tabs": TEXT.replace(" ", "\t").encode(),
    "no-break spaces and a typeset minus": TEXT.replace(" ", "\xa0").replace("-", "−").encode(),
    "blank lines": TEXT.replace("\n", " \n\n").encode(),
    "comments": ("# café_1\n" + TEXT.replace("\n", " # 9:9\n")).encode("latin-1"),
    "qid": b"+1 qid:3 1:0.5 3:-2\n-1 qid:3 2:1e1\n1 qid:4\n",
    "unsorted": TEXT.replace("1:0.5 3:-2", "3:-2 1:0.5").encode(),
    "no final newline": TEXT.rstrip().encode(),
    "gzip": gzip.compress(TEXT.encode(), mtime=0),
    "bzip2": bz2.compress(TEXT.encode("utf-16")),
    "xz": lzma.compress(TEXT.encode()),
}


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        (tmp_path / "set.txt").write_bytes(content)
        X, b = datasets.load_libsvm(tmp_path / "set.txt", **options)
        return X.toarray().tolist(), b.tolist()

    return load


@pytest.mark.parametrize("batch", [1, 10**6])
@pytest.mark.parametrize("name", SAVED)
def test_files_as_people_save_them(load, name, batch, monkeypatch):
    monkeypatch.setattr(datasets, "BATCH_CHARACTERS", batch)
    assert load(SAVED[name]) == ([[0.5, 0, -2], [0, 10, 0], [0, 0, 0]], [1, -1, 1])


def test_the_index_base_is_never_guessed(load):
    assert load(b"1 2:5", n_features=4)[0] == [[0, 5, 0, 0]]
    assert load(b"1 2:5", n_features=4, zero_based=True)[0] == [[0, 0, 5, 0]]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("1 2:x", "not a number: 'x'"),
        ("1 2:1,5", "not a number"),
        ("1 2:1_0", "not a number"),
        ("1 2", "expected index:value"),
        ("1 qidx:2 3:1", "expected index:value"),
        ("1 -2:1", "expected index:value"),
        ("yes 1:1", "the label is not a number"),
        ("1:1 2:1", "the label is not a number"),
        ("1 2:nan", "NaN"),
        ("inf 2:1", "finite"),
        ("1 2:1 2:3", "index 2 is repeated"),
        ("1 0:1", "zero_based=True"),
        ("1 2000000000:1", "past the limit"),
        ("1 99999999999999999999999:1", "past the limit"),
        ("1,0.5,2", "CSV"),
    ],
)
def test_broken_files_name_the_file_the_line_and_the_cause(load, line, cause):
    load(TEXT.encode())  # so that importing the parser is not counted
    with (
        memory_below(5),
        pytest.raises(ValueError, match=rf"set\.txt: line 3: .*{re.escape(cause)}"),
    ):
        load(f"1 1:1\n\n{line}\n".encode())


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (b"# nothing\n", {}, "no samples"),
        (SAVED["xz"][:-20], {}, "damaged"),
        (SAVED["plain"], {"n_features": 2}, "line 1: index 3 is past the limit of 2"),
        (SAVED["plain"], {"n_features": 10**12}, "over the limit"),
        (SAVED["plain"], {"zero_based": "auto"}, "True or False"),
    ],
)
def test_other_refusals(load, content, options, cause):
    with pytest.raises(ValueError, match=cause):
        load(content, **options)
