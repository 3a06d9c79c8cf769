# make book      build the site in _build/html
# make test      run every check, and build the site
# make lab       open the chapters as notebooks
# make bench     time the library beside its peers
# make refresh   record the chapters' expected outputs; CHAPTERS="model mean" chooses some
# make format    let ruff rewrite the code and the chapters' code cells
# make clean     remove the site and the cached outputs

# The pins are for CPython 3.11. Choose an interpreter with `make PYTHON=...`.
PYTHON ?= $(shell python3.11 -c "" 2>/dev/null && echo python3.11 || echo python3)
BIN := .venv/bin
INSTALLED := .venv/.installed
BOOKKIT := PYTHONPATH=book/_ext $(BIN)/python -m bookkit

.PHONY: book test lint test-unit test-chapters test-site lab bench refresh format clean
.NOTPARALLEL:

book: $(INSTALLED)
	$(BIN)/jupyter-book build . --warningiserror --keep-going --quiet

# Chapters that pass are cached, so the build that test-site needs executes none of them again.
test: lint test-unit test-chapters test-site

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BOOKKIT) lint
	$(BIN)/mypy

test-unit: $(INSTALLED)
	$(BIN)/python -m pytest -q -m "not site"

test-chapters: $(INSTALLED)
	$(BOOKKIT) check $(CHAPTERS)

test-site: book
	$(BIN)/python -m pytest -q -m site tests/book

lab: $(INSTALLED)
	PATH="$(CURDIR)/$(BIN):$$PATH" JUPYTER_CONFIG_PATH="$(CURDIR)/.jupyter" \
		$(BIN)/jupyter lab --ServerApp.root_dir=book $(LABFLAGS)

bench: $(INSTALLED)
	$(BIN)/python -m benchmarks

refresh: $(INSTALLED)
	$(BOOKKIT) refresh $(CHAPTERS)

format: $(INSTALLED)
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .
	$(BOOKKIT) format $(CHAPTERS)

clean:
	rm -rf _build

$(INSTALLED): requirements.txt pyproject.toml
	@test -x $(BIN)/pip || $(PYTHON) -c \
		'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 is needed: use make PYTHON=...")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -r requirements.txt
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps --no-build-isolation -e .
	touch $@
