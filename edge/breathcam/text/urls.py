"""The URLs that name sources and outputs."""

import difflib
import re
from collections.abc import Collection
from urllib.parse import unquote

from breathcam.errors import InputError


def split_scheme(url: str) -> tuple[str, str]:
    match = re.match(r"([A-Za-z][A-Za-z0-9-]+):(.*)", url, re.DOTALL)
    return (match[1].lower(), match[2]) if match else ("", url)


def split_options(url: str, known: Collection[str]) -> tuple[str, dict[str, str]]:
    """What lies between the scheme and the "?", and the options after it."""
    target, _, query = split_scheme(url)[1].partition("?")
    pairs = (part.partition("=") for part in query.split("&") if part)
    options = {key.lower(): unquote(value) for key, _, value in pairs}
    for key in options.keys() - set(known):
        raise InputError(f"{hide_secrets(url)}: unknown option {key!r}; {suggest(key, known)}")
    return target, options


def number(options: dict[str, str], key: str, default: float, low: float, high: float) -> float:
    try:
        value = float(options.get(key, default))
    except ValueError:
        value = float("nan")
    if not low <= value <= high:
        raise InputError(f"{key} must be a number from {low:g} to {high:g}, not {options[key]!r}")
    return value


def suggest(word: str, known: Collection[str]) -> str:
    nearest = difflib.get_close_matches(word.lower(), known, n=1, cutoff=0.5)
    if nearest:
        return f"did you mean {nearest[0]!r}?"
    return f"use one of: {', '.join(known)}" if known else "it takes none"


def hide_secrets(url: str) -> str:
    """A URL fit for a log. Some cameras take their password in the path or the query."""
    url = re.sub(r"(//[^/:@]*):.*@", r"\1:***@", url)
    return re.sub(
        r"(?i)\b(\w*(?:password|passwd|pwd|pass|token|secret|auth)=)[^&\s]*", r"\1***", url
    )
