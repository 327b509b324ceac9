"""Data, timing and output for the scripts."""

import csv
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib import pyplot
from sklearn.datasets import load_breast_cancer
from sklearn.preprocessing import normalize, scale

from splitting import datasets, models

LIBSVM = "https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets/"
SMALL_SETS = ["a8a", "a9a", "colon-cancer", "duke"]
TERMS = {"MiPA": "indefinite", "MsPA": "semidefinite"}


@dataclass
class Settings:
    data: Path | None
    out: Path
    quick: bool

    def find(self, name, folder, endings, source):
        places = [] if self.data is None else [self.data, self.data / folder]
        for path in (place / f"{name}{ending}" for place in places for ending in endings):
            if path.is_file():
                return path
        print(f"{name} is not in the data folder (--data); get it from {source}", file=sys.stderr)
        return None

    def libsvm(self, name):
        """(X, b) with b = ±1, or None if the file is missing."""
        path = self.find(name, "libsvm", ("", ".xz", ".bz2", ".gz", ".txt"), LIBSVM)
        if path is None:
            return None
        X, b = datasets.load_libsvm(path)
        if (
            name == "news20"
        ):  # 20 classes of raw counts: unit rows, and classes 1–10 against the rest
            X, b = normalize(X), b <= 10
        return X.toarray() if X.nnz > np.prod(X.shape) / 2 else X, np.where(b == b.max(), 1.0, -1.0)

    def sets(self, names):
        """(name, X, b) of each set that is present; in quick mode, a bundled one."""
        if self.quick:
            X, b = load_breast_cancer(return_X_y=True)
            return [("breast cancer", scale(X), 2.0 * b - 1)]
        return [(name, *found) for name in names if (found := self.libsvm(name))]

    def table(self, name, header, rows):
        if not rows:
            return
        lines = [
            "| " + " | ".join(map(str, row)) + " |"
            for row in (header, ["---"] * len(header), *rows)
        ]
        (self.out / f"{name}.md").write_text("\n".join(lines) + "\n", encoding="utf-8")
        with (self.out / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([header, *rows])
        print(f"wrote {self.out / name}.md and .csv")

    def figure(self, name, count, columns=2):
        """Yield `count` axes, then save their figure."""
        if not count:
            return
        columns = min(columns, count)
        rows = -(-count // columns)
        figure = pyplot.figure(figsize=(4.8 * columns, 3.3 * rows), layout="constrained")
        yield from (figure.add_subplot(rows, columns, k + 1) for k in range(count))
        figure.savefig(self.out / f"{name}.png", dpi=110)
        pyplot.close(figure)
        print(f"wrote {self.out / name}.png")


def penalty(X, b, gamma):
    return gamma * np.abs(X.T @ b).max() / b.size


def fixed_sigma(X, gamma, lam):
    """Our σ for the fused Lasso, since the paper gives none: 5λ if X is wide, else 2λ or 10λ."""
    return lam * (5 if X.shape[1] > X.shape[0] else 2 if gamma >= 1e-2 else 10)


def constrained_instance(shape, gamma, seed, majorant="gram"):
    """Section 5.3.3. The paper does not say how labels are drawn; ours are fair coins."""
    (N, n, m), rng = shape, np.random.default_rng(seed)
    X = rng.normal(size=(N, n))
    D = rng.normal(size=(m, n))
    d = rng.normal(size=m)
    b = rng.choice([-1.0, 1.0], N)
    return models.constrained_logistic(X, b, penalty(X, b, gamma), D, d, majorant=majorant)


def timed(solve):
    began = time.perf_counter()
    return solve(), time.perf_counter() - began


def steps(result, tol=1e-6):
    """The iterations to the paper's stopping rule, which asks less than `converged`; or inf."""
    below = np.flatnonzero(result.history.residual < tol)
    return int(below[0]) + 1 if below.size else np.inf


def count(result):
    """Those iterations, or the limit with a star."""
    return f"{result.iterations}*" if steps(result) == np.inf else str(steps(result))
