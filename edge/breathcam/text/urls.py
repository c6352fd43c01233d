"""The URLs that name sources and outputs."""

import difflib
import re
from collections.abc import Collection
from typing import NamedTuple
from urllib.parse import quote, unquote

from breathcam.errors import InputError

HOST = re.compile(r"(\[[^\]@]+\]|[^@:/?#\[\]\s]+)(?::(\d{1,5}))?([/?].*)?", re.DOTALL)
SECRET_OPTION = re.compile(
    r"(?i)((?:password|passwd|pass|pas|pwd|psw|pw|token|secret|auth|api_?key|jwt|sig|signature)=)"
    r"[^&]*(?:&[^&=]*(?=&|$))*"
)
# Any part of a camera's path or query may be a key. The page's own options name files.
CAMERA_PATH = re.compile(
    r"(?i)(\b(?:rtsp[sx]?|rtmps?|https?):/*[^/?\s]+[/?])(?!\??\w+_file=)\S.*", re.DOTALL
)
ALERT = re.compile(r"(?is)(\b(?:alerts?|ping)\s*:\s*(?:[a-z0-9]+://)?)\S.*")


class Address(NamedTuple):
    scheme: str
    host: str  # without brackets
    port: int | None
    path: str  # with the query
    user: str | None
    password: str | None

    def url(self, login: bool = False) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        names = (quote(part, "") for part in (self.user, self.password) if part is not None)
        before = f"{':'.join(names)}@" if login and self.user is not None else ""
        return f"{self.scheme}://{before}{host}{f':{self.port}' if self.port else ''}{self.path}"


def split_address(url: str) -> Address | None:
    """People paste a login as it is, with any of @ # / ? in it. So it ends at the first @ after
    which a host can be read."""
    scheme, rest = split_scheme(url)
    starts = [2, *(at + 1 for at, char in enumerate(rest) if char == "@")]
    for start in starts if rest.startswith("//") else ():
        if (found := HOST.fullmatch(rest, start)) and int(found[2] or 0) < 2**16:
            user, colon, password = rest[2 : start - 1].partition(":")
            login = unquote(user) if start > 2 else None, unquote(password) if colon else None
            port = int(found[2]) if found[2] else None
            return Address(scheme, found[1].strip("[]"), port, found[3] or "", *login)
    return None


def split_scheme(url: str) -> tuple[str, str]:
    match = re.match(r"([A-Za-z][A-Za-z0-9-]+):(.*)", url, re.DOTALL)
    return (match[1].lower(), match[2]) if match else ("", url)


def split_options(url: str, known: Collection[str]) -> tuple[str, dict[str, str]]:
    """What lies between the scheme and the "?", and the options after it."""
    target, _, query = split_scheme(url)[1].partition("?")
    pairs = (part.partition("=") for part in query.split("&") if part)
    options = {key.lower(): unquote(value) for key, _, value in pairs}
    for key in options.keys() - set(known):
        shown = hide_secrets(url)
        named = f" {key!r}" if key in shown.lower() else ""  # else it is part of a password
        raise InputError(f"{shown}: unknown option{named}; {suggest(key, known)}")
    return target, options


def number(options: dict[str, str], key: str, default: float, low: float, high: float) -> float:
    try:
        value = float(options.get(key, default))
    except ValueError:
        value = float("nan")
    if not low <= value <= high:
        raise InputError(f"{key} must be a number from {low:g} to {high:g}, not {options[key]!r}")
    return value


def switch(options: dict[str, str], key: str) -> bool:
    word = options.get(key, "0").lower()
    if word not in ("1", "true", "on", "yes", "0", "false", "off", "no"):
        raise InputError(f"{key} must be 1 or 0, not {options[key]!r}")
    return word in ("1", "true", "on", "yes")


def suggest(word: str, known: Collection[str]) -> str:
    nearest = difflib.get_close_matches(word.lower(), known, n=1, cutoff=0.5)
    if nearest:
        return f"did you mean {nearest[0]!r}?"
    return f"use one of: {', '.join(known)}" if known else "it takes none"


def hide_secrets(text: str) -> str:
    """Fit for a log, however the URL in it is mistyped: in doubt, too much is hidden. Some cameras
    take their password in the path or the query."""
    if alert := ALERT.search(text):  # any part of one may be its secret
        return f"{hide_secrets(text[: alert.start()])}{alert[1]}***"
    colon = r"(?i)(:(?!//)|%3a)"
    head, slashes, rest = text.rpartition("://") if "@" not in text else ("", "", text)
    if "@" in text:
        found = re.search(colon, text[: text.rindex("@")])
        rest = f"{text[: found.end()]}***{text[text.rindex('@') :]}" if found else text
    elif slashes:  # what is no port is a password whose @ is missing
        rest = re.sub(r"(?s)^([^/\[:]*:)(?!\d*(?:[/?\s]|$)).*", r"\1***", rest)
    return CAMERA_PATH.sub(r"\1***", SECRET_OPTION.sub(r"\1***", head + slashes + rest))
