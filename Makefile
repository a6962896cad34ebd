PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
PACKAGES := core series river agents planning market scenarios app
PYTEST := $(BIN)/pytest --numprocesses 2 --dist worksteal

.PHONY: demo test test-slow test-all lint docs links

demo: $(VENV)/.test
	$(BIN)/tailrace negotiate three-plants-winter

test: $(VENV)/.test
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/.test
	$(PYTEST) -m slow

test-all: $(VENV)/.test
	$(PYTEST)

lint: $(VENV)/.dev links
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p tailrace
	PYTHONPATH=.links $(BIN)/lint-imports --no-cache

docs: $(VENV)/.dev
	rm -rf build/site docs/reference/api
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs . build/site
	@echo Open build/site/index.html

# Editors, mypy and import-linter cannot follow the folder mapping in pyproject.toml, so they get a
# tree of links in which the folders have their imported names.
links:
	rm -rf .links
	mkdir -p .links/tailrace
	ln -s $(addprefix ../../,$(wildcard api/*.py api/*.pyi) api/py.typed $(PACKAGES)) .links/tailrace

$(VENV)/.test $(VENV)/.dev: $(VENV)/.%: pyproject.toml
	@$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and 'Tailrace needs Python 3.11 or later. Name one: make PYTHON=python3.12')"
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch $@
