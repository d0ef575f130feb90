PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready

# DVC's stages and torchrun find their programs on the PATH.
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: run setup test test-lowest lint docs ui reproduce reproduce-quick bench lock

run: $(READY)
	$(BIN)/python run.py -m method=dpoem,dsf graph.p=0.1,0.25

setup: $(READY)

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[pipeline,dev]"
	touch $@

test: $(READY)
	$(BIN)/pytest -n 2 --dist worksteal

# The tests on the lowest version of each direct dependency, in an environment of its own.
test-lowest:
	$(PYTHON) -m venv .venv-lowest
	$(PYTHON) -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" \
		| sed 's/>=/==/' > .venv-lowest/lowest.txt
	.venv-lowest/bin/python -m pip install --quiet --constraint .venv-lowest/lowest.txt --editable . \
		build coco-experiment hatchling hypothesis optuna pytest pytest-xdist statsmodels
	.venv-lowest/bin/pytest -n 2 --dist worksteal $(TESTS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(READY)
	$(BIN)/mkdocs build --strict

ui: $(READY)
	$(BIN)/python -m dpoem.experiment.commands.ui

reproduce: $(READY)
	$(BIN)/dvc repro

reproduce-quick: $(READY)
	$(BIN)/python pipelines/quick.py

bench: $(READY)
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/command.py
	$(BIN)/python benchmarks/growth.py
	$(BIN)/python benchmarks/memory.py
	$(BIN)/python benchmarks/processes.py
	$(BIN)/python benchmarks/study.py

# Pins what .venv holds. Suffixes such as +cpu and CUDA's packages go, so that it suits any platform.
lock:
	$(BIN)/python -m pip list --format=freeze --exclude-editable --exclude pip \
		| sed 's/+.*//' | grep -viE '^(nvidia|cuda|triton)' > constraints.txt
