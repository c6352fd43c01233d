"""The native kernel against the numpy that defines it."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from breathcam import Monitor
from breathcam.features import kernel
from tests.helpers import REPOSITORY, breathcam, missing, need, rows

SOURCE = Path(kernel.__file__).with_suffix(".c")
FLAGS = "-O3", "-fopenmp-simd", "-fPIC", "-Wall", "-Wextra", "-Werror"


def strided(rng, values):
    """The same numbers as a view: padded like a decoder's plane, upside down, or scattered."""
    if (way := rng.integers(4)) == 0:
        return values
    if way == 1:
        return np.pad(values, [(0, 0), (rng.integers(9), 0)])[:, -values.shape[1] :]
    return values[::-1].copy()[::-1] if way == 2 else values.repeat(2, 1)[:, ::2]


def arguments(name, rng):
    height, width, cell = (int(rng.integers(2, top)) for top in (40, 70, 12))

    def floats(*shape):
        return rng.uniform(-50, 200, shape).astype(np.float32)

    def pixels(*shape):
        return rng.integers(0, 256, shape, np.uint8)

    def edges():
        strengths = rng.integers(-1, rng.choice([0, 9, 99]), (1, height, width))
        return np.r_[strengths, rng.integers(-99, 99, (2, height, width))].astype(np.int8)

    factor = 2 ** int(rng.integers(6))
    image = pixels(height * factor + rng.integers(factor), width * factor + rng.integers(factor))
    whole = height // 4 * cell + cell, width // 4 * cell + cell
    xx, yy = np.abs(floats(2, height, width))
    return {
        "add_frame": lambda: (floats(height, width), strided(rng, image), factor),
        "blur": lambda: (strided(rng, floats(height, width)), 0.17, 0.3),
        "cell_means": lambda: (strided(rng, floats(*whole)), cell),
        "checksum": lambda: (strided(rng, pixels(height, width + 8)),),
        "correlate": lambda: (
            strided(rng, floats(height, width)), floats(width), rng.random(width) < 0.8,
            rng.choice([0, 1 / width]),
        ),
        "edge_distance": lambda: (*(edges() for _ in "ab"), bool(rng.integers(2)), 12),
        "envelope_spread": lambda: (floats(60 + width), cell + 0.3, 2 * cell + 1),
        "explained": lambda: tuple(floats(2, width)),
        "strongest_sine": lambda: (floats(width + 20), np.float32(rng.uniform(0.02, 0.45, 9))),
        "fit_mount": lambda: (
            floats(2 * width) / 999, np.eye(2).reshape(4, 1) + floats(4, width) / 999,
            floats(2, width) / 99, np.abs(floats(2 * width)) / 999, 0.97, 1e-5, 0.01,
        ),
        "levels": lambda: (strided(rng, floats(height, 4 * width)),),
        "moments": lambda: (strided(rng, floats(*whole)), floats(*whole), cell, 1 + rng.random()),
        "sample": lambda: (strided(rng, floats(height, width)), floats(99, 2) / 3),
        "shading": lambda: (floats(height + cell, width + cell), int(rng.integers(cell))),
        "solve": lambda: (np.array([xx, 0.5 * np.sqrt(xx * yy), yy, *floats(2, height, width)]),),
        "tile_sums": lambda: tuple(strided(rng, pixels(16, 4 * width) // 99) for _ in "ab"),
    }[name]()  # fmt: skip


def compare(native, seeds):
    Monitor().close()  # which brings in every definition
    assert kernel.DEFINITIONS.keys() == kernel.SIGNATURES.keys()
    for name, definition in kernel.DEFINITIONS.items():
        for seed in seeds:
            results = []
            for function in (definition, getattr(native, name)):
                given = arguments(name, np.random.default_rng(seed))
                result = function(*given)
                results.append(given[0] if result is None else result)
            for wanted, found in zip(*results) if name == "fit_mount" else [results]:
                found, wanted = (np.nan_to_num(one, nan=-1) for one in (found, wanted))
                slack = 0 if name == "checksum" else 2e-5 * np.abs(wanted).max()
                assert np.shape(found) == np.shape(wanted), (name, seed)
                assert np.all(abs(found - wanted) <= slack), (name, seed)


def build(path, *flags):
    subprocess.run([need("gcc"), *FLAGS, *flags, "-shared", "-o", path, SOURCE, "-lm"], check=True)
    return path


def test_it_equals_numpy_over_odd_sizes_and_strides(tmp_path):
    compare(kernel.Kernel(build(tmp_path / "kernel.so")), range(60))


def test_it_touches_no_memory_but_its_own(tmp_path):
    path = build(
        tmp_path / "kernel.so", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"
    )
    runtime = subprocess.check_output([need("gcc"), "-print-file-name=libasan.so"], text=True)
    call = f"compare(kernel.Kernel({str(path)!r}), range(25))"
    code = f"from tests.features.test_kernel import *; {call}"
    sanitised = {"LD_PRELOAD": runtime.strip(), "ASAN_OPTIONS": "detect_leaks=0"}
    subprocess.run(
        [sys.executable, "-c", code], env=os.environ | sanitised, cwd=REPOSITORY, check=True
    )


def test_arrays_that_do_not_fit_never_reach_it(tmp_path):
    native, picture = kernel.Kernel(build(tmp_path / "kernel.so")), np.zeros((8, 8), np.float32)
    for call in (
        lambda: native.add_frame(picture, np.zeros((15, 16), np.uint8), 2),
        lambda: native.moments(picture, picture[:4], 4),
        lambda: native.shading(picture, 7),
        lambda: native.correlate(picture, np.zeros(7), np.ones(8)),
    ):
        with pytest.raises(ValueError, match="do not fit"):
            call()


@pytest.mark.parametrize("compiler", ["gcc", "aarch64-linux-gnu-gcc"])
def test_the_marked_loops_are_vectorised(compiler, tmp_path):
    line = [
        need(compiler),
        *FLAGS,
        "-fopt-info-vec-optimized",
        "-c",
        "-o",
        tmp_path / "a.o",
        SOURCE,
    ]
    report = subprocess.run(line, capture_output=True, text=True, check=True).stderr
    done = {int(number) for number in re.findall(r":(\d+):\d+: optimized: loop vectorized", report)}
    marked = [
        n for n, text in enumerate(SOURCE.read_text().splitlines(), 1) if "/* vector */" in text
    ]
    assert marked and all(done & {number, number + 1} for number in marked), report


@pytest.mark.parametrize("source", ["sim:rgb", "sim:thermal"])
def test_a_run_gives_the_same_readings_with_it_and_without(source):
    if kernel.NAME == "numpy":
        missing("the native kernel")
    run = "run", source, "--seconds", 40, "--speed", "inf"
    native, plain = (
        rows(breathcam(*run, env=os.environ | {"BREATHCAM_KERNEL": name}).stdout)
        for name in ("", "numpy")
    )
    assert [row["status"] for row in native] == [row["status"] for row in plain]
    assert native[-1]["rr"] == pytest.approx(plain[-1]["rr"], abs=0.101)
