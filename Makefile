BIN := .venv/bin
INSTALLED := .venv/installed
MPIEXEC ?= mpiexec
# SimPEG needs Python 3.12 or later.
PEER_PYTHON ?= python3
PYPI ?= build/pypi

# Open MPI refuses root, and more ranks than cores, unless told. Other MPIs ignore these.
export OMPI_ALLOW_RUN_AS_ROOT := 1
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM := 1
export OMPI_MCA_rmaps_base_oversubscribe := 1
export PRTE_MCA_rmaps_default_mapping_policy := :oversubscribe

.PHONY: demo test test-slow test-checked test-install test-sdist test-kills test-pypi lint install race

demo: $(INSTALLED)
	$(MPIEXEC) -n 2 $(BIN)/parert invert examples/hillside.ohm -o out/demo --overwrite

# Without bytecode, every rank would compile all the tests again.
unexport PYTHONDONTWRITEBYTECODE

# The tests of one rank run as three parts of about equal length, side by side. Many wait for
# other processes, so three parts keep two cores busy.
FIRST_PART := $(addprefix tests/,api cli export parallel plot promises)
SECOND_PART := $(addprefix tests/,project run)
define run_tests
	$(1) -m pytest --with-mpi -q $(FIRST_PART) & first=$$!; \
	$(1) -m pytest --with-mpi -q $(SECOND_PART) & second=$$!; \
	$(1) -m pytest --with-mpi -q $(addprefix --ignore ,$(FIRST_PART) $(SECOND_PART)); s=$$?; \
	wait $$first || s=$$?; wait $$second || s=$$?; exit $$s
	$(MPIEXEC) -n 2 $(1) -m pytest --with-mpi -m mpi -q
	$(MPIEXEC) -n 3 $(1) -m pytest --with-mpi -m mpi -q $(2)
endef

# Three ranks take turns on two cores, so only the numerical core runs on them here.
CORE := $(addprefix tests/,inverse linalg parallel)
test: $(INSTALLED)
	$(call run_tests,$(BIN)/python,$(CORE))

SLOW_HALF := tests/options
test-slow: $(INSTALLED)
	$(BIN)/python -m pytest -m slow -q $(SLOW_HALF) & \
	$(BIN)/python -m pytest -m slow -q $(addprefix --ignore ,$(SLOW_HALF)); s=$$?; wait $$! && exit $$s
	$(MPIEXEC) -n 3 $(BIN)/python -m pytest --with-mpi -m mpi -q $(addprefix --ignore ,$(CORE))

# The tests that reach the SIMD kernels most directly, with every index checked.
CHECKED := $(addprefix tests/,linalg ert/test_forward.py inverse/test_thinned.py inverse/test_tiled.py)
test-checked: $(INSTALLED)
	NUMBA_BOUNDSCHECK=1 $(BIN)/python -m pytest --with-mpi -q $(CHECKED)
	NUMBA_BOUNDSCHECK=1 $(MPIEXEC) -n 2 $(BIN)/python -m pytest --with-mpi -m mpi -q $(CHECKED)

test-install: $(INSTALLED)
	$(BIN)/python -m pytest -m installs -q -o faulthandler_timeout=0

test-sdist: $(INSTALLED)
	rm -rf build/sdist
	$(BIN)/python -m build --sdist --outdir build/sdist
	tar -xzf build/sdist/*.tar.gz -C build/sdist
	$(MAKE) -C build/sdist/parert-*/ test

test-kills: $(INSTALLED)
	PARERT_KILLS=20 $(BIN)/python -m pytest tests/run/test_resume.py -k killed -q -rP

# On PyPI's newest PETSc, which this compiles. Delete the folder to get a newer one.
test-pypi: $(PYPI)/bin/parert
	$(call run_tests,$(PYPI)/bin/python)

$(PYPI)/bin/parert:
	bash scripts/build_pypi_petsc.sh $(PYPI)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# DATA is the folder of the surveys. The peers get an environment of their own.
race: $(INSTALLED)
	test -d "$(DATA)" || { echo "usage: make race DATA=folder"; exit 2; }
	command -v tetgen || { echo "pyGIMLi needs tetgen: apt-get install tetgen"; exit 2; }
	$(PEER_PYTHON) -m venv build/peers
	build/peers/bin/pip install --quiet pygimli==1.6.1 simpeg==0.26.0 pypardiso adtlert==0.1.0
	$(BIN)/python benchmarks/race.py "$(DATA)" --peer-python build/peers/bin/python $(FLAGS)

install: $(INSTALLED)

$(INSTALLED): pyproject.toml scripts/install.sh scripts/link_petsc.py
	bash scripts/install.sh
	touch $@
