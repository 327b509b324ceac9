"""Remove noise from a photograph: min ½‖y − noisy‖² + λ·TV(y)."""

import matplotlib.pyplot as plt
import numpy as np
import pylops
from sklearn.datasets import load_sample_image

from splitting import composite, prox, smooth, solve

truth = load_sample_image("flower.jpg")[85:341, 185:441].mean(axis=2) / 255
noisy = truth + np.random.default_rng(0).normal(scale=0.1, size=truth.shape)

gradient = pylops.Gradient(truth.shape, kind="forward")
loss = smooth.LeastSquares(pylops.Identity(truth.shape), noisy)
problem = composite(loss, terms=[(prox.L21(2, 0.08), gradient)])
result = solve(problem)
restored = problem.variable(result)

before, after = (-10 * np.log10(np.mean((y - truth) ** 2)) for y in (noisy, restored))
print(f"{result.status}: PSNR from {before:.1f} dB to {after:.1f} dB")

titles = "Original", f"Noisy, {before:.1f} dB", f"Denoised, {after:.1f} dB"
figure, axes = plt.subplots(1, 3, figsize=(8, 3), layout="constrained")
for ax, title, image in zip(axes, titles, (truth, noisy, restored), strict=True):
    ax.imshow(image, cmap="gray", vmin=0, vmax=1)
    ax.set(title=title, xticks=[], yticks=[])
plt.show()
