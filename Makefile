PYTHON ?= python3
SELECT ?= not slow
BIN := .venv/bin
# Two marks of what .venv holds: enough to serve, and that with the development tools.
LEAN := .venv/.serves
READY := .venv/.installed

.PHONY: install serve demo test soak lint benchmark validate openapi pins

install: $(READY)

$(LEAN): PACKAGE := .
$(READY): PACKAGE := .[dev]
$(LEAN) $(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "trialhelm needs Python 3.11 or newer; try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '$(PACKAGE)'
	@touch $(LEAN) $@

serve: $(LEAN)
	@$(BIN)/trialhelm serve $(ARGS)

demo: $(LEAN)
	@$(BIN)/trialhelm demo

test: $(READY)
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --numprocesses 2 -m '$(SELECT)' $(ARGS)

soak: $(READY)
	TRIALHELM_TEST_KILLS=50 TRIALHELM_TEST_EXAMPLES=100 $(BIN)/pytest -s tests/faults tests/service/test_fuzzing.py
	TRIALHELM_TEST_TRIALS=$${TRIALHELM_TEST_TRIALS:-25} $(BIN)/pytest tests/machine

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: $(READY)
	$(BIN)/python -m benchmarks.startup
	$(BIN)/python -m benchmarks.decisions
	$(BIN)/python -m benchmarks.accuracy
	$(BIN)/python -m benchmarks.simulations
	$(BIN)/python -m benchmarks.imports
	$(BIN)/python -m benchmarks.load
	$(BIN)/python -m benchmarks.limits

# Runs every published scenario, and rewrites the tables in docs/validation.md.
validate: $(READY)
	$(BIN)/python -m benchmarks.validation

openapi: $(READY)
	$(BIN)/python -c 'import json, service.api.app as api; print(json.dumps(api.create_app().openapi(), indent=1))' > docs/openapi.json

# Rewrites constraints.txt from what is installed.
pins:
	@test -e $(READY) || { echo 'Run make install first, or the development tools would lose their pins.' >&2; exit 1; }
	$(BIN)/pip list --format freeze --exclude trialhelm --exclude pip --exclude setuptools > constraints.txt
