PYTHON ?= python3
OLD_PYTHON ?= python3.12
# The matrices in the tests are small, and the tests run in parallel.
ONE_THREAD = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

.PHONY: demo test lint docs bench paper

demo: .venv/plot
	.venv/bin/splitting compare --certify
	.venv/bin/splitting prove

test: .venv/test
	$(ONE_THREAD) .venv/bin/pytest --numprocesses auto --maxprocesses 4

lint: .venv/lint
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports --no-logo

docs: .venv/docs
	.venv/bin/sphinx-build --fail-on-warning --fresh-env --quiet --conf-dir docs . build/site
	@echo "Open build/site/docs/index.html"

bench: .venv/bench .venv/adelie
	.venv/bin/python -m benchmarks

paper: .venv/plot
	.venv/bin/python -m papers.zhang_wu_zhang_2018

.venv/bin/python:
	$(PYTHON) -m venv .venv

# adelie needs an older Python and NumPy than this package does.
.venv/adelie: | .venv/bin/python
	$(OLD_PYTHON) -m venv $@
	$@/bin/python -m pip install --quiet "adelie==1.1.*" "numpy==1.26.*"

# One stamp for each extra.
.venv/%: pyproject.toml | .venv/bin/python
	.venv/bin/python -m pip install --quiet --editable ".[$*]"
	touch $@
