"""Redraw the pictures in docs/gallery/ by running their scripts."""

import runpy
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt
from PIL import Image

EXAMPLES = Path(__file__).resolve().parent
NAMES = ["denoising", "deblurring", "inpainting", "mri", "robust_pca", "graphical_lasso"]


def draw(name, folder):
    """Run a script with no window, save its figure, and return its variables."""
    plt.switch_backend("agg")
    with mock.patch.object(plt, "show"):
        script = runpy.run_path(str(EXAMPLES / f"{name}.py"))
    path = Path(folder) / f"{name}.png"
    script["figure"].savefig(path)
    plt.close(script["figure"])
    # A palette halves the file.
    Image.open(path).convert("RGB").quantize(100).save(path, optimize=True)
    return script


if __name__ == "__main__":
    for name in NAMES:
        draw(name, EXAMPLES.parent / "docs" / "gallery")
