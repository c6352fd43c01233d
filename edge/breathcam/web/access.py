"""Who may see the page, give commands and change settings."""

import hmac
import ipaddress
from enum import IntEnum
from urllib.parse import unquote, urlsplit

from tornado.httputil import parse_cookie

from breathcam.errors import InputError
from breathcam.text.credentials import read_secret
from breathcam.web.http import Request

MIN_TOKEN = 12
SESSION_S = 400 * 86400  # the longest that a browser allows
OPTIONS = {"token_file": "web-token", "view_token_file": "web-view-token"}  # with their credentials


class Right(IntEnum):
    NONE = 0
    VIEW = 1  # and give commands
    CHANGE = 2


class Access:
    def __init__(self, name: str, host: str, port: int, options: dict[str, str]) -> None:
        # Home Assistant's proxy has signed its users in. Then nobody else is answered.
        self._ingress = options.get("ingress")
        self._cookie = f"breathcam-{port}"  # a browser shares a host's cookies among its ports
        self._secure = name.startswith("https")
        # A space at either end cannot be seen, so it is no part of a token.
        self._token, self._view_token = (
            (read_secret(options.get(key), credential) or "").strip()
            for key, credential in OPTIONS.items()
        )
        tokens = list(filter(None, (self._token, self._view_token)))
        if any(len(token) < MIN_TOKEN for token in tokens) or not (
            tokens or self._ingress or is_loopback(host)
        ):
            raise InputError(
                f"{name} shows the picture, so it needs a token of {MIN_TOKEN} characters "
                "or more; add ?token_file=FILE, or bind to 127.0.0.1"
            )
        if tokens and self._token == self._view_token:
            raise InputError(f"{name}: its two tokens are the same; give the view its own")
        self.has_token = bool(tokens) and not self._ingress

    def right(self, request: Request) -> Right:
        if self._ingress:
            return Right.CHANGE if request.peer == self._ingress else Right.NONE
        if not self.has_token:
            # Any site can point its own name at 127.0.0.1, and so read the picture.
            local = is_loopback(urlsplit(f"//{request.headers.get('Host', '')}").hostname)
            return Right.VIEW if local else Right.NONE
        given = [one.strip() for one in offered(request)]
        session = parse_cookie(request.headers.get("Cookie", "")).get(self._cookie, "")
        for token, right in ((self._token, Right.CHANGE), (self._view_token, Right.VIEW)):
            pairs = [(one, token) for one in given] or [(session, _session(token))]
            if token and any(_same(*pair) for pair in pairs):
                return right
        return Right.NONE

    def sign_in(self, right: Right) -> dict[str, str]:
        """The header that keeps a browser signed in until the token changes."""
        session = _session(self._token if right is Right.CHANGE else self._view_token)
        flags = f"Max-Age={SESSION_S}; Path=/; HttpOnly; SameSite=Lax" + "; Secure" * self._secure
        return {"Set-Cookie": f"{self._cookie}={session}; {flags}"} if self.has_token else {}

    def is_foreign(self, request: Request) -> bool:
        """Whether a POST comes from another site, by its Origin header."""
        host = request.headers.get("X-Forwarded-Host" if self._ingress else "Host", "")
        origin = urlsplit(request.headers.get("Origin", f"//{host}")).netloc
        return request.body is not None and origin != host

    def why_read_only(self) -> str:
        if self._token:
            return "this token can change no setting"
        return "saving needs a token; add ?token_file=FILE to the page's output"


def offered(request: Request) -> list[str]:
    """What may be meant as the token, escaped or as it was typed."""
    if header := request.headers.get("Authorization", "").removeprefix("Bearer "):
        return [header, unquote(header)]  # the page escapes it, as a header holds only Latin-1
    typed = f"&{request.raw_query}".partition("&token=")[2]
    forms = request.query.get("token", ""), typed, typed.partition("&")[0]
    return [one for form in forms if form for one in (form, unquote(form))]


def _session(token: str) -> str:
    """A cookie's value. It does not reveal the token, and stays valid through a restart."""
    return hmac.new(token.encode(), b"breathcam session", "sha256").hexdigest()


def _same(one: str, other: str) -> bool:
    return hmac.compare_digest(one.encode(errors="replace"), other.encode())


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False
