PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
CYTHON := $(wildcard $(addprefix chemostat/_core/,*.pxd */*.pxd *.pyx */*.pyx))
CORE := $(CYTHON) $(wildcard chemostat/_core/*.h) setup.py
PORTS := test-clang test-aarch64 test-windows

# Python compiles the few modules that are used, once, in far less time than pip takes for all.
export PIP_COMPILE = 0
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-all lint docs wheel bench sanitize clean $(PORTS)

demo: $(VENV)/.demo
	$(BIN)/chemostat run transient-large-cells --out results --force

test: $(VENV)/.dev
	$(BIN)/python -m pytest -q -n auto --dist worksteal -m "not long"

test-all: $(VENV)/.dev
	$(BIN)/python -m pytest -q -n auto --dist worksteal

# The core from another compiler or for another system. docs/wheels.md lists what each needs.
$(PORTS): test-%: $(VENV)/.dev
	PYTHON=$(BIN)/python .ci/port $*

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint --no-pycodestyle $(CYTHON)
	$(BIN)/mypy
	$(BIN)/python -m mypy.stubtest --mypy-config-file .ci/stubtest.ini \
		--allowlist .ci/stubtest-allowlist chemostat._core

docs: $(VENV)/.dev
	$(BIN)/mkdocs build --strict -d build/site

# A manylinux wheel in dist/, for Python 3.11 and later. It is built from the sdist.
wheel: | $(BIN)/python
	$(BIN)/pip install -q abi3audit auditwheel build patchelf
	rm -rf build/unrepaired
	$(BIN)/python -m build --outdir build/unrepaired
	$(BIN)/abi3audit --strict build/unrepaired/*.whl
	PATH="$(abspath $(BIN)):$$PATH" auditwheel repair --strip -w dist build/unrepaired/*.whl

bench: $(VENV)/.dev
	$(BIN)/pip install -q antimony libroadrunner rebop
	$(BIN)/python -m benchmarks $(ONLY)

# The core, with bounds checks, AddressSanitizer and UBSan, in a copy of the package (Linux, GCC).
sanitize: $(VENV)/.dev
	rm -rf build/sanitize
	CHEMOSTAT_CHECKED=1 $(BIN)/python setup.py -q build -b build/sanitize --build-lib build/sanitize/lib
	cd build/sanitize/lib && ASAN_OPTIONS=detect_leaks=0 \
		LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)" \
		$(abspath $(BIN))/python -m pytest -q -n auto -k "not (long and (solutes or switches or strains))" \
		$(addprefix $(CURDIR)/tests/test_,$(SANITIZED))
SANITIZED = battery.py event_laws.py faults.py laboratory.py liquids.py point_masses.py \
	piecewise.py stepping.py scales.py varying_inputs.py metabolism.py solutes.py switches.py \
	many_strains.py

clean:
	rm -rf build dist results *.egg-info chemostat/_core/*.so chemostat/_core/*/*.so $(VENV)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.demo: $(CORE) pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e ".[plot,data]"
	touch $@

$(VENV)/.dev: $(CORE) pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e ".[all,dev]"
	touch $@ $(VENV)/.demo
