# Each target builds .venv with what it needs. ARGS go to the command: make train ARGS="--seeds 3"
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: run test train bench

run: .venv/has-base
	$(BIN)/laes reproduce $(ARGS)
	$(BIN)/laes evaluate --runs 500

test: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest --numprocesses 2 --dist loadfile $(ARGS)

train: .venv/has-rl
	$(BIN)/laes train $(ARGS)

bench: .venv/has-rl
	$(BIN)/python -m scripts.bench $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

EXTRAS_rl := [rl]
EXTRAS_dev := [rl,cluster,dev]

.venv/has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable ".$(EXTRAS_$*)"
	@touch $@
