PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

.PHONY: demo test lint generated bench

demo: $(VENV)/.run
	$(BIN)/python -m derive oscillator --zeta 0.5

test: $(VENV)/.dev
	$(BIN)/python -m compileall -q derive runtime
	$(BIN)/python -m pytest -q -n 2 --dist worksteal

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check --exclude generated .
	$(BIN)/mypy

generated: $(VENV)/.run
	$(BIN)/python -m derive double-integrator --force > /dev/null
	$(BIN)/python -m derive oscillator --force > /dev/null
	$(BIN)/python -m derive oscillator --zeta 0.5 --force > /dev/null
	$(BIN)/python -m derive manipulator --force > /dev/null
	$(BIN)/python -m derive oscillator --target c --force > /dev/null

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks.commands
	$(BIN)/python -m benchmarks.modules
	$(BIN)/python -m benchmarks.steps
	$(BIN)/python -m benchmarks.short
	$(BIN)/python -m benchmarks.accuracy
	$(BIN)/python -m benchmarks.whole
	$(BIN)/python -m benchmarks.solvers
	$(BIN)/python -m benchmarks.states
	$(BIN)/python -m benchmarks.sampled
	$(BIN)/python -m benchmarks.loops
	$(BIN)/python -m benchmarks.embedded
	$(BIN)/python -m benchmarks.verdicts
	$(BIN)/python -m benchmarks.mutations

$(VENV)/.run: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet -e ".[plot]"
	touch $@

$(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: $(VENV)/.run
	$(BIN)/python -m pip install --quiet -e ".[$*]"
	touch $@
