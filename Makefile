PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet
# The tests start hundreds of processes, and each would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

# What calls into other people's libraries, without the long simulations and the fault rig.
AGAINST_LIBRARIES := -m 'not long' tests/cli tests/files tests/sources tests/cases tests/library tests/release \
	tests/detectors tests/integrations/test_network.py tests/safety tests/runtimes/test_behaviour.py

.PHONY: demo test calibrations lowest newest faults benchmarks lint compile install

demo: install
	$(BIN)/forewarn demo $(ARGS)

# Two test processes keep the cores busy, so NumPy's own threads would only wait for each other.
test: .venv/installed-test .venv/kernels
	$(MAKE) --no-print-directory -j 2 lint compile
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadgroup -m 'not long' $(ARGS)

calibrations: .venv/installed-test .venv/kernels
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 -m long $(ARGS)

# The lowest version that pyproject.toml allows of each dependency; and the pinned ones on the newest Python.
lowest: RESOLVE = --resolution lowest-direct
newest: RESOLVE = --constraints constraints.txt
newest: PYTHON = python3.13
lowest newest:
	$(PYTHON) -m venv --clear .venv-$@
	.venv-$@/bin/python -m pip install --quiet uv
	.venv-$@/bin/uv pip compile --quiet --python .venv-$@ $(RESOLVE) pyproject.toml --output-file .venv-$@/pins.txt >/dev/null
	.venv-$@/bin/uv pip install --quiet --python .venv-$@ --constraints .venv-$@/pins.txt --editable '.[test]'
	NUMBA_CACHE_DIR=$(CURDIR)/.venv-$@/kernels .venv-$@/bin/forewarn compile
	NUMBA_CACHE_DIR=$(CURDIR)/.venv-$@/kernels OPENBLAS_NUM_THREADS=1 .venv-$@/bin/pytest -n 2 --dist loadgroup $(or $(ARGS),$(AGAINST_LIBRARIES))

faults: .venv/installed-test .venv/kernels
	FAULT_SEEDS=$(or $(SEEDS),20) $(BIN)/pytest tests/faults

# The peers need older versions than constraints.txt pins; the next `make test` puts those back.
benchmarks: .venv/installed-test .venv/kernels
	rm .venv/installed-test
	$(INSTALL) -e '.[bench]'
	$(BIN)/python -m benchmarks $(ARGS)

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

compile: install
	$(BIN)/forewarn compile

install: .venv/installed .venv/kernels

# numba notices a change only in a kernel's own file, not in those of the kernels that it calls.
.venv/kernels: $(shell find detectors -name '*.py') | $(BIN)/python
	find detectors -name '*.nb[ic]' -delete
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -c constraints.txt -e .
	touch $@

# Most of what these packages hold is never imported. The rest gets its bytecode on first use.
.venv/installed-test: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --no-compile -c constraints.txt -e '.[test]'
	touch $@ .venv/installed
