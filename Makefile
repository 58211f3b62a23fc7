PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv-lowest

.PHONY: demo docs test test-long test-lowest lint

demo: .venv/installed
	$(BIN)/globalopt run studies/transonic_drag.toml

test: .venv/installed
	$(BIN)/pytest -n 2 --dist worksteal -m "not long"

# Those that wait on real batch systems and networks, or solve whole cases. CI runs them too.
test-long: .venv/installed
	$(BIN)/pytest -n 2 --dist worksteal -m long

# The same tests, with each direct dependency at its lower bound. TESTS selects some of them.
test-lowest: $(LOWEST)/installed
	$(LOWEST)/bin/pytest $(or $(TESTS),-n 2 --dist worksteal)

# Builds the manual in site/. A broken link fails it.
docs: .venv/installed
	$(BIN)/mkdocs build --strict

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[test]"
	touch $@

# The test tools have no lower bounds, so they come second, and may change nothing that is installed.
$(LOWEST)/installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/pip install --quiet uv
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct --only-binary :all: -r pyproject.toml
	$(LOWEST)/bin/uv pip freeze --quiet --python $(LOWEST) --exclude setuptools > $(LOWEST)/versions.txt
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) --constraints $(LOWEST)/versions.txt --editable ".[test]"
	touch $@
