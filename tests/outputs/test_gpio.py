"""On libgpiod's own bindings, over a kernel that leaves a released line as a Pi's does."""

import errno
import json
import shutil
import signal
import struct
import subprocess
import sys

import pytest

from tests.helpers import SAMPLES, assert_refused, breathcam, library, wait_until

CHIP_INFO, LINE_INFO, GET_LINE, SET_VALUES, POLL = 0x01, 0x05, 0x07, 0x0F, 1
ACTIVE_LOW, OUTPUT, FALLING, PULL_UP, PULL_DOWN = (1 << bit for bit in (1, 3, 5, 8, 9))
PAUSE = "sim:depth?rate=20&pause_at=30&pause_for=400"


class Line:
    def __init__(self):
        self.flags, self.levels, self.presses = 0, [], 0

    def opened(self, memory):
        pass

    def drive(self, value):
        level = bool(value) != bool(self.flags & ACTIVE_LOW)
        self.levels += [level] * (self.levels[-1:] != [level])

    def ioctl(self, request, data):
        if request == POLL:
            data[:] = struct.pack("i", self.presses > 0)
        else:
            assert request & 0xFF == SET_VALUES and self.flags & OUTPUT
            self.drive(data[0])

    def read(self, size):
        self.presses -= 1
        return struct.pack("QIIII", 1, 2, 27, 1, 1).ljust(size, b"\0")


class Chip:
    def __init__(self, kernel):
        self.lines = {number: kernel.plug(f"line{number}", Line()) for number in (17, 27)}

    def opened(self, memory):
        pass

    def ioctl(self, request, data):
        if request & 0xFF == CHIP_INFO:
            data[:] = struct.pack("32s32sI", b"gpiochip0", b"pinctrl-bcm2711", 54)
        elif request & 0xFF == GET_LINE:
            if not (line := self.lines.get(struct.unpack_from("I", data)[0])):
                raise OSError(errno.EBUSY, "")
            (line.flags,) = struct.unpack_from("Q", data, 288)
            if line.flags & OUTPUT:
                line.drive(data[328] & 1)
        else:
            assert request & 0xFF == LINE_INFO


@pytest.fixture
def lines(kernel, tmp_path):
    library("gpiod")
    kernel.environment["STATE_DIRECTORY"] = str(tmp_path / "state")
    return kernel.plug("full", Chip(kernel)).lines


@pytest.fixture
def run(start, kernel):
    def run(source, options="", **more):
        out = "--out", f"gpio:/dev/full?line=17{options}", "--out", "-"
        return start("run", source, "--speed", 20, *out, env=kernel.environment, **more)

    return run


def test_the_line_is_on_while_all_is_well_and_the_button_acknowledges(lines, run):
    process = run(PAUSE, "&button=27", stdout=subprocess.PIPE)
    readings = map(json.loads, process.stdout)
    next(reading for reading in readings if reading["alarm"] == "no_breathing")
    wait_until(lambda: lines[17].levels[:3] == [False, True, False])
    lines[27].presses += 1
    assert next(r for r in readings if not r["alarm"] or r["t"] > 200)["status"] == "no_breathing"
    wait_until(lambda: len(lines[17].levels) > 3)
    process.terminate()
    assert process.wait() == 0 and lines[17].levels[-1] is False
    assert (
        lines[17].flags & PULL_DOWN and lines[27].flags & (PULL_UP | FALLING) == PULL_UP | FALLING
    )


@pytest.mark.parametrize(
    ("source", "options", "levels"),
    [
        (PAUSE, "&on=alarm", [False, True, False]),
        (PAUSE, "&active_low=1", [True, False, True]),
        ("sim:depth?people=0", "&on=alarm&priority=high", [False]),
        ("sim:depth?people=0", "&on=alarm&priority=medium", [False, True, False]),
    ],
)
def test_a_buzzer_a_low_input_and_a_priority(lines, kernel, source, options, levels):
    given = "--seconds", 70, "--speed", 40, "--out", f"gpio:/dev/full?line=17{options}"
    breathcam("run", source, *given, env=kernel.environment)
    assert lines[17].levels == levels


def test_a_killed_process_does_not_leave_it_on(lines, run):
    process = run("sim:depth")
    wait_until(lambda: lines[17].levels == [False, True])
    process.kill()
    wait_until(lambda: lines[17].levels == [False, True, False])


def test_nor_does_one_that_systemd_killed_with_its_guard(lines, run, kernel):
    process = run("sim:depth")
    wait_until(lambda: lines[17].levels == [False, True])
    process.send_signal(signal.SIGSTOP)
    subprocess.run(["pkill", "-KILL", "-P", str(process.pid)], check=True)
    process.kill()
    process.wait()
    stop_post = [sys.executable, "-m", "breathcam.outputs.gpio.guard"]
    subprocess.run(stop_post, env=kernel.environment, check=True)
    assert lines[17].levels == [False, True, False]


def test_a_stored_note_of_format_1_gets_its_line_turned_off(lines, kernel, tmp_path):
    (tmp_path / "state").mkdir(exist_ok=True)
    note = shutil.copy(SAMPLES / "gpio-1.json", tmp_path / "state/gpio-full-17.json")
    stop_post = [sys.executable, "-m", "breathcam.outputs.gpio.guard"]
    subprocess.run(stop_post, env=kernel.environment, check=True)
    assert lines[17].levels == [False] and not note.exists()


def test_readings_that_stop_call(lines, kernel):
    script = """
import time
from breathcam.cli import main
from breathcam.inference.onnxruntime import OnnxRuntime
run = OnnxRuntime.run
OnnxRuntime.run = lambda self, inputs: time.sleep(999) if "series" in inputs else run(self, inputs)
main(["run", "sim:depth", "--speed", "10", "--out", "gpio:/dev/full?line=17"])"""
    with subprocess.Popen([sys.executable, "-c", script], env=kernel.environment) as process:
        try:
            wait_until(lambda: lines[17].levels == [False, True, False])
        finally:
            process.kill()


@pytest.mark.parametrize(
    ("url", "words"),
    [
        ("gpio:/dev/full", "write it as"),
        ("gpio:/dev/full?line=17&button=17", "write it as"),
        ("gpio:/dev/full?line=17&priority=low", "write it as"),
        ("gpio:/dev/full?line=4", "no other program"),
        ("gpio:/dev/absent?line=17", "No such file"),
    ],
)
def test_a_wrong_line_is_refused(lines, kernel, url, words):
    assert_refused(breathcam("run", "sim:", "--out", url, env=kernel.environment), words)


@pytest.mark.parametrize(
    ("label", "found"),
    [("", "gpiochip15"), ("pinctrl-bcm2711", "gpiochip15"), ("other", "no GPIO chip")],
)
def test_the_chip_is_found_by_its_label(lines, kernel, tmp_path, label, found):
    (tmp_path / "gpiochip0").touch()
    (tmp_path / "gpiochip15").symlink_to("/dev/full")
    code = (
        "import gpiod, pathlib, breathcam.outputs.gpio.relay as r; r.DEVICES = pathlib.Path.cwd()"
    )
    line = [sys.executable, "-c", f"{code}; print(r._find_chip(gpiod, {label!r}))"]
    done = subprocess.run(
        line, cwd=tmp_path, env=kernel.environment, capture_output=True, text=True
    )
    assert found in done.stdout + done.stderr
