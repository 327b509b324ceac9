"""Fill in a photograph from 30 % of its pixels: min ½‖sampling·y − known‖² + λ‖DCT·y‖₁."""

import matplotlib.pyplot as plt
import numpy as np
import pylops
from sklearn.datasets import load_sample_image

from splitting import composite, prox, smooth, solve

truth = load_sample_image("flower.jpg")[85:341, 185:441].mean(axis=2) / 255
is_known = np.random.default_rng(0).random(truth.shape) < 0.3
sampling = pylops.Restriction(truth.size, np.flatnonzero(is_known))

cosines = pylops.signalprocessing.DCT(truth.shape)
loss = smooth.LeastSquares(sampling, truth[is_known])
problem = composite(loss, terms=[(prox.L1(0.01), cosines)])
result = solve(problem)
restored = problem.variable(result)

psnr = -10 * np.log10(np.mean((restored - truth) ** 2))
print(f"{result.status}: PSNR {psnr:.1f} dB from {is_known.mean():.0%} of the pixels")

titles = "Original", f"{is_known.mean():.0%} of the pixels", f"Inpainted, {psnr:.1f} dB"
figure, axes = plt.subplots(1, 3, figsize=(8, 3), layout="constrained")
for ax, title, image in zip(axes, titles, (truth, truth * is_known, restored), strict=True):
    ax.imshow(image, cmap="gray", vmin=0, vmax=1)
    ax.set(title=title, xticks=[], yticks=[])
plt.show()
