PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Many tests and pages compile the same sweep, and import the same packages, each in a process of
# its own.
CACHE := JAX_COMPILATION_CACHE_DIR=$(abspath $(VENV))/jax-cache \
	JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS=0.3 \
	PYTHONDONTWRITEBYTECODE= PYTHONPYCACHEPREFIX=$(abspath $(VENV))/pycache
PYTEST := $(CACHE) $(BIN)/python -m pytest -n 2 --dist loadfile
COMMIT ?= $(shell git rev-parse HEAD 2>/dev/null || date +%s)
# These check statistics, which do not depend on the generation of JAX or ArviZ.
STATISTICAL := tests/competitors tests/studies tests/priors tests/noise tests/moves \
	tests/terms/test_joint.py tests/composition/test_new_data.py tests/mcmc/test_joint_test.py \
	tests/statespace/test_system.py tests/sampling/test_lengths.py tests/several/test_joint.py \
	tests/posterior/test_forecast.py tests/statespace/test_spline.py \
	tests/composition/test_priors_alone.py tests/composition/test_states_alone.py \
	tests/choosing tests/random tests/terms/test_origins.py \
	tests/panel/test_joint.py tests/questions/test_drift.py tests/several/test_draws.py tests/questions/test_reweighting.py \
	$(filter-out %/test_kernels.py %/test_accelerator.py,$(wildcard tests/models/test_*.py))
# These compile large sweeps again. tests/released and tests/questions do as much on every Python.
REPEATED := tests/cli/test_questions.py tests/several/test_fits.py \
	tests/composition/test_own_parts.py tests/sampling/test_single.py::test_after_sigkill \
	tests/formats/test_every_model.py::test_other_data \
	tests/formats/test_format_2.py::test_it_forecasts \
	tests/formats/test_every_model.py::test_it_continues \
	tests/formats/test_format_2.py::test_it_continues

.PHONY: demo docs install-dev test test-older test-slow test-share test-docs lint benchmark

demo: $(VENV)/.installed
	$(BIN)/dspjax fit dspjax/datasets/nile.csv --order 1 --out demo --overwrite

# Read it with `python3 -m http.server --directory site --bind localhost`.
docs: $(VENV)/.installed-docs
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/mkdocs build --strict

install-dev: $(VENV)/.installed-dev

test: $(VENV)/.installed-dev
	$(PYTEST)

test-older: $(VENV)/.installed-dev
	$(PYTEST) $(addprefix --ignore=,$(STATISTICAL)) $(addprefix --deselect=,$(REPEATED))

test-share: $(VENV)/.installed-dev
	$(PYTEST) --dist load --maxschedchunk 1 -m slow --share $(COMMIT) --seconds 60 -v

test-slow: $(VENV)/.installed-dev
	$(PYTEST) -m slow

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

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[dev]'
	@touch $@ $(VENV)/.installed

$(VENV)/.installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[docs]'
	@touch $@ $(VENV)/.installed
