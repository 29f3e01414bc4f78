BIN := .venv/bin
INSTALLED := .venv/installed
MPIEXEC ?= mpiexec

# Open MPI refuses root, and more ranks than cores, unless told. Other MPIs ignore these.
export OMPI_ALLOW_RUN_AS_ROOT := 1
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM := 1
export OMPI_MCA_rmaps_base_oversubscribe := 1
export PRTE_MCA_rmaps_default_mapping_policy := :oversubscribe

.PHONY: demo test lint install race

demo: $(INSTALLED)
	$(MPIEXEC) -n 2 $(BIN)/parert invert examples/hillside.ohm -o out/demo --overwrite

test: $(INSTALLED)
	$(BIN)/python -m pytest --with-mpi -q
	$(MPIEXEC) -n 2 $(BIN)/python -m pytest --with-mpi -m mpi -q
	$(MPIEXEC) -n 3 $(BIN)/python -m pytest --with-mpi -m mpi -q

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# DATA is the folder of the surveys. pyGIMLi gets an environment of its own, and needs tetgen.
race: $(INSTALLED)
	test -d "$(DATA)" || { echo "usage: make race DATA=folder"; exit 2; }
	command -v tetgen || { echo "pyGIMLi needs tetgen: apt-get install tetgen"; exit 2; }
	$(BIN)/python -m venv build/peers
	build/peers/bin/pip install --quiet pygimli==1.6.1
	$(BIN)/python benchmarks/race.py "$(DATA)" --peer-python build/peers/bin/python

install: $(INSTALLED)

$(INSTALLED): pyproject.toml scripts/install.sh scripts/link_petsc.py
	bash scripts/install.sh
	touch $@
