# make demo    swing up a cart-pole from no knowledge, and save cart-pole.gif
# make test    lint, the tests that need an extra on numpy 1, and the others on numpy 2; ARGS go to pytest
# make lint    ruff, the floors of the imports, and mypy
# make test-lowest   the tests on the oldest versions that pyproject.toml allows
# make bench   the benchmarks; pass options as in: make bench ARGS="accuracy --quick"

PYTHON ?= python3

# qpth needs numpy 1 and PySINDy and Pinocchio need numpy 2, so they cannot share an environment.
CORE := .venv-core
FULL := .venv-full
BENCH := .venv-bench
LOWEST := .venv-lowest
EXTRAS := test,torch,qpth,cvxpy,gym,control,dask,casadi,mat

$(CORE)/ready: WANTED = -e '.[test,mat-objects]' 'numpy>=2' 'pin>=3'
$(FULL)/ready: WANTED = -c constraints.txt -e '.[$(EXTRAS)]'
$(BENCH)/ready: WANTED = -e '.[bench,cvxpy]' $(shell grep '^torch' constraints.txt)
$(LOWEST)/ready: WANTED = -c $(LOWEST)/pins.txt -e '.[$(EXTRAS)]'

# pip compiles no bytecode here, as little of it is ever imported. Python must then keep what it does compile.
unexport PYTHONDONTWRITEBYTECODE

# The test runs share the machine, and each compiles the kernels against its own numpy.
python = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 NUMBA_CACHE_DIR=$(CURDIR)/$(1)/kernels $(1)/bin/python
pytest = $(call python,$(1)) -m pytest -q -o cache_dir=$(1)/pytest $(ARGS)

# These run on both numpys, which differ in casting, in printing scalars, in dates and strings, and in their OpenBLAS.
BOTH := test_arrays.py or test_logs.py or test_workbooks.py or test_dense_filter.py or test_storage.py or dtype or openblas

.PHONY: demo test lint test-full test-core test-lowest bench clean

demo: $(CORE)/ready
	$(CORE)/bin/rtmsphs simulate cart-pole --controller planner --animate cart-pole.gif

test:
	$(MAKE) --no-print-directory --jobs=3 test-core test-full lint

# controllers/, sims/ and tools/ become subpackages only when installed, so import-linter and mypy read an installed tree.
lint: $(FULL)/ready
	$(FULL)/bin/ruff check .
	$(FULL)/bin/ruff format --check .
	rm -rf build
	$(FULL)/bin/pip install --quiet --disable-pip-version-check --no-build-isolation --no-deps --target build/tree .
	cp pyproject.toml build/tree
	cd build/tree && $(CURDIR)/$(FULL)/bin/lint-imports
	cd build/tree && $(CURDIR)/$(FULL)/bin/mypy --cache-dir $(CURDIR)/.mypy_cache rtmsphs

test-full: $(FULL)/ready
	$(call pytest,$(FULL)) -k 'extras or $(BOTH)'

# The first line compiles the kernels, which each worker would otherwise do.
test-core: $(CORE)/ready
	$(call python,$(CORE)) -c 'import rtmsphs as rt; rt.Estimator(rt.Structure.mechanical())'
	$(call pytest,$(CORE)) -m 'not extras' --numprocesses=2 --dist=worksteal

test-lowest: $(LOWEST)/ready
	$(call pytest,$(LOWEST))

# Each `name>=version` becomes `name==version`, but for the tools and the tests' peer.
$(LOWEST)/ready: $(LOWEST)/pins.txt
$(LOWEST)/pins.txt: pyproject.toml
	mkdir -p $(LOWEST)
	sed 's/\[distributed]//' $< | grep -oE '[a-z0-9_-]+>=[0-9.]+' | sed 's/>=/==/' \
		| grep -vE '^(setuptools|pytest|pytest-xdist|ruff|mypy|import-linter|filterpy)=' > $@

bench: $(BENCH)/ready
	$(BENCH)/bin/rtmsphs bench $(ARGS)

clean:
	rm -rf $(CORE) $(FULL) $(BENCH) $(LOWEST) build *.egg-info .mypy_cache .ruff_cache

%/ready: pyproject.toml constraints.txt
	$(PYTHON) -m venv $*
	$*/bin/pip install --quiet --disable-pip-version-check --no-compile $(WANTED)
	touch $@
