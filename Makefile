PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test types pytest docs

run: .venv/.installed
	$(BIN)/python scripts/train.py $(ARGS)

test: .venv/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(MAKE) -j2 types pytest

types: .venv/.installed
	$(BIN)/mypy

# The tests start many processes, which would each compile the package where Python may not cache bytecode.
pytest: .venv/.installed
	$(BIN)/python -m compileall -q gbe
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal

docs: .venv/.installed
	$(BIN)/sphinx-build -q -W --keep-going docs site

.venv/.installed: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -q -c constraints.txt -e '.[dev]'
	touch $@
