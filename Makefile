PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# Tests run in parallel, so each keeps to one thread.
ONE_THREAD = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1

.PHONY: demo examples test lint docs

demo: $(VENV)/.has-nutpie
	$(BIN)/python examples/quickstart.py

examples: $(VENV)/.has-nutpie
	for script in examples/*.py; do echo "== $$script"; $(BIN)/python $$script || exit 1; done

test: $(VENV)/.has-test
	$(ONE_THREAD) $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.has-docs
	$(BIN)/sphinx-build -q -W --keep-going docs docs/_build
	$(BIN)/python docs/run_code.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@
