# Every target creates the environment and installs what it needs there, without root.
# ARGS goes to the command: make run ARGS="paper --frames 10"

PYTHON ?= $(shell for p in python3 python3.13 python3.12 python3.11; do \
	$$p -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$p && break; done)
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --editable
PYTEST := pytest -n auto --maxprocesses 8 --dist worksteal

.PHONY: run test test-lowest lint bench docs usrp pluto

run: $(VENV)/.installed
	@$(BIN)/airsum run $(ARGS)

test: $(VENV)/.installed-test
	OMP_NUM_THREADS=1 $(BIN)/$(PYTEST) $(ARGS)

# The same tests, on the lowest version of each dependency that pyproject.toml allows.
# Another Numba would overwrite the compiled kernels, so this one keeps its own.
test-lowest: .venv-lowest/.lowest
	NUMBA_CACHE_DIR="$(CURDIR)/.venv-lowest/kernels" OMP_NUM_THREADS=1 \
		.venv-lowest/bin/$(PYTEST) $(ARGS)

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Two benchmarks compare with Sionna, whose PyTorch can be gigabytes, so it is kept apart.
# `make bench PEERS=` does without.
PEERS ?= torch==2.13.0 sionna-no-rt
bench:
	@$(MAKE) --no-print-directory VENV=.venv-bench .venv-bench/.installed-test pluto
	$(if $(PEERS),-.venv-bench/bin/python -m pip install --quiet $(PEERS))
	.venv-bench/bin/python -m benchmarks $(ARGS)

docs: $(VENV)/.installed
	$(BIN)/python docs/generate.py

usrp: $(VENV)/.installed
	$(BIN)/python -m sdr.drivers.usrp.install

pluto: $(VENV)/.installed-pluto

# Without ensurepip, venv stops halfway and leaves a python, so pip marks a finished environment.
$(BIN)/pip:
	@"$(PYTHON)" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || { \
		echo "airsum needs Python 3.11 or later. Install one, or name it: make PYTHON=/path/to/python" >&2; \
		exit 2; }
	@"$(PYTHON)" -m venv $(VENV) || { \
		echo "Could not create $(VENV). On Debian and Ubuntu, install python3-venv." >&2; exit 2; }

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	@echo "Installing airsum into $(VENV)" >&2
	@$(INSTALL) . >&2
	@touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/pip
	@echo "Installing airsum[$*] into $(VENV)" >&2
	@$(INSTALL) '.[$*]' >&2
	@touch $@ $(VENV)/.installed

# It starts afresh, because an installed version would stay after its bound was lowered.
.venv-lowest/.lowest: pyproject.toml
	@echo "Installing airsum and its lowest dependencies into $(@D)" >&2
	@rm -rf $(@D)
	@$(MAKE) --no-print-directory VENV=$(@D) $(@D)/bin/pip
	@$(@D)/bin/python -m pip install --quiet --disable-pip-version-check uv >&2
	@$(@D)/bin/uv pip install --quiet --python $(@D)/bin/python --compile-bytecode \
		--resolution lowest-direct --only-binary :all: --editable '.[cluster,pluto,test,usrp]' >&2
	@touch $@
