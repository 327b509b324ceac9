"""Split a matrix into a low-rank part and outliers: min ‖Y‖_* + λ‖Y − observed‖₁."""

import matplotlib.pyplot as plt
import numpy as np

from splitting import composite, prox, solve

rng, n = np.random.default_rng(0), 100
waves = np.sin(np.outer([5, 11, 17, 23], np.linspace(0, 1, n)))
truth = waves.T @ rng.normal(scale=0.3, size=(4, 4)) @ waves
outliers = rng.uniform(-3, 3, (n, n)) * (rng.random((n, n)) < 0.1)
observed = truth + outliers

misfit = prox.L1(1 / np.sqrt(n)).shift(observed)
problem = composite(prox=prox.Nuclear((n, n)), terms=[(misfit, None)])
result = solve(problem)
low_rank = problem.variable(result)

rank = np.linalg.matrix_rank(low_rank)
error = np.linalg.norm(low_rank - truth) / np.linalg.norm(truth)
print(f"{result.status}: rank {rank}, relative error {error:.0e}")

titles = "Observed", f"= a matrix of rank {rank}", "+ outliers"
figure, axes = plt.subplots(1, 3, figsize=(8, 3), layout="constrained")
for ax, title, matrix in zip(axes, titles, (observed, low_rank, observed - low_rank), strict=True):
    ax.imshow(matrix, cmap="RdBu_r", vmin=-2, vmax=2, interpolation="nearest")
    ax.set(title=title, xticks=[], yticks=[])
plt.show()
