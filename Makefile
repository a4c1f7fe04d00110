# Each target makes the virtual environment that it needs. PYTHON must be 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PYTEST = $(BIN)/pytest --dist loadgroup -n auto --maxprocesses 8

.PHONY: map census criteria studies docs pictures test test-slow lint benchmarks gpu-check

map: $(VENV)/.installed
	$(BIN)/jaxweb scan fu --over eps=0:5:280 --over D2=0.2:1.2:280 --exponents 2 --no-plot \
		--out map.zarr
	$(BIN)/jaxweb plot map.zarr --kind skeleton --out map.png

census: $(VENV)/.installed-test
	PYTHONPATH=experiments $(BIN)/python -m census

criteria: $(VENV)/.installed-test
	PYTHONPATH=experiments $(BIN)/python -m criteria

studies: $(VENV)/.installed
	for name in fu_1991 hsu_ruan_yang_2014 hsu_klausmeier_lin mcconill_1992 ackermann_2018 \
		arnold_tongues random_webs rate_induced_tipping henon_windows fu_extinction mackey_glass; do \
		$(BIN)/python experiments/$$name.py || exit; \
	done

# The notebooks' kernel is the first python on the path.
docs: $(VENV)/.installed-docs
	PATH="$(abspath $(BIN)):$$PATH" mkdocs build
	PATH="$(abspath $(BIN)):$$PATH" jupyter execute docs/notebook.ipynb docs/gpu-notebook.ipynb

pictures: $(VENV)/.installed
	$(BIN)/python experiments/manual.py

test: $(VENV)/.installed-test
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/.installed-test
	$(PYTEST) -m slow

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

benchmarks: $(VENV)/.installed-benchmark
	for name in yardstick everyday limits growth stiff regimes feeding own_models footprint scaling float32 \
		registers bounds gradients fitting observing continuation events maps noise delays attractors auto release; do \
		$(BIN)/python experiments/benchmarks/$$name.py || exit; \
	done

# CUDA=cuda12 is for a driver before 580.
CUDA ?= cuda13
gpu-check:
	@nvidia-smi --list-gpus 2>/dev/null | grep -q GPU || \
		{ echo "No NVIDIA GPU was found: nvidia-smi lists none. There is nothing to check."; exit 1; }
	$(MAKE) $(VENV)/.installed-test $(VENV)/.installed-$(CUDA)
	$(BIN)/python experiments/benchmarks/gpu_check.py gpu-report.md

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

# heyoka's newest release may have no wheel for this machine, and its source needs a C++ toolchain.
$(VENV)/.installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --only-binary heyoka --editable '.[$*]'
	touch $@
