PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# Tests run in parallel, so each keeps to one thread.
ONE_THREAD = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1
PYTEST ?= -q -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo examples test floors lint docs

demo: $(VENV)/.has-nutpie
	$(BIN)/python examples/quickstart.py

examples: $(VENV)/.has-nutpie
	for script in examples/*.py; do echo "== $$script"; $(BIN)/python $$script || exit 1; done

test: $(VENV)/.has-test
	$(ONE_THREAD) $(BIN)/python -m pytest $(PYTEST)

# Tests the oldest versions that pyproject.toml allows, and that WITH does, such as "pymc>=6".
floors: FLOORS = $(VENV)-floors
floors: INSTALL = $(FLOORS)/bin/uv pip install -q -p $(FLOORS)/bin/python --only-binary :all:
# Old packages warn about each other.
floors: QUIET = -W ignore::DeprecationWarning -W 'ignore:np.dot() is faster'
floors:
	$(PYTHON) -m venv --clear $(FLOORS)
	$(FLOORS)/bin/python -m pip install -q uv
	$(INSTALL) --resolution lowest-direct -r pyproject.toml --extra nutpie --extra dask --extra jax $(WITH:%='%')
	$(FLOORS)/bin/python -m pip freeze | tee $(FLOORS)/floors.txt
	$(INSTALL) -c $(FLOORS)/floors.txt -r pyproject.toml --extra test
	$(ONE_THREAD) $(FLOORS)/bin/python -m pytest $(QUIET) $(PYTEST)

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
