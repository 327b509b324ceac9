"""Sharpen a photograph that is out of focus: min ½‖blur·y − blurred‖² + λ·TV(y)."""

import matplotlib.pyplot as plt
import numpy as np
import pylops
from sklearn.datasets import load_sample_image

from splitting import composite, prox, smooth, solve

truth = load_sample_image("china.jpg")[60:316, 50:306].mean(axis=2) / 255
disc = np.hypot(*np.mgrid[-4:5, -4:5]) <= 4
blur = pylops.signalprocessing.Convolve2D(truth.shape, disc / disc.sum(), offset=(4, 4))
blurred = blur @ truth + np.random.default_rng(0).normal(scale=0.005, size=truth.shape)

gradient = pylops.Gradient(truth.shape, kind="forward")
problem = composite(smooth.LeastSquares(blur, blurred), terms=[(prox.L21(2, 3e-4), gradient)])
result = solve(problem)
restored = problem.variable(result)

before, after = (-10 * np.log10(np.mean((y - truth) ** 2)) for y in (blurred, restored))
print(f"{result.status}: PSNR from {before:.1f} dB to {after:.1f} dB")

titles = "Original", f"Blurred, {before:.1f} dB", f"Deblurred, {after:.1f} dB"
figure, axes = plt.subplots(1, 3, figsize=(8, 3), layout="constrained")
for ax, title, image in zip(axes, titles, (truth, blurred, restored), strict=True):
    ax.imshow(image, cmap="gray", vmin=0, vmax=1)
    ax.set(title=title, xticks=[], yticks=[])
plt.show()
