PYTHON ?= $(shell command -v python3 || command -v python3.12 || command -v python3.11)
OUT ?= out
BIN := .venv/bin

.PHONY: run test test-lowest lint

run: .venv/installed
	$(BIN)/fogcast run --out "$(OUT)"

test: .venv/installed-dev
	$(BIN)/pytest -q -n 2 --dist loadfile

# The tests under the lowest version of each dependency that pyproject.toml allows.
test-lowest: .venv/installed-dev
	$(BIN)/uv venv --quiet --allow-existing --python $(BIN)/python .venv/lowest
	$(BIN)/uv pip install --quiet --python .venv/lowest --resolution lowest-direct \
		--editable ".[arviz,dask,gym,parquet]" --group dev
	.venv/lowest/bin/pytest -q -n 2 --dist loadfile $(TESTS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet "pip>=25.1"
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/python -m pip install --quiet --group dev
	touch $@
