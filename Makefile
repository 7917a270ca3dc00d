# Every target sets up what it needs in $(VENV). Only Python 3.10 or later and make are required.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs benchmark install-check notebooks figures

demo: $(VENV)/.installed
	$(BIN)/mlmc compare --seed 1

test: $(VENV)/.installed-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: $(VENV)/.installed-benchmark
	$(BIN)/python benchmarks/kernels.py
	$(BIN)/python benchmarks/beside_qmcpy.py mlmc 0.005 0.001
	$(BIN)/python benchmarks/beside_qmcpy.py mlqmc 0.005 0.001
	$(BIN)/python benchmarks/models.py
	$(BIN)/python benchmarks/auto.py
	$(BIN)/python benchmarks/driver.py
	$(BIN)/python benchmarks/startup.py
	$(BIN)/python benchmarks/long_runs.py

docs: $(VENV)/.installed-docs
	$(BIN)/python docs/build.py

install-check:
	$(PYTHON) .ci/install.py

# As in: make figures ARGS=--quick
figures: $(VENV)/.installed
	$(BIN)/python -m paper_figures $(ARGS)

notebooks: $(VENV)/.installed-test
	$(BIN)/python notebooks/run.py notebooks/*.ipynb

# Until an installation has succeeded, each try uses the given Python. venv would keep the links to an earlier one.
$(VENV)/.installed: pyproject.toml
ifeq ($(wildcard $(VENV)/.installed),)
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 10) and "This needs Python 3.10 or later, as in: make PYTHON=python3.12")'
	if [ -e $(VENV)/pyvenv.cfg ]; then rm -f $(BIN)/python $(BIN)/python3 $(BIN)/python3.*; fi
	$(PYTHON) -m venv $(VENV)
endif
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
