PYTHON ?= python3
BIN = .venv/bin
PETSC_ENV ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/hho-petsc
LANE_TESTS = $(addprefix tests/,released test_local_operators.py test_waves.py test_stabilization.py test_solvers.py \
	test_copies.py::test_a_process_with_another_vector_width_reads_them)

.PHONY: run test test-long test-lanes test-floors test-slow test-mpi petsc notebooks docs lint tables benchmarks gate baseline

run: .venv/.core
	$(BIN)/hho poisson --degree 2 --output u.vtu

test: .venv/.test
	$(BIN)/python -m pytest -q --numprocesses 2

# Its many tiny solves are slow if the libraries' threads of two processes wait for the same cores.
test-long: .venv/.test
	MKL_NUM_THREADS=1 OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q --numprocesses 2 -m "long and not slow"

# The kernels at a vector width that this processor would not choose. Their cache is kept apart by the width.
test-lanes: .venv/.test
	HHO_LANES=$$($(BIN)/python -c 'from hho.kernels.jit import WIDTH; print(4 if WIDTH == 8 else 8)') \
		$(BIN)/python -m pytest -q --numprocesses 2 -k "not rates and not ricker" $(LANE_TESTS)

# The oldest release of each library that pyproject.toml allows.
test-floors:
	$(PYTHON) -m venv --clear .venv-floors
	.venv-floors/bin/python -m pip install --quiet --editable ".[test]" \
		$$(sed -n '/^dependencies/,/^test/p' pyproject.toml | grep -oE '[a-z0-9]+>=[0-9.]+' | grep -vE 'pytest|hypothesis' | sed 's/>=/==/')
	.venv-floors/bin/python -m pytest -q --numprocesses 2

test-slow: .venv/.test
	$(BIN)/python -m pytest -q -m slow

test-mpi: petsc
	"$(PETSC_ENV)/bin/python" -m pytest -q -m mpi tests/mpi

petsc:
	PYTHON=$(PYTHON) tools/petsc_environment "$(PETSC_ENV)"
	"$(PETSC_ENV)/bin/python" -m pip install --quiet --editable ".[petsc,test]"

notebooks: .venv/.notebooks
	mkdir -p results
	ls notebooks/*.ipynb | NUMBA_NUM_THREADS=1 OMP_NUM_THREADS=1 xargs -P 2 -n 1 \
		$(BIN)/jupyter-execute --timeout=600 --output='../results/{notebook_name}'

# The site is build/site/index.html. Its search needs a server: python -m http.server -d build/site
docs: notebooks .venv/.docs
	$(BIN)/python -m tools.website

tables: .venv/.bench
	$(BIN)/python -m benchmarks.tables
	$(BIN)/python -m benchmarks.local_cost

benchmarks: .venv/.bench petsc
	for name in assembly solve reuse scaling iterations curved peak_stress schemes solids solid_solve waves analyses adaptive; do $(BIN)/python -m benchmarks.$$name || exit; done
	"$(PETSC_ENV)/bin/python" -m benchmarks.ranks

gate: .venv/.core
	$(BIN)/python -m benchmarks.gate

baseline: .venv/.core
	$(BIN)/python -m benchmarks.gate --move-baseline

# mypy reads a copy laid out as installed, with kernels/ inside hho/.
lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	tree=$$(mktemp -d) && trap 'rm -rf "$$tree"' EXIT && cp -r hho benchmarks examples tools "$$tree" && cp -r kernels "$$tree/hho" \
		&& cd "$$tree" && "$(CURDIR)/$(BIN)/mypy" --config-file "$(CURDIR)/pyproject.toml" \
		--cache-dir "$(CURDIR)/.mypy_cache" hho benchmarks examples tools

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.%: .venv/.core
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
