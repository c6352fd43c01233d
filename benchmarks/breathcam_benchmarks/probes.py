"""Measurements that each take a process of their own, so that its memory and start-up are theirs.

Each imports only what it needs, as the command that it stands for would.
"""

import importlib
import json
import os
import re
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from breathcam.errors import InputError
from breathcam.text.command import tune_process

Figures = dict[str, Any]

MB = 1.024e-3  # in each of /proc's kB
WARM_UP_S = 12  # the first pass comes at 8 s


def start(job: str, *arguments: object) -> "subprocess.Popen[str]":
    """`job` is MODULE.FUNCTION within this package."""
    request = json.dumps([job, time.monotonic(), *arguments], default=str)
    command = [sys.executable, "-m", __spec__.name, request]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)


def finish(process: "subprocess.Popen[str]") -> Figures:
    began, pss_mb, answer = time.monotonic(), 0.0, None
    try:
        while answer is None:
            with suppress(subprocess.TimeoutExpired):
                answer = process.communicate(timeout=0.5)[0]
            pss_mb = max(
                pss_mb, sum(status(one, "Pss", "smaps_rollup") for one in family(process.pid)) * MB
            )
    finally:
        process.kill()
    if process.returncode:
        raise RuntimeError(f"a measurement ended with the code {process.returncode}")
    figures = json.loads(answer)
    if "error" in figures:
        raise InputError(figures["error"])
    return figures | {"wall_s": time.monotonic() - began, "pss_mb": pss_mb}


def probe(job: str, *arguments: object) -> Figures:
    return finish(start(job, *arguments))


def whole(source: str, model: str | None, seconds: float, cameras: int = 1) -> Figures:
    from breathcam.service.config.settings import make_config
    from breathcam.service.run import run

    values = {"source": (source,), "model": model, "seconds": seconds, "speed": float("inf")}
    run(lambda: (make_config(values | {"camera": [{}] * cameras}, {}), None))
    return {}


def decoding(path: str, seconds: float) -> Figures:
    import av

    with av.open(f"file:{path}", options={"protocol_whitelist": "file"}) as container:
        track = container.streams.video[0]
        track.codec_context.thread_count = 1
        first = None
        for picture in container.decode(track):
            first = (picture.time or 0) if first is None else first
            if (picture.time or 0) - first > seconds:
                break
    return {}


def farneback(path: str, seconds: float) -> Figures:
    from breathcam.frame import Frame
    from breathcam.sensors.feed import Feed
    from breathcam_benchmarks.accuracy import baselines

    baselines.farneback(e for e in Feed([path], seconds).events() if isinstance(e, Frame))
    return {}


def status(process: int | str, field: str, file: str = "status") -> int:
    """A number from /proc. Unlike getrusage's peak, these are not inherited from the parent."""
    with suppress(OSError):  # it has ended
        found = re.search(rf"(?m)^{field}:\s*(\d+)", Path(f"/proc/{process}/{file}").read_text())
        return int(found[1]) if found else 0
    return 0


def family(process: int) -> list[int]:
    """It, and its workers."""
    numbers = (int(path.name) for path in Path("/proc").glob("[0-9]*"))
    return [process, *(number for number in numbers if status(number, "PPid") == process)]


def _main() -> None:
    tune_process()
    answer = os.dup(1)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # the readings go nowhere
    job, spawned_at, *arguments = json.loads(sys.argv[1])
    module, name = job.rsplit(".", 1)
    try:
        figures = getattr(importlib.import_module(f"{__package__}.{module}"), name)(*arguments)
    except InputError as error:
        figures = {"error": str(error)}
    except KeyboardInterrupt:
        return
    if "ready_at" in figures:
        figures["startup_s"] = figures.pop("ready_at") - spawned_at
    figures = {
        "cpu_s": time.process_time() + sum(os.times()[2:4]),  # with its workers
        "peak_mb": status("self", "VmHWM") * MB,
    } | figures
    os.write(answer, json.dumps(figures).encode())


if __name__ == "__main__":
    _main()
