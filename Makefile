PYTHON ?= python3
BIN := .venv/bin
# Plain `torch` brings gigabytes of CUDA, which nothing here needs.
TORCH ?= torch==2.13.0
# Modules are compiled when they are first used, which is quicker than compiling all of torch. The
# tests start hundreds of processes, so that bytecode must be kept.
unexport PYTHONDONTWRITEBYTECODE
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile
# The real programs that the tests run against.
PROGRAMS := mosquitto chromium openssl systemd udev procps libusb-1.0-0 ffmpeg gcc libc6-dev \
	libcap-dev gstreamer1.0-tools gstreamer1.0-plugins-base gcc-aarch64-linux-gnu libc6-dev-arm64-cross
# The tests that only compute. They run at a low priority, while the others wait on real clocks.
COMPUTING := $(addprefix tests/,export monitor features papers test_accuracy.py test_models.py)
PYTEST := $(BIN)/pytest -q -rs --dist loadfile

.PHONY: demo test lint test-computing test-others system-packages lock bundle deb repo image \
	container arm64-test bundle-test systemd-test upgrade-test image-test container-test home-assistant-test

demo: .venv/runtime
	$(BIN)/breathcam demo

test: system-packages .venv/tools
	$(MAKE) --jobs --keep-going --no-print-directory lint test-computing test-others

lint: .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test-computing: .venv/tools
	nice $(PYTEST) -n 2 $(COMPUTING)

test-others: .venv/tools
	$(PYTEST) -n 4 $(addprefix --ignore=,$(COMPUTING))

system-packages:
	systemd/need-packages $(PROGRAMS) || echo "so some tests will skip"

lock: .venv/runtime
	$(BIN)/python systemd/bundle/lock

bundle: .venv/packaging
	PYTHON=$(BIN)/python systemd/bundle/build

# THERMAL=1 leaves out PyAV and its codecs.
deb: .venv/packaging
	PYTHON=$(BIN)/python systemd/deb/build arm64
	PYTHON=$(BIN)/python systemd/deb/build amd64

repo:
	systemd/deb/repo "$(KEY)"

image: .venv/packaging
	PYTHON=$(BIN)/python systemd/image/build "$(BASE)"

container:
	systemd/build-container $(FLAGS)

# These need root, and are too slow for `test`. `make -o deb ...` tries the packages in dist/ as they are.
arm64-test bundle-test: deb
	tests/appliance/arm64 bookworm $(CLIP)
	tests/appliance/arm64 trixie $(CLIP)

systemd-test: deb
	tests/appliance/vm

upgrade-test: deb
	tests/appliance/upgrade

image-test: .venv/packaging
	tests/appliance/image

container-test: system-packages .venv/tools
	$(BIN)/pytest -q tests/appliance/container.py

home-assistant-test: system-packages .venv/runtime
	tests/appliance/home-assistant

.venv/runtime: setup.cfg setup.py edge/breathcam/features/kernel.c
	@echo "Installing into .venv, which takes about a minute"
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --disable-pip-version-check -e ".[plot]"
	touch $@

.venv/packaging: .venv/runtime
	$(PIP) "cyclonedx-python-lib>=11.6"
	touch $@

.venv/tools: .venv/runtime
	$(PIP) "$(TORCH)" -e ".[alert,datasets,dev,export,flirone,gpio,lepton,plot]"
	$(PIP) picamera2 spidev pyrealsense2 || echo "the tests of these three drivers will skip"
	$(PIP) tensorrt-rtx-cu12==1.7.1.116 || echo "the tests on TensorRT's builder will skip"
	touch $@
