"""The real data sets, from the folder that SPLITTING_DATA names."""

import csv
import functools
import lzma
import os
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import io, sparse
from sklearn.preprocessing import normalize

from splitting import datasets


def path(name):
    folder = os.environ.get("SPLITTING_DATA")
    if not folder or not Path(folder).is_dir():
        if folder or os.environ.get("CI"):
            pytest.fail(f"SPLITTING_DATA must name the data folder, got {folder!r}")
        pytest.skip("set SPLITTING_DATA to the folder of real data sets")
    return Path(folder) / name


def table(name, /, **wanted):
    """The rows of a CSV file that have the wanted values."""
    with path(name).open() as file:
        rows = [
            row for row in csv.DictReader(file) if all(row[k] == str(v) for k, v in wanted.items())
        ]
    assert rows, f"{name} has no row with {wanted}"
    return rows


@functools.cache
def libsvm(name):
    X, b = datasets.load_libsvm(path(f"libsvm/{name}.xz"))
    if name == "news20":
        return normalize(X), np.where(b <= 10, 1.0, -1.0)
    return X.toarray() if X.nnz > np.prod(X.shape) / 2 else X, b


def logistic_case(name, gamma, fused):
    """X, b, lam1, lam2 and the optimum."""
    (row,) = table("logistic_optima.csv", data=name, gamma=gamma, fused=fused)
    return (
        *libsvm(name),
        float(row["lambda"]),
        fused * float(row["lambda"]),
        float(row["objective"]),
    )


GROUP_CASES = [
    ("bardet", "stored"),
    ("birthwt", "stored"),
    ("trust_experts", "stored"),
    ("duke", "runs_of_10"),
    ("bardet", "windows_of_10_every_5"),
]


def group_case(name, grouping):
    """D, d, groups, lam and the optimum."""
    (row,) = table("sparse_group_optima.csv", data=name, groups=grouping)
    if name == "duke":
        D, d = libsvm(name)
        groups = np.arange(D.shape[1]) // 10
    else:
        stored = np.load(path(f"grouped/{name}.npz"))
        D = stored["X"] - stored["X"].mean(axis=0)
        d = stored["y"] - stored["y"].mean()
        groups = stored["groups"]
    if grouping.startswith("windows"):
        groups = [np.arange(j, j + 10) for j in range(0, 91, 5)]
    return D, d, groups, float(row["lambda"]), float(row["objective"])


def qp_optima():
    rows = table("qp/optimal_values.csv") + table("qp/harder_optima.csv")
    return {row["name"]: float(row["optimal_value"]) for row in rows}


def qp(name):
    """(P, q, A, lower, upper), the constant term and the optimum."""
    arrays = io.loadmat(path(f"qp/{name}.mat"), spmatrix=False)
    stored = {k: v.astype(float) for k, v in arrays.items() if k[0] != "_"}
    lower, upper = (
        np.where(abs(v) >= 1e20, v * np.where(v, np.inf, 1), v).ravel()
        for v in (stored["l"], stored["u"])
    )
    optimum = qp_optima()[name]
    return (
        (stored["P"], stored["q"].ravel(), stored["A"], lower, upper),
        stored["r"].item(),
        optimum,
    )


def sdp(name):
    """(C, F, b) of a one-block SDPA file, and the optimum."""
    text = lzma.decompress(path(f"sdp/{name}.dat-s.xz").read_bytes()).decode()
    numbers = np.array(re.sub("[{},]", " ", text).split(), dtype=float)
    m, n = int(numbers[0]), int(numbers[2])
    which, _, i, j, values = numbers[3 + m :].reshape(-1, 5).T
    values = np.where(i == j, values / 2, values)
    where = np.tile(which, 2), np.r_[(i - 1) * n + j - 1, (j - 1) * n + i - 1]
    F = sparse.csr_array((np.tile(values, 2), np.array(where, dtype=int)), shape=(m + 1, n * n))
    optimum = float(table("sdp/optimal_values.csv", name=name)[0]["optimal_value"])
    return (F[[0]].toarray().reshape(n, n), F[1:], numbers[3 : 3 + m]), optimum
