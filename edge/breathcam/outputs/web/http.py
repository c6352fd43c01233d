"""A small HTTP server, with a limit on clients and on what they may send."""

import socket
import threading
from collections.abc import Callable
from email.message import Message
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, urlsplit

MAX_CLIENTS = 16
MAX_BODY = 2**14
POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; "
    "connect-src 'self'; img-src data:; frame-ancestors 'none'; form-action 'none'; base-uri 'none'"
)
HEADERS = {
    "Content-Security-Policy": POLICY,
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
TEXT = "text/plain; charset=utf-8"

Response = tuple[int, str, bytes]


class Request(NamedTuple):
    path: str
    query: dict[str, str]
    headers: Message
    body: bytes | None  # None for a GET


def plain(status: int, text: str) -> Response:
    return status, TEXT, f"{text}\n".encode(errors="replace")


class Server(ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True

    def __init__(self, address: tuple[str, int], respond: Callable[[Request], Response]) -> None:
        self.address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        self.respond = respond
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
        self._answer(None)

    def do_POST(self) -> None:
        length = self.headers.get("Content-Length", "0")
        if length.isascii() and length.isdecimal() and len(length) < 9 and int(length) <= MAX_BODY:
            self._answer(self.rfile.read(int(length)))
        else:
            self._send(*plain(413, f"send at most {MAX_BODY} bytes"))

    def log_message(self, *_: Any) -> None:
        """A request line may hold the token."""

    def _answer(self, body: bytes | None) -> None:
        try:
            url = urlsplit(self.path)
            request = Request(url.path, dict(parse_qsl(url.query)), self.headers, body)
            response = self.server.respond(request)
        except ValueError:
            response = plain(400, "bad request")
        self._send(*response)

    def _send(self, status: int, kind: str, body: bytes) -> None:
        self.send_response(status)
        for name, value in (
            {"Content-Type": kind, "Content-Length": str(len(body))} | HEADERS
        ).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)
