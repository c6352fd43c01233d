"""The page and what it asks for, /metrics and /healthz."""

import logging
import threading
from functools import cache
from importlib.resources import files
from urllib.parse import urlsplit

import msgspec

from breathcam.errors import InputError, reason
from breathcam.nights import report
from breathcam.nights.dates import parse_night
from breathcam.nights.history import NAME
from breathcam.outputs.output import Output, Stale, Unit
from breathcam.outputs.web.access import OPTIONS, Access, Right, is_foreign, offered
from breathcam.outputs.web.board import Board
from breathcam.outputs.web.http import TEXT, Request, Response, Server, plain
from breathcam.outputs.web.metrics import metrics
from breathcam.outputs.web.picture import jpeg
from breathcam.outputs.web.trend import STEP_S
from breathcam.reading import Reading, by_urgency
from breathcam.text.timezones import zone_name
from breathcam.text.urls import hide_secrets, split_options

log = logging.getLogger(__name__)

HTML = "text/html; charset=utf-8"
PARTS = (
    "page.css",
    "unit.js",
    "alarm.js",
    "beds.js",
    "picture.js",
    "setup.js",
    "nights.js",
    "page.js",
)
NO_NIGHT = (
    b'<!doctype html><meta name="viewport" content="width=device-width"><title>breathcam</title>'
    b"<p>No readings of this bed were kept for that night."
)


@cache
def page() -> bytes:
    """In one piece, and with nothing of the unit's in it: so it also asks for a missing token."""
    text = (files(__package__) / "page.html").read_text("utf-8")
    for name in PARTS:
        text = text.replace(f"/* {name} */", (files(__package__) / name).read_text("utf-8"))
    return text.encode()


class Command(msgspec.Struct):
    zone: str
    name: str
    ids: list[str] | None = None  # of the alarms that the person saw


class Web(Output):
    def __init__(self, url: str, *units: Unit) -> None:
        _, options = split_options(url, OPTIONS)
        try:
            parts = urlsplit(url)
            self._address = parts.hostname or "", parts.port or 8080
        except ValueError:
            self._address = "", 0
        if not self._address[0] or parts.username:
            raise InputError(f"{hide_secrets(url)}: write it as http://127.0.0.1:8080")
        super().__init__(f"http://{parts.netloc}", *units)
        self._access = Access(self.name, self._address[0], options)
        self._boards = {unit.device: Board(unit) for unit in units}
        self._history = units[0].state_dir / NAME
        self._reporting = threading.Lock()  # a night takes tens of megabytes

    def _bind(self) -> Server:
        try:
            return Server(self._address, self._respond)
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
        self._boards[reading.device].note(reading, waited_s)

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()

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
            return self._route(request, board, right)
        except InputError as error:
            return plain(409 if isinstance(error, Stale) else 400, str(error))

    def _refusal(self, request: Request, right: Right) -> Response | None:
        if not (right or self._access.has_token):
            return plain(403, "open this page as localhost, or set a token")
        if not right and request.path in ("/", "/night"):
            return 401, HTML, page()
        if not right:
            return plain(
                401, "the token is wrong" if offered(request) else "add ?token=... to the address"
            )
        if is_foreign(request):
            return plain(403, "only this unit's own page may save or give commands")
        if request.body is not None and request.path != "/command" and right < Right.CHANGE:
            return plain(403, self._access.why_read_only())
        return None

    def _route(self, request: Request, board: Board, right: Right) -> Response:
        boards, unit = self._boards.values(), board.unit
        match request.path, request.body:
            case "/", None:
                return 200, HTML, page()
            case "/metrics", None:
                readings = [reading for one in boards for reading in one.readings()]
                text = metrics(readings, {one.unit.device: one.unit.health() for one in boards})
                return 200, f"{TEXT}; version=0.0.4", text.encode()
            case "/state", None:
                return _json(self._state())
            case "/trend", None:
                trends = zip(*(one.trends() for one in boards))
                steps, pauses = (dict(zip(self._boards, part)) for part in trends)
                return _json({"step_s": STEP_S, "devices": steps, "pauses": pauses})
            case "/picture", None:
                if (frame := unit.frame) and any(
                    r.status != "sensor_fault" for r in board.readings()
                ):
                    return 200, "image/jpeg", jpeg(frame)
            case "/settings", None:
                return self._settings(unit, right)
            case "/settings", bytes(form) if unit.save:
                unit.save(form)
                return self._settings(unit, right)
            case "/command", bytes(body) if unit.command:
                command = _command(body)
                unit.command(command.zone, command.name, command.ids)
                return plain(200, "ok")
            case "/nights" | "/glance" | "/night", None:
                with self._reporting:
                    return self._past(request, unit)
        return plain(404, "not found")

    def _settings(self, unit: Unit, right: Right) -> Response:
        can_save = bool(right is Right.CHANGE and unit.save)
        why_not = None if can_save else self._access.why_read_only()
        clock = {"timezone_in_use": zone_name()}
        return _json({**unit.settings, "can_save": can_save, "read_only": why_not, **clock})

    def _past(self, request: Request, unit: Unit) -> Response:
        """The unit's paths are for its log, and not for whoever looks at the page."""
        night = parse_night(day) if (day := request.query.get("date")) else None
        try:
            if request.path == "/nights":
                return _json(report.nights(self._history))
            if request.path == "/glance":
                return _json([one._asdict() for one in report.at_a_glance(self._history)])
            if self._history.exists():
                return (
                    200,
                    HTML,
                    report.page(report.load(self._history, night, unit.device)).encode(),
                )
        except report.NoReadings:
            pass
        except InputError as error:
            log.warning("%s", error)
            return plain(503, "the history cannot be read now; the unit's log says why")
        return 404, HTML, NO_NIGHT

    def _state(self) -> dict[str, object]:
        boards = self._boards.values()
        return {
            "device": next(iter(self._boards)),
            "zones": [zone for board in boards for zone in board.zones()],
            "alarms": sorted((a for board in boards for a in board.alarms()), key=by_urgency),
            "devices": [
                {
                    "device": board.unit.device,
                    "live": board.fresh,
                    "problems": board.unit.problems(),
                    "broker": board.unit.connection(),
                }
                for board in boards
            ],
        }


def _command(body: bytes) -> Command:
    try:
        return msgspec.json.decode(body, type=Command)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise InputError('send JSON such as {"zone": "main", "name": "acknowledge"}') from error


def _json(value: object) -> Response:
    return 200, "application/json", msgspec.json.encode(value)


output = Web
