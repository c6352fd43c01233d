"""The page and what it asks for, /metrics and /healthz."""

import logging
import socket
import ssl
import threading
from functools import cache
from importlib.resources import files
from typing import Literal, TypeVar
from urllib.parse import urlsplit

import msgspec

from breathcam.defaults import PAGE_PORTS
from breathcam.errors import InputError, reason
from breathcam.outputs.output import Output
from breathcam.outputs.unit import Change, Command, ShowPicture, Stale, Unit
from breathcam.reading import Reading, by_urgency
from breathcam.text.timezones import zone_name
from breathcam.text.urls import hide_secrets, split_options, split_scheme
from breathcam.web import tls
from breathcam.web.access import OPTIONS, Access, Right, offered
from breathcam.web.board import Board
from breathcam.web.http import TEXT, Request, Response, Server, listen, plain
from breathcam.web.metrics import metrics
from breathcam.web.nights import report
from breathcam.web.nights.dates import parse_night
from breathcam.web.nights.history import NAME
from breathcam.web.picture import jpeg
from breathcam.web.recipients import new_topic, send_test
from breathcam.web.trend import STEP_S

log = logging.getLogger(__name__)

T = TypeVar("T")

HTML = "text/html; charset=utf-8"
PARTS = (
    "page.css",
    "unit.js",
    "alarm.js",
    "beds.js",
    "picture.js",
    "form.js",
    "setup.js",
    "recipients.js",
    "nights.js",
    "page.js",
)
TLS_OPTIONS = {"http": (), "https": ("cert", "key")}
# A printed page has its address in the footer.
HIDE_TOKEN = b"""<script>const query = new URLSearchParams(location.search);
const kept = [...query].filter(([key]) => key === "date" || key === "device");
history.replaceState(null, "", `?${new URLSearchParams(kept)}`);</script>"""
NO_NIGHT = (
    b'<!doctype html><meta name="viewport" content="width=device-width"><title>breathcam</title>'
    b"<p>No readings of this bed were kept for that night."
)


@cache
def page() -> bytes:
    """The page as one file. It holds none of the unit's data, so it can be served to ask for the
    token."""
    text = (files(__package__) / "page.html").read_text("utf-8")
    for name in PARTS:
        text = text.replace(f"/* {name} */", (files(__package__) / name).read_text("utf-8"))
    return text.encode()


class AlertTest(msgspec.Struct):
    id: str
    level: Literal["high", "urgent"]


class Web(Output):
    def __init__(self, url: str, *units: Unit) -> None:
        scheme = split_scheme(url)[0]
        _, self._options = split_options(url, [*OPTIONS, "ingress", *TLS_OPTIONS[scheme]])
        try:
            parts = urlsplit(url)
            self._address = parts.hostname or "", parts.port or PAGE_PORTS[scheme]
        except ValueError:
            self._address = "", 0
        if not self._address[0] or parts.username:
            raise InputError(
                f"{hide_secrets(url)}: write it as {scheme}://127.0.0.1:{PAGE_PORTS[scheme]}"
            )
        super().__init__(f"{scheme}://{parts.netloc}", *units)
        self._access = Access(self.name, *self._address, self._options)
        self._boards = {unit.device: Board(unit) for unit in units}
        self._history = units[0].state_dir / NAME
        self._reporting = threading.Lock()  # a night takes tens of megabytes

    def _listen(self) -> socket.socket:
        try:
            return listen(*self._address)
        except (OSError, UnicodeError, TypeError) as error:
            raise InputError(
                f"cannot serve {self.name}: {reason(error)}; choose another address or port"
            ) from error

    def _tls(self) -> ssl.SSLContext | None:
        files = map(self._options.get, TLS_OPTIONS["https"])
        return tls.context(self._history.parent, *files) if self.name.startswith("https") else None

    def probe(self) -> str:
        if "cert" in self._options:  # its own is left for the service to make, as its own user
            self._tls()
        self._listen().close()
        return "the port is free"

    def open(self) -> None:
        context = self._tls()
        self._server = Server(self._listen(), self._respond, context)

    def write(self, reading: Reading, waited_s: float) -> None:
        self._boards[reading.device].note(reading, waited_s)

    def close(self) -> None:
        self._server.close()

    def _respond(self, request: Request) -> Response:
        if request.path == "/healthz":
            fresh = all(board.fresh for board in self._boards.values())
            return plain(200, "ok") if fresh else plain(503, "readings have stopped")
        right = self._access.right(request)
        if refusal := self._refusal(request, right):
            return refusal
        board = self._boards.get(request.query.get("device") or next(iter(self._boards)))
        if not board:
            return plain(404, "there is no such device")
        try:
            response = self._route(request, board, right)
        except InputError as error:
            return plain(409 if isinstance(error, Stale) else 400, str(error))
        signs_in = request.path in ("/", "/night", "/login")
        return response._replace(headers=self._access.sign_in(right)) if signs_in else response

    def _refusal(self, request: Request, right: Right) -> Response | None:
        if not (right or self._access.has_token):
            return plain(403, "open this page as localhost, or set a token")
        if not right and request.path in ("/", "/night"):
            return Response(401, HTML, page())
        if not right:
            return plain(
                401, "the token is wrong" if offered(request) else "add ?token=... to the address"
            )
        if self._access.is_foreign(request):
            return plain(403, "only this unit's own page may save or give commands")
        if request.body is not None and request.path != "/command" and right < Right.CHANGE:
            return plain(403, self._access.why_read_only())
        return None

    def _route(self, request: Request, board: Board, right: Right) -> Response:
        boards, unit = self._boards.values(), board.unit
        match request.path, request.body:
            case "/", None:
                return Response(200, HTML, page())
            case "/login", None:
                return plain(200, "ok")
            case "/metrics", None:
                readings = [reading for one in boards for reading in one.readings()]
                text = metrics(readings, {one.unit.device: one.unit.health() for one in boards})
                return Response(200, f"{TEXT}; version=0.0.4", text.encode())
            case "/state", None:
                return _json(self._state())
            case "/trend", None:
                trends = zip(*(one.trends() for one in boards))
                steps, pauses = (dict(zip(self._boards, part)) for part in trends)
                return _json({"step_s": STEP_S, "devices": steps, "pauses": pauses})
            case "/picture", None:
                unit.requests.put(ShowPicture())
                works = any(reading.status != "sensor_fault" for reading in board.readings())
                if works and (frame := unit.snapshot.frame):
                    return Response(200, "image/jpeg", jpeg(frame))
            case "/settings", None:
                return self._settings(unit, right)
            case "/settings", bytes(form):
                unit.requests.ask(Change(form))
                return self._settings(unit, right)
            case "/command", bytes(body):
                unit.requests.ask(_decode(body, Command, '{"zone": "main", "name": "acknowledge"}'))
                return plain(200, "ok")
            case "/ntfy-topic", None:
                return _json(new_topic())
            case "/test-alert", bytes(body):
                test = _decode(body, AlertTest, '{"id": "0a1b2c3d", "level": "urgent"}')
                send_test(unit, test.id, test.level)
                return plain(200, "ok")
            case "/nights" | "/glance" | "/night", None:
                with self._reporting:
                    return self._past(request, unit)
        return plain(404, "not found")

    def _settings(self, unit: Unit, right: Right) -> Response:
        can_save = right is Right.CHANGE
        why_not = None if can_save else self._access.why_read_only()
        clock = {"timezone_in_use": zone_name()}
        return _json(
            {**unit.snapshot.settings, "can_save": can_save, "read_only": why_not, **clock}
        )

    def _past(self, request: Request, unit: Unit) -> Response:
        """The unit's paths are for its log, and not for whoever looks at the page."""
        night = parse_night(day) if (day := request.query.get("date")) else None
        try:
            if request.path == "/nights":
                return _json(report.nights(self._history))
            if request.path == "/glance":
                return _json([one._asdict() for one in report.at_a_glance(self._history)])
            if self._history.exists():
                text = report.page(report.load(self._history, night, unit.device))
                return Response(200, HTML, text.encode() + HIDE_TOKEN * ("token" in request.query))
        except report.NoReadings:
            pass
        except InputError as error:
            log.warning("%s", error)
            return plain(503, "the history cannot be read now; the unit's log says why")
        return Response(404, HTML, NO_NIGHT)

    def _state(self) -> dict[str, object]:
        boards = self._boards.values()
        silent_s = dict(one for board in boards for one in board.silences)
        return {
            "device": next(iter(self._boards)),
            "zones": [zone for board in boards for zone in board.zones()],
            "alarms": [
                msgspec.structs.asdict(alarm) | {"silent_s": silent_s.get(alarm.id)}
                for alarm in sorted((a for board in boards for a in board.alarms()), key=by_urgency)
            ],
            "devices": [board.device() for board in boards],
        }


def _decode(body: bytes, kind: type[T], example: str) -> T:
    try:
        return msgspec.json.decode(body, type=kind)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise InputError(f"send JSON such as {example}") from error


def _json(value: object) -> Response:
    return Response(200, "application/json", msgspec.json.encode(value))


output = Web
