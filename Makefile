BIN := .venv/bin
INSTALLED := .venv/installed
MPIEXEC ?= mpiexec

# Open MPI refuses root, and more ranks than cores, unless told. Other MPIs ignore these.
export OMPI_ALLOW_RUN_AS_ROOT := 1
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM := 1
export OMPI_MCA_rmaps_base_oversubscribe := 1
export PRTE_MCA_rmaps_default_mapping_policy := :oversubscribe

.PHONY: demo test lint install

demo: $(INSTALLED)
	$(MPIEXEC) -n 2 $(BIN)/parert invert examples/hillside.ohm -o out/demo --overwrite

test: $(INSTALLED)
	$(BIN)/python -m pytest --with-mpi -q
	$(MPIEXEC) -n 2 $(BIN)/python -m pytest --only-mpi -q
	$(MPIEXEC) -n 3 $(BIN)/python -m pytest --only-mpi -q

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

install: $(INSTALLED)

$(INSTALLED): pyproject.toml scripts/install.sh scripts/link_petsc.py
	bash scripts/install.sh
	touch $@
