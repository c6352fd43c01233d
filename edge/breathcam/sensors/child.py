"""Frames of a fixed size from another process."""

import fcntl
import os
import re
import select
import signal
import subprocess
from collections.abc import Callable, Generator
from contextlib import suppress
from typing import IO

PIPE_BYTES = 2**20  # so that the child need not wait while we are busy
OPENING_S, WAIT_S, CLOSING_S = 15.0, 5.5, 2.0
KEPT_BYTES = 4096  # of what it says


def blocks(command: Callable[[int], list[str]], size: int) -> Generator[bytes, None, None]:
    """`command` is given the descriptor to write to, since libraries chat on stdout."""
    reader, writer = os.pipe()
    with open(reader, "rb", buffering=0) as pipe:
        with open(writer, "wb"):
            with suppress(OSError):
                fcntl.fcntl(writer, fcntl.F_SETPIPE_SZ, PIPE_BYTES)
            # SIGPIPE stays ignored, so that it can tidy up once we have stopped reading.
            process = subprocess.Popen(
                command(writer), stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, bufsize=0,
                pass_fds=[writer], restore_signals=False, start_new_session=True,
            )  # fmt: skip
        assert process.stderr
        with process:
            try:
                yield from _read(pipe, process.stderr, size)
            finally:
                process.send_signal(signal.SIGINT)  # killed, it may leave its device claimed
                pipe.close()
                with suppress(subprocess.TimeoutExpired):
                    process.wait(CLOSING_S)
                process.kill()


def _read(pipe: IO[bytes], stderr: IO[bytes], size: int) -> Generator[bytes, None, None]:
    data, said, timeout_s, open_pipes = bytearray(), b"", OPENING_S, [pipe, stderr]
    while open_pipes and (ready := select.select(open_pipes, [], [], timeout_s)[0]):
        part = ready[0].read(size - len(data) if ready[0] is pipe else KEPT_BYTES)
        if not part:
            open_pipes.remove(ready[0])
        elif ready[0] is pipe:
            data += part
        else:
            said = (said + part)[-KEPT_BYTES:]
        if len(data) == size:
            yield bytes(data)
            data, said, timeout_s = bytearray(), said[-KEPT_BYTES // 4 :], WAIT_S
    lines = said.decode(errors="replace").strip().splitlines()
    errors = [line for line in lines if re.search("(?i)error", line)]
    raise OSError(next(iter(errors or lines[-1:]), "it gives no frame"))
