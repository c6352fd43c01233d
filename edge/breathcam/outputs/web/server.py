"""The page and what it asks for, /metrics and /healthz."""

import hmac
import ipaddress
import threading
from datetime import date
from functools import cache
from importlib.resources import files
from urllib.parse import unquote, urlsplit

import msgspec

from breathcam.errors import InputError, reason
from breathcam.nights import report
from breathcam.nights.history import NAME
from breathcam.outputs.output import Output, Unit, read_secret
from breathcam.outputs.web.board import TREND_STEP_S, Board
from breathcam.outputs.web.http import TEXT, Request, Response, Server, plain
from breathcam.outputs.web.metrics import metrics
from breathcam.outputs.web.picture import jpeg
from breathcam.reading import Reading, by_urgency
from breathcam.text.urls import hide_secrets, split_options

MIN_TOKEN = 12
HTML = "text/html; charset=utf-8"
PARTS = ("page.css", "alarm.js", "beds.js", "setup.js", "page.js")


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


@cache
def page() -> bytes:
    """In one piece, so that a phone needs the token only once."""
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
        _, options = split_options(url, ("token_file",))
        try:
            parts = urlsplit(url)
            self._address = parts.hostname or "", parts.port or 8080
        except ValueError:
            self._address = "", 0
        if not self._address[0] or parts.username:
            raise InputError(f"{hide_secrets(url)}: write it as http://127.0.0.1:8080")
        super().__init__(f"http://{parts.netloc}", *units)
        self._token = read_secret(options.get("token_file"), "web-token")
        if len(self._token or "") < MIN_TOKEN and (self._token or not is_loopback(parts.hostname)):
            raise InputError(
                f"{self.name} shows the picture, so it needs a token of {MIN_TOKEN} characters "
                "or more; add ?token_file=FILE, or bind to 127.0.0.1"
            )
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
        if refusal := self._refusal(request):
            return refusal
        board = self._boards.get(request.query.get("device") or next(iter(self._boards)))
        try:
            return self._route(request, board) if board else plain(404, "there is no such device")
        except InputError as error:
            return plain(400, str(error))

    def _refusal(self, request: Request) -> Response | None:
        host, saving = request.headers.get("Host", ""), request.body is not None
        if not self._token:
            # Any site can point its own name at 127.0.0.1, and so read the picture.
            if not is_loopback(urlsplit(f"//{host}").hostname):
                return plain(403, "open this page as localhost, or set a token")
            if saving and request.path != "/command":
                return plain(403, "saving needs a token; add ?token_file=FILE to the page's output")
            return _foreign(request)
        # Another site can send a form here, but not with this header.
        given = request.headers.get("Authorization", "").removeprefix("Bearer ")
        given = given or ("" if saving else request.query.get("token", ""))
        forms = given, unquote(given)  # the page escapes it, as a header holds only Latin-1
        if not any(hmac.compare_digest(form.encode(), self._token.encode()) for form in forms):
            return plain(401, "add ?token=... to the address")
        return _foreign(request)

    def _route(self, request: Request, board: Board) -> Response:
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
                trends = {one.unit.device: one.trends() for one in boards}
                return _json({"step_s": TREND_STEP_S, "devices": trends})
            case "/picture", None:
                if unit.frame and any(r.status != "sensor_fault" for r in board.readings()):
                    return 200, "image/jpeg", jpeg(unit.frame)
            case "/settings", None:
                return _json(unit.settings() | {"can_save": bool(self._token and unit.save)})
            case "/settings", bytes(form) if unit.save:
                unit.save(form)
                return _json(unit.settings() | {"can_save": True})
            case "/command", bytes(body) if unit.command:
                command = _command(body)
                unit.command(command.zone, command.name, command.ids)
                return plain(200, "ok")
            case "/nights", None:
                with self._reporting:
                    return _json(report.nights(self._history))
            case "/night", None:
                night = date.fromisoformat(request.query.get("date", ""))
                with self._reporting:
                    found = report.load(self._history, night, unit.device)
                    return 200, HTML, report.page(found).encode()
        return plain(404, "not found")

    def _state(self) -> dict[str, object]:
        boards = self._boards.values()
        return {
            "device": next(iter(self._boards)),
            "zones": [zone for board in boards for zone in board.zones()],
            "alarms": sorted((a for board in boards for a in board.alarms()), key=by_urgency),
            "devices": [
                {"device": b.unit.device, "live": b.fresh, "problems": b.unit.problems()}
                for b in boards
            ],
        }


def _foreign(request: Request) -> Response | None:
    """A browser names the site from which a POST comes."""
    host = request.headers.get("Host", "")
    origin = urlsplit(request.headers.get("Origin", f"//{host}")).netloc
    if request.body is not None and origin != host:
        return plain(403, "only this unit's own page may save or give commands")
    return None


def _command(body: bytes) -> Command:
    try:
        return msgspec.json.decode(body, type=Command)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise InputError('send JSON such as {"zone": "main", "name": "acknowledge"}') from error


def _json(value: object) -> Response:
    return 200, "application/json", msgspec.json.encode(value)


output = Web
