"""A notification service on loopback, for the real Apprise."""

import json
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl

from tests.helpers import PATIENCE_S, library


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        text = self.rfile.read(int(self.headers["Content-Length"])).decode()
        body = json.loads(text) if text.startswith("{") else dict(parse_qsl(text))
        body["X-Priority"] = self.headers["X-Priority"]
        self.server.tried.append(body)
        answer = self.server.answer(body)
        if answer == "hang":
            self.server.closing.wait(PATIENCE_S)
        elif answer == "trickle":
            with suppress(OSError):
                self.wfile.write(b"HTTP/1.1 200 OK\r\nX: ")
                while not self.server.closing.is_set():
                    self.wfile.write(b"x")
                    time.sleep(0.05)
            self.server.cut.set()
        else:
            self.server.taken += [body] * (answer == 200)
            self.send_response(answer)
            self.end_headers()

    def log_message(self, *_):
        pass


@contextmanager
def serving():
    """Its `answer` gives, for a request's body, a status, "hang" or "trickle"."""
    library("apprise")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.tried, server.taken, server.answer = [], [], lambda _: 200
        server.closing, server.cut = threading.Event(), threading.Event()
        server.address = f"127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield server
        finally:
            server.closing.set()
            server.shutdown()
