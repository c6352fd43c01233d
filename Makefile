PYTHON ?= python3
BIN := .venv/bin
# Plain `torch` brings gigabytes of CUDA, which nothing here needs.
TORCH ?= torch==2.13.0
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo test bundle bundle-test

demo: .venv/runtime
	$(BIN)/breathcam demo

test: .venv/tools
	tests/install-system-packages
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -q -n 2 --dist loadfile

bundle: .venv/runtime
	PYTHON=$(BIN)/python systemd/bundle/build

bundle-test: bundle
	systemd/bundle/try-under-qemu $(CLIP)

.venv/runtime: setup.cfg
	$(PYTHON) -m venv .venv
	$(PIP) -e ".[plot]"
	touch $@

.venv/tools: .venv/runtime
	$(PIP) "$(TORCH)" -e ".[datasets,dev,export,flirone,lepton,plot]"
	touch $@
