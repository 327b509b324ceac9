"""Modules that were released under another path, by which programs may still import them."""

import importlib
import sys

MOVED = {
    "algorithms.automatic": "algorithms.auto.solve",
    "algorithms.base": "algorithms.core.algorithm",
    "algorithms.penalty": "algorithms.core.penalty",
    "algorithms.proximal_terms": "algorithms.core.proximal_terms",
    "algorithms.purity": "algorithms.core.purity",
    "algorithms.result": "algorithms.core.result",
    "algorithms.step_sizes": "algorithms.core.step_sizes",
    "algorithms.subproblems": "algorithms.core.subproblems",
    "comparison": "experiments.comparison",
}


def keep_released_paths() -> None:
    """Make each old path a second name of its module."""
    for old, new in MOVED.items():
        package, _, name = f"splitting.{old}".rpartition(".")
        module = sys.modules[f"splitting.{old}"] = importlib.import_module(f"splitting.{new}")
        setattr(sys.modules[package], name, module)
