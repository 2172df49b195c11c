PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# Tests run in parallel, so each keeps to one thread.
ONE_THREAD = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1
# Under PyMC 5 they would spend most of their time in the C compiler's optimiser.
QUICK_C = PYTENSOR_FLAGS="gcc__cxxflags=-O0 -g0,$(PYTENSOR_FLAGS)"
PYTEST ?= -q -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo examples test test-long floors lint docs

demo: $(VENV)/.has-nutpie
	$(BIN)/python examples/quickstart.py

examples: $(VENV)/.has-nutpie $(VENV)/.has-dask
	for script in examples/*.py; do echo "== $$script"; $(BIN)/python $$script || exit 1; done

test: $(VENV)/.has-test
	$(ONE_THREAD) $(QUICK_C) $(BIN)/python -m pytest -m "not long" $(PYTEST) $(TESTS)

test-long: $(VENV)/.has-test
	$(ONE_THREAD) $(QUICK_C) $(BIN)/python -m pytest -m long $(PYTEST) $(TESTS)

# Tests the oldest versions that pyproject.toml allows, and that WITH does, such as "pymc>=6".
floors: FLOORS = $(VENV)-floors
floors: INSTALL = $(FLOORS)/bin/uv pip install -q -p $(FLOORS)/bin/python --only-binary :all:
# Old packages warn about each other.
floors: QUIET = -W ignore::DeprecationWarning
floors:
	$(PYTHON) -m venv --clear $(FLOORS)
	$(FLOORS)/bin/python -m pip install -q uv
	$(INSTALL) --resolution lowest-direct -r pyproject.toml --extra nutpie --extra dask --extra jax $(WITH:%='%')
	$(FLOORS)/bin/python -m pip freeze | tee $(FLOORS)/floors.txt
	$(INSTALL) -c $(FLOORS)/floors.txt -e ".[test]"
	$(ONE_THREAD) $(QUICK_C) $(FLOORS)/bin/python -m pytest $(QUIET) $(PYTEST)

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
