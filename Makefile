# Each target makes its own environment on first use. It needs Python 3.11 or later, and no MPI.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
# One BLAS thread each, since the test processes already fill the cores.
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --dist worksteal
# Tests start many processes, each of which would compile the source if Python may not cache it.
BYTECODE := compileall -q graphfh mpi_runner

# PETSc has no wheels, so the tests of --partition have an environment from conda-forge.
CLUSTER ?= .cluster
CONDA ?= $(shell command -v micromamba || echo conda)

.PHONY: demo test test-slow test-cluster docs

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

test-cluster: $(CLUSTER)/.test
	NUMBA_CACHE_DIR=$(abspath $(CLUSTER))/numba OMP_NUM_THREADS=1 $(CLUSTER)/bin/python -m pytest tests/cluster $(ARGS)

docs: $(VENV)/.test
	$(BIN)/sphinx-build -W -q docs build/manual

$(VENV)/.run: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q -e ".[mpich]"
	touch $@

$(VENV)/.test: $(VENV)/.run
	$(BIN)/python -m pip install -q -e ".[mpich,test]"
	$(BIN)/python -m $(BYTECODE)
	touch $@

$(CLUSTER)/.test: environment.yml
	test ! -d $(CLUSTER)/conda-meta || rm -r $(CLUSTER)
	$(CONDA) env create -q -y -p $(abspath $(CLUSTER)) -f environment.yml
	$(CONDA) install -q -y -p $(abspath $(CLUSTER)) --override-channels -c conda-forge pytest hypothesis pandas
	$(CLUSTER)/bin/python -m pip install -q --no-index --no-deps --no-build-isolation -e .
	$(CLUSTER)/bin/python -m $(BYTECODE)
	touch $@
