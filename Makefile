PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# pip would compile the modules on one core, with every package's own tests, which are half of them.
# Like pip, this overlooks a package's files that do not compile.
define install
	$(BIN)/pip install --quiet --no-compile --editable $(1)
	$(BIN)/python -m compileall -qq -j 0 -x 'site-packages/.*/tests/' $(VENV)/lib emgjax || true
	touch $@
endef

.PHONY: demo test lint

demo: $(VENV)/.package
	$(BIN)/emgjax run --config=demo

test: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist=worksteal

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.package: pyproject.toml | $(BIN)/pip
	$(call install,.)

$(VENV)/.test $(VENV)/.lint: $(VENV)/.%: pyproject.toml | $(BIN)/pip
	$(call install,".[$*]")
