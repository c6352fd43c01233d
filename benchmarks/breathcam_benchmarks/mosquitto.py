"""A real broker on loopback, for benchmarks and tests."""

import getpass
import os
import shutil
import signal
import socket
import subprocess
import threading
import time
from collections.abc import Callable
from pathlib import Path

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from breathcam.errors import InputError

PATIENCE_S = 120


def find_program() -> str | None:
    return shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}:/usr/sbin")


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def subscribe(port: int, name: str, topic: str, take: Callable[[MQTTMessage], None]) -> Client:
    """Its session outlives a restart of the broker, so that it misses nothing."""
    subscribed = threading.Event()
    client = Client(CallbackAPIVersion.VERSION2, name, clean_session=False)
    client.on_message = lambda _, __, message: take(message)
    client.on_subscribe = lambda *_: subscribed.set()
    client.reconnect_delay_set(1, 1)
    client.connect("127.0.0.1", port)
    client.subscribe(topic, qos=1)
    client.loop_start()
    if not subscribed.wait(PATIENCE_S):
        raise TimeoutError("Mosquitto did not answer")
    return client


class Mosquitto:
    def __init__(self, folder: Path) -> None:
        program = find_program()
        if not program:
            raise InputError("this needs a broker to start; run: sudo apt install mosquitto")
        self._command = [program, "-c", str(folder / "mosquitto.conf")]
        self._folder = folder
        self.process: subprocess.Popen[bytes] | None = None
        self._clients: list[Client] = []
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"

    def start(self, *settings: str) -> "Mosquitto":
        lines = [f"user {getpass.getuser()}", "persistence true", "max_queued_messages 0"]
        lines += [f"persistence_location {self._folder}/", "set_tcp_nodelay true"]
        lines += [f"listener {self.port} 127.0.0.1", *(settings or ["allow_anonymous true"])]
        Path(self._command[-1]).write_text("\n".join(lines) + "\n")
        self.process = subprocess.Popen(self._command, stderr=subprocess.DEVNULL)
        deadline = time.monotonic() + PATIENCE_S
        while not listening(self.port):
            if self.process.poll() is not None or time.monotonic() > deadline:
                raise OSError("Mosquitto did not start")
            time.sleep(0.02)
        return self

    def stop(self) -> None:
        if self.process:
            self.process.terminate()
            self.process.send_signal(signal.SIGCONT)  # in case it was frozen
            self.process.wait()

    def listen(self, topic: str, take: Callable[[MQTTMessage], None]) -> None:
        self._clients.append(subscribe(self.port, f"listener{len(self._clients)}", topic, take))

    def close(self) -> None:
        for client in self._clients:
            client.disconnect()
        self.stop()
