"""Table 2: the constrained model on synthetic data, with the matrix and the scalar majorant."""

import numpy as np
from tqdm import tqdm

from papers.zhang_wu_zhang_2018.common import constrained_instance, steps
from splitting import MajorizedIPADMM

SHAPES = [(2000, 500, 50), (30, 50, 20), (50, 200, 30)]
METHODS = {
    "MiPA": ("gram", "indefinite"),
    "MsPA": ("gram", "semidefinite"),
    "LiA": ("scalar", "indefinite"),
    "LA": ("scalar", "semidefinite"),
}


def solve(method, shape, gamma, seed, **options):
    majorant, S = METHODS[method]
    model = constrained_instance(shape, gamma, seed, majorant)
    sigma = model.lam1 / (gamma**0.5 if shape[0] > shape[1] else 1)  # the paper gives none
    return MajorizedIPADMM(model.problem, sigma, S=S).solve(**options)


def run(settings):
    shapes, gammas, instances = (
        ([SHAPES[1]], [1e-2], 1) if settings.quick else (SHAPES, [1e-2, 1e-3, 1e-4], 10)
    )
    rows = []
    for shape, gamma in tqdm([(shape, gamma) for shape in shapes for gamma in gammas], "Table 2"):
        counts, times = [], []
        for method in METHODS:
            runs = [solve(method, shape, gamma, seed, tol=1e-5) for seed in range(instances)]
            needed = [steps(result, 1e-5) for result in runs]
            taken = np.minimum(needed, [result.iterations for result in runs]).astype(int)
            counts.append(f"{taken.mean():.0f}{'*' * (np.inf in needed)}")
            seconds = [result.history.time[k - 1] for result, k in zip(runs, taken, strict=True)]
            times.append(f"{np.mean(seconds):.2f}")
        rows.append([", ".join(map(str, shape)), gamma, *counts, *times])
    settings.table(
        "table2", ["N, n, m", "γ", *METHODS, *(f"{method} (s)" for method in METHODS)], rows
    )
