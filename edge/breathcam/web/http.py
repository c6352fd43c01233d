"""Tornado's HTTP server in a thread, with limits on clients, on what they send and how slowly."""

import asyncio
import logging
import socket
import ssl
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from http import HTTPStatus
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, urlsplit

from tornado.httpserver import HTTPServer
from tornado.httputil import HTTPHeaders, HTTPMessageDelegate, ResponseStartLine
from tornado.iostream import IOStream

MAX_CLIENTS = 64
REQUEST_S = 10  # for the whole of its headers, and again for its body
MAX_BODY = 2**14
POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; "
    "connect-src 'self'; img-src data:; frame-ancestors 'self'; form-action 'none'; base-uri 'none'"
)
HEADERS = {
    "Content-Security-Policy": POLICY,
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
TEXT = "text/plain; charset=utf-8"


class Request(NamedTuple):
    path: str
    query: dict[str, str]
    raw_query: str
    headers: HTTPHeaders
    body: bytes | None  # None for a GET
    peer: str


class Response(NamedTuple):
    status: int
    kind: str
    body: bytes
    headers: Mapping[str, str] = {}


def plain(status: int, text: str) -> Response:
    return Response(status, TEXT, f"{text}\n".encode(errors="replace"))


def listen(host: str, port: int) -> socket.socket:
    return socket.create_server(
        (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
    )


class Server:
    """`respond` runs in a pool of threads, so it may block."""

    def __init__(
        self,
        listener: socket.socket,
        respond: Callable[[Request], Response],
        tls: ssl.SSLContext | None,
    ) -> None:
        for name in ("general", "application"):  # they quote requests, which may hold the token
            logging.getLogger(f"tornado.{name}").disabled = True
        listener.setblocking(False)
        self._loop, self._stop = asyncio.new_event_loop(), asyncio.Event()
        serving = self._serve(listener, respond, tls)
        self._thread = threading.Thread(
            target=self._loop.run_until_complete, args=[serving], name="web", daemon=True
        )
        self._thread.start()

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._stop.set)
        self._thread.join()
        self._loop.close()

    async def _serve(
        self,
        listener: socket.socket,
        respond: Callable[[Request], Response],
        tls: ssl.SSLContext | None,
    ) -> None:
        server = _Connections(
            respond,
            ssl_options=tls,
            idle_connection_timeout=REQUEST_S,
            body_timeout=REQUEST_S,
            max_body_size=MAX_BODY,
        )
        server.respond, server.streams, server.pool = respond, {}, ThreadPoolExecutor(MAX_CLIENTS)
        server.add_socket(listener)
        await self._stop.wait()
        server.stop()
        await server.close_all_connections()
        server.pool.shutdown(wait=False)


class _Connections(HTTPServer):
    """When it is full, the client that has gone longest without a request makes room."""

    respond: Callable[[Request], Response]
    pool: ThreadPoolExecutor
    streams: dict[IOStream, None]  # in that order

    def handle_stream(self, stream: IOStream, address: Any) -> None:
        self.streams = {one: None for one in (*self.streams, stream) if not one.closed()}
        if len(self.streams) > MAX_CLIENTS:
            next(iter(self.streams)).close()
        super().handle_stream(stream, address)

    def start_request(self, _: object, connection: Any) -> HTTPMessageDelegate:
        return _Exchange(self, connection)


class _Exchange(HTTPMessageDelegate):
    def __init__(self, server: _Connections, connection: Any) -> None:
        self._server, self._connection, self._body = server, connection, b""

    def headers_received(self, line: Any, headers: HTTPHeaders) -> None:
        self._line, self._headers = line, headers
        with suppress(ValueError):  # Tornado refuses it
            if int(headers.get("Content-Length", "0")) > MAX_BODY:
                self._send(plain(413, f"send at most {MAX_BODY} bytes"))

    def data_received(self, chunk: bytes) -> None:
        self._body += chunk

    def finish(self) -> None:
        server, stream = self._server, self._connection.stream
        server.streams[stream] = server.streams.pop(stream, None)
        answer = asyncio.get_running_loop().run_in_executor(server.pool, self._answer)
        answer.add_done_callback(lambda done: self._send(done.result()))

    def _answer(self) -> Response:
        if self._line.method not in ("GET", "POST"):
            return plain(405, "use GET or POST")
        body, peer = (
            self._body if self._line.method == "POST" else None,
            self._connection.context.remote_ip,
        )
        try:
            url = urlsplit(self._line.path)
            return self._server.respond(
                Request(url.path, dict(parse_qsl(url.query)), url.query, self._headers, body, peer)
            )
        except ValueError:
            return plain(400, "bad request")
        except Exception as error:
            logging.getLogger(__name__).warning("the page failed with %s", type(error).__name__)
            return plain(500, "the unit failed to answer")

    def _send(self, response: Response) -> None:
        status, kind, body, own = response
        headers = HTTPHeaders(
            {"Content-Type": kind, "Content-Length": str(len(body)), **HEADERS, **own}
        )
        line = ResponseStartLine("HTTP/1.1", status, HTTPStatus(status).phrase)
        self._connection.write_headers(line, headers, b"" if self._line.method == "HEAD" else body)
        self._connection.finish()
