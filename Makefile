# Each target first installs what it needs into .venv, at the versions in constraints.txt.

PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
# The build uses the pinned setuptools too, hence no isolated build environment. It leaves the
# kernels to their own target.
INSTALL_RTD := CXX=no-compiler $(INSTALL) --no-build-isolation --editable
# Compiles the kernels while the target that follows is made.
BESIDE_KERNELS := $(MAKE) -s rtd_kernels/sources.txt & trap wait EXIT; $(MAKE) -s

# Two more than the cores, as many tests mostly wait for a daemon.
WORKERS ?= $(shell expr $$(getconf _NPROCESSORS_ONLN) + 2)

KERNEL_SOURCES := $(shell find compiler decoders rtd_kernels solvers -name "*.py" -o -name "*.?pp")

.PHONY: help demo test test-pi lint pins
.NOTPARALLEL:

help:
	@echo "make demo   run the daemon on a simulated rover and base (options in ARGS)"
	@echo "make test   run the tests and list any skipped (pytest options in ARGS)"
	@echo "make test-pi  as root: the service on arm64 Debian, booted in QEMU"
	@echo "make lint   check style, types and imports"
	@echo "make pins   move constraints.txt to the newest versions"

demo: $(VENV)/installed-numpy
	@$(BESIDE_KERNELS) $(VENV)/installed-rtd
	@$(BIN)/rtd demo $(ARGS)

test: $(VENV)/installed-numpy
	@$(BESIDE_KERNELS) $(VENV)/installed-test
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -n $(WORKERS) --dist loadgroup -rfEs $(ARGS)

test-pi: $(VENV)/installed-test
	$(BIN)/python -m tests.pi.boot

lint: $(VENV)/installed-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

pins:
	set -e; fresh=$$(mktemp -d); trap 'rm -rf "$$fresh"' EXIT; \
	$(PYTHON) -m venv "$$fresh"; \
	"$$fresh/bin/pip" install --quiet --disable-pip-version-check --upgrade \
		setuptools --editable '.[hatanaka,lint,test]'; \
	"$$fresh/bin/pip" list --disable-pip-version-check --format freeze \
		--exclude pip --exclude rtd-gnss > "$$fresh/pins"; \
	{ echo "# Written by 'make pins'."; cat "$$fresh/pins"; } > constraints.txt

# pip comes last into a new environment, so a half-made one is made again.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or \
		sys.exit("rtd needs Python 3.11 or later: name one, as in make demo PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed-numpy: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing rtd and its libraries into $(VENV), and compiling: a minute or two"
	@$(INSTALL) setuptools numpy
	@touch $@

$(VENV)/installed-rtd: $(VENV)/installed-numpy
	@$(INSTALL_RTD) .
	@touch $@

# rtd runs without it. The tests that need it then say that they were skipped.
rtd_kernels/sources.txt: $(VENV)/installed-numpy $(KERNEL_SOURCES)
	-@$(BIN)/python -m compiler

$(VENV)/installed-test: $(VENV)/installed-numpy
	@echo "Installing the test tools"
	@$(INSTALL_RTD) '.[hatanaka,test]' --no-compile
	@touch $@

$(VENV)/installed-lint: $(VENV)/installed-numpy
	@echo "Installing the lint tools"
	@$(INSTALL_RTD) '.[lint]'
	@touch $@
