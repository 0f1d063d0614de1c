PYTHON ?= python3
# Which tests to run, by their marks. Empty means all.
SELECT ?= not slow and not long and not postgresql and not browser
PROCESSES ?= 2
BIN := .venv/bin
# Two marks of what .venv holds: enough to serve, and that with the development tools.
LEAN := .venv/.serves
READY := .venv/.installed
FLOORS := .venvs/floors
NEWEST := .venvs/newest
# The highest python3.N on the path that runs.
NEWEST_PYTHON ?= $(shell for n in $$(seq 30 -1 11); do python3.$$n -c '' 2>/dev/null && echo python3.$$n && break; done)
# With worksteal each process keeps to its own files, so that few of their servers and caches are made twice.
PYTEST = PYTHONDONTWRITEBYTECODE= $(1)/bin/pytest --numprocesses $(PROCESSES) --dist worksteal -m '$(SELECT)' $(ARGS)
# A soak's size is for test-trials alone.
SHORT := env -u TRIALHELM_TEST_TRIALS
# Makes the environment $(2) with the interpreter $(1), unless it has been made with that version.
ENVIRONMENT = test "$$($(1) -V)" = "$$($(2)/bin/python -V 2>/dev/null)" || $(1) -m venv --clear $(2)

.PHONY: install serve demo test test-floors test-newest test-faults test-trials soak lint benchmark validate openapi pins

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
	$(call PYTEST,.venv)

# Every dependency at exactly its floor in pyproject.toml.
test-floors:
	$(call ENVIRONMENT,$(PYTHON),$(FLOORS))
	$(FLOORS)/bin/python -P tests/support/floors.py > $(FLOORS)/floors.txt
	$(FLOORS)/bin/pip install --quiet --no-compile --constraint $(FLOORS)/floors.txt --editable '.[dev]'
	$(SHORT) $(call PYTEST,$(FLOORS))

# The newest Python, and the newest release of every dependency.
test-newest:
	@$(or $(NEWEST_PYTHON),$(error No python3.N is on the path. Name one: make NEWEST_PYTHON=/path/to/python)) -V
	$(call ENVIRONMENT,$(NEWEST_PYTHON),$(NEWEST))
	$(NEWEST)/bin/pip install --quiet --no-compile --upgrade --upgrade-strategy eager --editable '.[dev]'
	$(SHORT) $(call PYTEST,$(NEWEST))

test-faults: $(READY)
	TRIALHELM_TEST_KILLS=50 TRIALHELM_TEST_EXAMPLES=100 $(BIN)/pytest -s tests/faults tests/service/test_fuzzing.py

test-trials: $(READY)
	TRIALHELM_TEST_TRIALS=$${TRIALHELM_TEST_TRIALS:-2000} $(BIN)/pytest --numprocesses $(PROCESSES) tests/machine

# A stage that fails does not keep the next from running.
soak:
	$(MAKE) --keep-going test-faults test-trials test-floors test-newest SELECT=

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: $(READY)
	$(BIN)/python -m benchmarks.startup
	$(BIN)/python -m benchmarks.decisions
	$(BIN)/python -m benchmarks.holds
	$(BIN)/python -m benchmarks.accuracy
	$(BIN)/python -m benchmarks.simulated_choices
	$(BIN)/python -m benchmarks.simulations
	$(BIN)/python -m benchmarks.rule_tables
	$(BIN)/python -m benchmarks.imports
	$(BIN)/python -m benchmarks.adverse_events
	$(BIN)/python -m benchmarks.load
	$(BIN)/python -m benchmarks.flood
	$(BIN)/python -m benchmarks.growth
	$(BIN)/python -m benchmarks.limits

# Runs every published scenario, and rewrites docs/validation-appendix.md.
validate: $(READY)
	$(BIN)/python -m benchmarks.validation

openapi: $(READY)
	$(BIN)/python -c 'import json, service.api.app as api; print(json.dumps(api.create_app().openapi(), indent=1))' > docs/openapi.json

# Rewrites constraints.txt from what is installed.
pins:
	@test -e $(READY) || { echo 'Run make install first, or the development tools would lose their pins.' >&2; exit 1; }
	$(BIN)/pip list --format freeze --exclude trialhelm --exclude pip --exclude setuptools > constraints.txt
