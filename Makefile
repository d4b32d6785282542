PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Many tests and pages compile the same sweep, and import the same packages, each in a process of
# its own.
CACHE := JAX_COMPILATION_CACHE_DIR=$(abspath $(VENV))/jax-cache \
	JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS=0 \
	PYTHONDONTWRITEBYTECODE= PYTHONPYCACHEPREFIX=$(abspath $(VENV))/pycache
PYTEST := $(CACHE) $(BIN)/python -m pytest -n 2 --dist loadfile --no-loadscope-reorder
COMMIT ?= $(shell git rev-parse HEAD 2>/dev/null || date +%s)
# These meet what differs between the generations of JAX and ArviZ.
SMOKE := tests/test_compilation.py tests/test_scans.py tests/plots tests/formats/test_saved_fits.py \
	tests/posterior/test_arviz.py tests/posterior/test_storage.py tests/posterior/test_labels.py \
	tests/sampling/test_cache.py tests/mcmc/test_bridge.py \
	tests/cli/test_fit.py::test_the_nile_from_file_to_answer

.PHONY: demo docs install-dev test test-smoke test-ci test-slow test-docs lint benchmark

demo: $(VENV)/.installed
	$(BIN)/dspjax fit dspjax/datasets/nile.csv --order 1 --out demo --overwrite

# Read it with `python3 -m http.server --directory site --bind localhost`.
docs: $(VENV)/.installed-docs
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/mkdocs build --strict

install-dev: $(VENV)/.installed-dev

test: $(VENV)/.installed-dev
	$(PYTEST)

test-smoke: $(VENV)/.installed-dev
	$(PYTEST) -n 0 --dist no $(SMOKE)

test-ci: $(VENV)/.installed-dev
	$(PYTEST) -m "ci or not slow" --share $(COMMIT)

test-slow: $(VENV)/.installed-dev
	$(PYTEST) -m "slow or ci"

test-docs: $(VENV)/.installed-dev
	$(PYTEST) --dist load -m "docs or notebook"

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# statsforecast holds pandas back, so the peers get an environment of their own.
PEERS ?= $(VENV)/peers
benchmark: $(PEERS)/.installed
	$(PEERS)/bin/python -m benchmarks.speed $(TABLES)

$(PEERS)/.installed: pyproject.toml
	$(PYTHON) -m venv $(PEERS)
	$(PEERS)/bin/python -m pip install --quiet --editable '.[peers]'
	@touch $@

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("dspjax needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

# uv installs the tools in a tenth of pip's time.
$(BIN)/uv: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv

$(VENV)/.installed-dev $(VENV)/.installed-docs: $(VENV)/.installed-%: pyproject.toml | $(BIN)/uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --editable '.[$*]'
	@touch $@ $(VENV)/.installed
