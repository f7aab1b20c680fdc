PYTHON ?= $(shell command -v python3 || command -v python3.12 || command -v python3.11)
OUT ?= out
DATA_DIR ?= data
BIN := .venv/bin

.PHONY: run test test-lowest lint site gallery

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

# The manual as a site in site/. A broken link, or a page that the menu lacks, is an error.
site: .venv/installed-docs
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/mkdocs build --strict

# The pictures in docs/images. DATA_DIR is a folder from `fogcast prepare`.
gallery: .venv/installed-dev
	$(BIN)/python docs/draw_gallery.py "$(DATA_DIR)"

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet "pip>=25.1"
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-dev .venv/installed-docs: .venv/installed-%: .venv/installed
	$(BIN)/python -m pip install --quiet --group $*
	touch $@
