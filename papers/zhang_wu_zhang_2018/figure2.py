"""Figure 2: the residual (5.11) with the matrix and the scalar majorant, at γ = 0.01."""

import numpy as np
from tqdm import tqdm

from papers.zhang_wu_zhang_2018.table2 import SHAPES, solve


def run(settings):
    steps, instances = (50, 1) if settings.quick else (1000, 10)
    for ax, shape in zip(settings.figure("figure2", 2), tqdm(SHAPES[1:], "Figure 2"), strict=True):
        for method, label in (("MiPA", "majorized iPADMM"), ("LiA", "L-majorized iPADMM")):
            runs = [
                solve(method, shape, 1e-2, seed, tol=0, max_iter=steps) for seed in range(instances)
            ]
            ax.semilogy(np.mean([result.history.residual for result in runs], axis=0), label=label)
        ax.set(title=f"N, n, m = {shape}", xlabel="iteration", ylabel="mean residual (5.11)")
        ax.legend()
