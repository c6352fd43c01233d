PYTHON ?= python3
BIN := .venv/bin
# Plain `torch` brings gigabytes of CUDA, which nothing here needs.
TORCH ?= torch==2.13.0
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo test system-packages bundle bundle-test

demo: .venv/runtime
	$(BIN)/breathcam demo

test: system-packages .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -q -rs -n 2 --dist loadfile

system-packages:
	tests/install-system-packages

bundle: .venv/runtime
	PYTHON=$(BIN)/python systemd/bundle/build

bundle-test: bundle
	systemd/bundle/try-under-qemu $(CLIP)

.venv/runtime: setup.cfg
	$(PYTHON) -m venv .venv
	$(PIP) -e ".[plot]"
	touch $@

.venv/tools: .venv/runtime
	$(PIP) "$(TORCH)" -e ".[alert,datasets,dev,export,flirone,lepton,plot]"
	$(PIP) picamera2 spidev pyrealsense2 || echo "the tests of these three drivers will skip"
	touch $@
