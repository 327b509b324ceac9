"""Find which variables interact, from their covariance C: min ⟨C, Y⟩ − log det Y + λΣᵢ≠ⱼ|Yᵢⱼ|."""

import matplotlib.pyplot as plt
import numpy as np

from splitting import composite, prox, smooth, solve

rng, n = np.random.default_rng(0), 40
I = np.eye(n)
ring, shuffle = np.roll(I, 1, axis=0), rng.permutation(I)
truth = I + 0.35 * shuffle @ (ring + ring.T) @ shuffle.T  # each variable has two neighbours
samples = rng.multivariate_normal(np.zeros(n), np.linalg.inv(truth), size=1000, method="cholesky")
C = np.cov(samples, rowvar=False)

problem = composite(smooth.Linear(C), prox.LogDet(n), terms=[(prox.L1(0.25 * (1 - I)), None)])
result = solve(problem)
precision = problem.variable(result)

# Y meets the ℓ1 term through a constraint, so its zeros hold only to the tolerance.
edges, found = np.triu(truth, 1) != 0, abs(np.triu(precision, 1)) > 1e-4
print(f"{result.status}: {np.sum(found & edges)} of {n} edges, {np.sum(found & ~edges)} false")

titles = "True precision matrix", "Inverse of the covariance", "Graphical Lasso"
figure, axes = plt.subplots(1, 3, figsize=(8, 3), layout="constrained")
for ax, title, matrix in zip(axes, titles, (truth, np.linalg.inv(C), precision), strict=True):
    ax.imshow(matrix, cmap="RdBu_r", vmin=-0.3, vmax=0.3)
    ax.set(title=title, xticks=[], yticks=[])
plt.show()
