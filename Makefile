# Every target sets up .venv with what it needs. Only Python 3.11 or later and make are required.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

ARCH ?= $(shell dpkg --print-architecture)

.PHONY: help demo test lint test-kernel test-newest bench soak deb libraries mutate

help:
	@echo 'make demo         a tour on simulated chips'
	@echo 'make test         the tests; TEST="..." is passed to pytest'
	@echo 'make lint         ruff, mypy and the import rules'
	@echo 'make test-kernel  the service on a real kernel under QEMU (Debian 12, x86-64)'
	@echo 'make test-newest  the tests on the Python of Debian 13, or of SUITE=...'
	@echo 'make deb          a package for Debian 12 in dist/; ARCH=amd64 or arm64'
	@echo 'make libraries    record the newest libraries for that package'
	@echo 'make bench        the benchmarks; BENCH="..." is passed to them'
	@echo 'make soak         the long run; SOAK="--short" shortens it'
	@echo 'make mutate       do the tests notice mistakes in the drivers? MUTATE=rt4532 tries one'

demo: $(VENV)/.has-bld
	$(BIN)/bld demo

test: $(VENV)/.has-test
	$(BIN)/pytest $(TEST)

lint: $(VENV)/.has-test $(VENV)/.has-lint $(VENV)/.has-bench
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test-kernel:
	tests/kernel/run $(TEST)
	$(if $(TEST),,tests/kernel/package/run)

test-newest:
	.ci/newest-python $(TEST)

deb:
	packaging/build-deb $(ARCH)

libraries:
	packaging/record-libraries

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks $(BENCH)

soak: $(VENV)/.has-test
	$(BIN)/python -m benchmarks.soak $(SOAK)

mutate: $(VENV)/.has-test
	$(BIN)/python -m tests.mutate $(MUTATE)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
	  { echo 'bld needs Python 3.11 or later: make PYTHON=python3.11 ...' >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-bld: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@ $(VENV)/.has-bld

# Two pips must not share an environment.
.NOTPARALLEL:
