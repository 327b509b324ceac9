import re
import subprocess
import sys
from pathlib import Path

LAYERS = [
    "operators",
    "terms",
    "prox",
    "smooth",
    "problem",
    "algorithms",
    "verify",
    "models",
    "estimators",
    "datasets",
    "plot",
    "experiments",
    "cli",
]


def test_imports_go_one_way():
    package = Path(__file__).parents[1] / "splitting"
    for rank, layer in enumerate(LAYERS):
        files = [*(package / layer).rglob("*.py"), *package.glob(f"{layer}.py")]
        assert files
        for file in files:
            found = re.findall(r"from splitting(?:\.(\w+)| import ([\w, ]+))", file.read_text())
            assert not set(re.findall(r"\w+", str(found))) & set(LAYERS[rank + 1 :]), file


def test_importing_loads_no_heavy_package():
    heavy = {"sklearn", "hypothesis", "matplotlib", "dask", "clarabel", "flint"}
    code = f"import splitting, sys; print(*{heavy} & set(sys.modules))"
    assert (
        subprocess.run(
            [sys.executable, "-c", code], capture_output=True, text=True, check=True
        ).stdout
        == "\n"
    )
