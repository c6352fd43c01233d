"""Device nodes for a process that has shim.c preloaded. Its libraries are the real ones."""

import os
import pickle
import shutil
import socket
import struct
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from pathlib import Path

READ = 0
MEMORY_BYTES = 2**25

# Reads a source until it fails or has given enough, as often as it is told to.
READER = """
import contextlib, itertools, pickle, sys
from breathcam.sensors import open_source
{before}
source, results = open_source({url!r}), []
for step in {between!r}:
    exec(step)
    frames, error = [], None
    try:
        with contextlib.closing(source.read()) as stream:
            frames.extend(itertools.islice(stream, {count}))
    except OSError as failure:
        error = str(failure)
    results.append((frames, error))
pickle.dump(results, sys.stdout.buffer)
"""


class Kernel:
    """A device has `opened(memory)`, `ioctl(request, data)` and perhaps `read(size)`. It fails a
    call by raising OSError."""

    def __init__(self, shim):
        self.folder = Path(tempfile.mkdtemp())  # a socket's path must be short
        self.environment = os.environ | {"LD_PRELOAD": str(shim), "FAKE_DEV": str(self.folder)}
        self._doors = []

    def plug(self, name, device):
        with open(self.folder / f"{name}.memory", "wb") as memory:
            memory.truncate(MEMORY_BYTES)
        door = socket.create_server(str(self.folder / name), family=socket.AF_UNIX)
        self._doors.append(door)
        threading.Thread(target=self._accept, args=(door, name, device), daemon=True).start()
        return device

    def read(self, url, count=None, before="", between=("",), python=sys.executable):
        """The frames and the error of each opening, or of the only one."""
        script = READER.format(url=url, count=count, before=before, between=between)
        output = subprocess.check_output([python, "-c", script], env=self.environment)
        results = pickle.loads(output)
        return results if len(between) > 1 else results[0]

    def close(self):
        for door in self._doors:
            door.shutdown(socket.SHUT_RDWR)
            door.close()
        shutil.rmtree(self.folder)

    def _accept(self, door, name, device):
        with suppress(OSError):
            while True:
                client, _ = door.accept()
                with client, open(self.folder / f"{name}.memory", "r+b", 0) as memory:
                    device.opened(memory)
                    with suppress(ConnectionError):
                        _serve(client, device)


def _serve(client, device):
    while head := client.recv(8, socket.MSG_WAITALL):
        request, size = struct.unpack("II", head)
        try:
            if request == READ:
                data = device.read(size)
            else:
                data = bytearray(client.recv(size, socket.MSG_WAITALL) if size else b"")
                device.ioctl(request, data)
        except OSError as error:
            client.sendall(struct.pack("i", error.errno))
        else:
            client.sendall(bytes(4) + data)
