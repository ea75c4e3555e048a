PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The version that the published figures were measured with. `make TORCH=torch` takes the newest.
TORCH ?= torch==2.13.0

.PHONY: install demo test test-all lint docs stages clean

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "vmduck needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet '$(TORCH)'
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

demo: install
	$(BIN)/vmduck demo

test: install
	$(BIN)/pytest -q -n 2 --dist loadgroup -m 'not slow'

# Adds the longest end-to-end tests. Run it before a release.
test-all: install
	$(BIN)/pytest -q -n 2 --dist loadgroup

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Writes the reference pages from the code.
docs: install
	$(BIN)/python scripts/reference_docs.py
	$(BIN)/python scripts/python_docs.py

# Records the code behind each Python step. If no result has changed: `make stages SAME=all`.
stages: install
	$(BIN)/python scripts/stage_lock.py $(if $(SAME),--same $(SAME))

clean:
	rm -rf $(VENV) vmduck-demo
