# Each target builds .venv with what it needs. ARGS go to the command: make train ARGS="--seeds 3"
PYTHON ?= python3
BIN := .venv/bin
PIP := -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
PYTEST := -m pytest --numprocesses 2
TYPED_WITHOUT_TORCH := laes_gym

.PHONY: run test test-slow test-lowest test-newest docs train bench

run: .venv/has-base
	$(BIN)/laes reproduce $(ARGS)
	$(BIN)/laes evaluate --runs 500

test: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy $(shell $(BIN)/python -c 'import torch' 2>/dev/null || echo $(TYPED_WITHOUT_TORCH))
	$(BIN)/python $(PYTEST) --dist loadfile $(ARGS)

test-slow: .venv/has-dev
	$(BIN)/python $(PYTEST) -m slow $(ARGS)

# Without torch, on the lowest versions that pyproject.toml allows. Those use what their own
# dependencies have since deprecated.
test-lowest: .venv/lowest/ready
	NUMBA_CACHE_DIR=$(CURDIR)/.venv/lowest/kernels .venv/lowest/bin/python $(PYTEST) \
		--dist loadfile -W ignore::DeprecationWarning $(ARGS)

# Without torch, on Python 3.14 and the newest versions that pyproject.toml allows.
test-newest: .venv/newest/ready
	NUMBA_CACHE_DIR=$(CURDIR)/.venv/newest/kernels .venv/newest/bin/python $(PYTEST) \
		--dist loadfile $(ARGS)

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
EXTRAS_dev = $(shell $(BIN)/python scripts/dev_extras.py)

.venv/has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python $(PIP) --editable ".$(EXTRAS_$*)"
	@touch $@

.venv/lowest/ready: pyproject.toml scripts/lowest_versions.py | $(BIN)/python
	$(PYTHON) -m venv --clear .venv/lowest
	$(PYTHON) scripts/lowest_versions.py > .venv/lowest/versions.txt
	.venv/lowest/bin/python $(PIP) --constraint .venv/lowest/versions.txt --editable ".[cluster,multiagent,test]"
	@touch $@

.venv/newest/ready: pyproject.toml | $(BIN)/python
	if python3.14 -c '' 2>/dev/null; then \
		python3.14 -m venv --clear .venv/newest; \
	elif command -v micromamba >/dev/null; then \
		rm -rf .venv/python3.14 && \
		micromamba create --quiet --yes --prefix $(CURDIR)/.venv/python3.14 --channel conda-forge python=3.14 && \
		.venv/python3.14/bin/python3.14 -m venv --clear .venv/newest; \
	else \
		echo "test-newest needs python3.14 or micromamba on the path." >&2; exit 1; \
	fi
	.venv/newest/bin/python $(PIP) --editable ".[cluster,multiagent,test]"
	@touch $@
