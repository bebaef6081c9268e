# Each target makes its own environment on first use. It needs Python 3.11 or later, and no MPI.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
# One BLAS thread each, since the test processes already fill the cores.
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --dist worksteal

.PHONY: demo test test-slow docs

demo: $(VENV)/.run
	rm -rf build/demo
	$(BIN)/graphfh demo -o build/demo

test: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(PYTEST) -m "not slow" $(ARGS)

# The manual's benchmarks and its build, many ranks, packaging, and the largest real sets.
test-slow: $(VENV)/.test
	$(PYTEST) -m slow $(ARGS)

docs: $(VENV)/.test
	$(BIN)/sphinx-build -W -q docs build/manual

$(VENV)/.run: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q -e ".[mpich]"
	touch $@

$(VENV)/.test: $(VENV)/.run
	$(BIN)/python -m pip install -q -e ".[mpich,test]"
	touch $@
