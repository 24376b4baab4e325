# Each target builds .venv with what it needs. ARGS go to the command: make train ARGS="--seeds 3"
PYTHON ?= python3
BIN := .venv/bin
PIP := -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
PYTEST := -m pytest --numprocesses 2

.PHONY: run test test-slow test-lowest docs train bench

run: .venv/has-base
	$(BIN)/laes reproduce $(ARGS)
	$(BIN)/laes evaluate --runs 500

test: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python $(PYTEST) --dist loadfile $(ARGS)

test-slow: .venv/has-dev
	$(BIN)/python $(PYTEST) -m slow $(ARGS)

# Without torch, on the lowest versions that pyproject.toml allows. Those use what their own
# dependencies have since deprecated.
test-lowest: .venv/lowest/ready
	NUMBA_CACHE_DIR=$(CURDIR)/.venv/lowest/kernels .venv/lowest/bin/python $(PYTEST) \
		--dist loadfile -W ignore::DeprecationWarning $(ARGS)

docs: .venv/has-docs
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs out/docs
	@echo "Open out/docs/index.html"

train: .venv/has-rl
	$(BIN)/laes train $(ARGS)

bench: .venv/has-bench
	$(BIN)/python -m scripts.bench $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

EXTRAS_rl := [rl]
EXTRAS_bench := [rl,multiagent,test]
EXTRAS_docs := [rl,docs]
EXTRAS_dev := [rl,cluster,multiagent,dev]

.venv/has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python $(PIP) --editable ".$(EXTRAS_$*)"
	@touch $@

.venv/lowest/ready: pyproject.toml scripts/lowest_versions.py | $(BIN)/python
	$(PYTHON) -m venv --clear .venv/lowest
	$(PYTHON) scripts/lowest_versions.py > .venv/lowest/versions.txt
	.venv/lowest/bin/python $(PIP) --constraint .venv/lowest/versions.txt --editable ".[cluster,multiagent,test]"
	@touch $@
