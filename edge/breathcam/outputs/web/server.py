"""The aiming page, /metrics and /healthz."""

import hmac
import ipaddress
import socket
import threading
import time
from collections import deque
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from socketserver import ThreadingTCPServer
from typing import Any
from urllib.parse import parse_qs, urlsplit

import cv2
import msgspec
import numpy as np

from breathcam.errors import InputError, reason
from breathcam.frame import Frame
from breathcam.outputs.output import STALE_S, Output, Unit, explain, read_secret
from breathcam.outputs.web.metrics import metrics
from breathcam.reading import Reading
from breathcam.text.urls import hide_secrets, split_options

MAX_CLIENTS = 16
MIN_TOKEN = 12
PICTURE_WIDTH = 640
POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; "
    "connect-src 'self'; img-src data:; frame-ancestors 'none'"
)
TEXT = "text/plain; charset=utf-8"

Response = tuple[int, str, bytes]


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


def jpeg(frame: Frame) -> bytes:
    image = frame.image
    if frame.sensor != "rgb":
        low, high = np.percentile(image[image > 0], (1, 99)) if image.any() else (0, 1)
        grey = np.clip((image - low) * 255 / max(high - low, 1), 0, 255).astype(np.uint8)
        image = cv2.applyColorMap(grey, cv2.COLORMAP_INFERNO)
    elif image.ndim == 3:
        image = cv2.cvtColor(image, cv2.COLOR_RGB2BGR)
    scale = PICTURE_WIDTH / max(image.shape[:2])
    size = max(1, round(image.shape[1] * scale)), max(1, round(image.shape[0] * scale))
    return cv2.imencode(".jpg", cv2.resize(image, size))[1].tobytes()


class Web(Output):
    def __init__(self, url: str, unit: Unit) -> None:
        _, options = split_options(url, ("token_file",))
        try:
            parts = urlsplit(url)
            self._address = parts.hostname or "", parts.port or 8080
        except ValueError:
            self._address = "", 0
        if not self._address[0] or parts.username:
            raise InputError(f"{hide_secrets(url)}: write it as http://127.0.0.1:8080")
        self.name, self._unit = f"http://{parts.netloc}", unit
        self._token = read_secret(options.get("token_file"), "web-token")
        if len(self._token or "") < MIN_TOKEN and (self._token or not is_loopback(parts.hostname)):
            raise InputError(
                f"{self.name} shows the picture, so it needs a token of {MIN_TOKEN} characters "
                "or more; add ?token_file=FILE, or bind to 127.0.0.1"
            )
        self._latest: dict[str, Reading] = {}
        self._waves: dict[str, deque[float | None]] = {z: deque(maxlen=128) for z in unit.zones}
        self._read_at = time.monotonic()

    def _bind(self) -> "Server":
        try:
            return Server(self._address, self)
        except (OSError, UnicodeError) as error:
            raise InputError(
                f"cannot serve {self.name}: {reason(error)}; choose another address or port"
            ) from error

    def probe(self) -> str:
        self._bind().server_close()
        return "the port is free"

    def open(self) -> None:
        self._server = self._bind()
        threading.Thread(target=self._server.serve_forever, name="web", daemon=True).start()

    def write(self, reading: Reading, waited_s: float) -> None:
        self._waves[reading.zone].extend(reading.waveform or [None] * 4)
        self._latest = self._latest | {reading.zone: reading}  # replaced whole, for its readers
        self._read_at = time.monotonic() - waited_s

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()

    def respond(self, target: str, host: str, bearer: str) -> Response:
        url = urlsplit(target)
        fresh = time.monotonic() - self._read_at < STALE_S
        readings = list(self._latest.values()) if fresh else []
        if url.path == "/healthz":
            return (200, TEXT, b"ok\n") if fresh else (503, TEXT, b"readings have stopped\n")
        if self._token:
            given = bearer.removeprefix("Bearer ") or parse_qs(url.query).get("token", [""])[0]
            if not hmac.compare_digest(given.encode(), self._token.encode()):
                return 401, TEXT, b"add ?token=... to the address\n"
        elif not is_loopback(urlsplit(f"//{host}").hostname):
            # Any site can point its own name at 127.0.0.1, and so read the picture.
            return 403, TEXT, b"open this page as localhost, or set a token\n"

        frame = self._unit.frame
        if url.path == "/":
            return 200, "text/html; charset=utf-8", (files(__package__) / "page.html").read_bytes()
        if url.path == "/metrics":
            return 200, f"{TEXT}; version=0.0.4", metrics(readings, self._unit.health()).encode()
        if url.path == "/state":
            return 200, "application/json", msgspec.json.encode(self._state(readings))
        if url.path == "/picture" and frame and any(r.status != "sensor_fault" for r in readings):
            return 200, "image/jpeg", jpeg(frame)
        return 404, TEXT, b"not found\n"

    def _state(self, readings: list[Reading]) -> dict[str, object]:
        places = self._unit.places
        zones = [
            reading.to_dict()
            | {
                "why": explain(reading),
                "alarms": reading.alarms,
                "wave": list(self._waves[reading.zone]),
                "places": places[reading.zone].tolist() if reading.zone in places else [],
                "box": self._unit.boxes.get(reading.zone),
            }
            for reading in readings
        ]
        return {"device": self._unit.device, "zones": zones}


class Server(ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True

    def __init__(self, address: tuple[str, int], web: Web) -> None:
        self.address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        self.web = web
        self._slots = threading.Semaphore(MAX_CLIENTS)
        super().__init__(address, Handler)

    def verify_request(self, *_: Any) -> bool:
        return self._slots.acquire(blocking=False)

    def process_request_thread(self, *arguments: Any) -> None:
        try:
            super().process_request_thread(*arguments)
        finally:
            self._slots.release()

    def handle_error(self, *_: Any) -> None:
        """A browser that goes away is no news."""


class Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = 5

    def do_GET(self) -> None:
        host, bearer = self.headers.get("Host", ""), self.headers.get("Authorization", "")
        try:
            status, kind, body = self.server.web.respond(self.path, host, bearer)
        except ValueError:
            status, kind, body = 400, TEXT, b"bad request\n"
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Content-Security-Policy", POLICY)
        self.send_header("Cross-Origin-Resource-Policy", "same-origin")
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_: Any) -> None:
        """A request line may hold the token."""


output = Web
