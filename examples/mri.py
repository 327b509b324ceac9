"""Recover a complex image from a part of its spectrum: min ½‖scan·y − data‖² + λ·TV(y)."""

import matplotlib.pyplot as plt
import numpy as np
import pylops

from splitting import composite, prox, smooth, solve

rng, n = np.random.default_rng(0), 160
v, u = np.mgrid[-1 : 1 : n * 1j, -1 : 1 : n * 1j]
# A head, as ellipses: level, centre and half-axes.
ellipses = [(1, 0, 0, 0.75, 0.92), (-0.6, 0, 0, 0.68, 0.85), (-0.25, -0.25, 0, 0.14, 0.4)]
ellipses += [(-0.25, 0.25, 0, 0.11, 0.3), (0.3, 0, -0.55, 0.2, 0.15), (0.4, 0, 0.6, 0.05, 0.05)]
modulus = sum(level * (np.hypot((u - x) / a, (v - y) / b) < 1) for level, x, y, a, b in ellipses)
truth = modulus * np.exp(1j * (u + v))

# Low frequencies hold most of the energy, so a scanner takes more of them.
frequency = np.hypot(*np.meshgrid(np.fft.fftfreq(n), np.fft.fftfreq(n)))
kept = np.flatnonzero(rng.random((n, n)) < 0.1 + np.exp(-((frequency / 0.12) ** 2)))
scan = pylops.Restriction(n * n, kept, dtype=complex) @ pylops.signalprocessing.FFT2D((n, n))
data = scan @ truth.ravel() + 0.01 * rng.normal(size=(kept.size, 2)) @ [1, 1j]

gradient = pylops.Gradient((n, n), kind="forward")
loss = smooth.LeastSquares(scan, data)
problem = composite(loss, terms=[(prox.L21(2, 0.005), gradient)], dtype=complex)
result = solve(problem)
restored, zero_filled = problem.variable(result), (scan.H @ data).reshape(n, n)

before, after = (np.linalg.norm(y - truth) / np.linalg.norm(truth) for y in (zero_filled, restored))
print(f"{result.status}: relative error from {before:.1%} to {after:.1%}")

titles = "Original", f"Zero-filled, error {before:.1%}", f"Recovered, error {after:.1%}"
figure, axes = plt.subplots(2, 3, figsize=(8, 5.4), layout="constrained")
for (top, bottom), title, image in zip(axes.T, titles, (truth, zero_filled, restored), strict=True):
    top.imshow(abs(image), cmap="gray", vmin=0, vmax=1)
    phase = np.where(modulus > 0, np.angle(image), np.nan)  # zero has no phase
    bottom.imshow(phase, cmap="coolwarm", vmin=-1.3, vmax=1.3)
    top.set(title=title, ylabel="Modulus", xticks=[], yticks=[])
    bottom.set(ylabel="Phase", xticks=[], yticks=[])
plt.show()
