"""What the card image does as root at each boot, so that a unit needs no SSH."""

import os
import secrets
import socket
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote

from breathcam.defaults import PAGE_PORTS
from breathcam.errors import InputError, reason
from breathcam.outputs import is_page
from breathcam.service.config.file import FILE_OPTION, FOLDERS, MAX_BYTES, find_configs, read_values
from breathcam.service.config.settings import Config, make_config
from breathcam.text import credentials
from breathcam.text.files import read_text, write_bytes, write_secret
from breathcam.text.names import STATE
from breathcam.text.network import addresses
from breathcam.text.urls import Address, split_address
from breathcam.tools import card_network as network
from breathcam.web import tls

*BOOT, ETC = FOLDERS
TOKEN, OWN_TOKEN = f"{ETC}/web-token", f"{ETC}/first-token"  # the second is a copy, if we made it
NOTE, WIFI_NOTE = "breathcam-page.txt", "wifi-problem.txt"
WIFI = "wifi", "wifi.txt"


def take_secrets(root: Path) -> Iterator[str]:
    """Yields a line for each thing done. With no config and no token, it makes a token."""
    named = _named_files(root)
    for path in sorted(_boot(root).iterdir()):
        name = path.name.lower().removesuffix(".txt")  # Notepad adds that unseen
        if name in credentials.NAMES and path.name.lower() not in named:
            try:
                if text := read_text(path, MAX_BYTES).strip("\n"):
                    write_secret(root / ETC / name, f"{text}\n".encode())
                    _wipe(path)
                    yield f"moved {path} to /{ETC}/{name}"
            except (InputError, OSError) as error:
                yield f"could not move {path}: {reason(error)}"
    configured = any(path.parent != root / ETC for path in find_configs(root))
    if not (configured or _text(root / TOKEN)):
        token = "-".join(secrets.token_hex(2) for _ in range(5))
        for name in (OWN_TOKEN, TOKEN):
            write_secret(root / name, f"{token}\n".encode())
        yield "made a token for the page"


def take_wifi(root: Path) -> Iterator[str]:
    for path in (p for p in _boot(root).iterdir() if p.name.lower().removesuffix(".txt") in WIFI):
        try:
            network.join_wifi(root, read_text(path, MAX_BYTES))
            _wipe(path)
            yield f"moved {path} to NetworkManager"
        except (InputError, OSError) as error:
            # With no network, the card is the only place where its owner can read this.
            write_bytes(_boot(root) / WIFI_NOTE, f"{path.name}: {reason(error)}\r\n".encode())
            yield f"could not use {path}: {reason(error)}"
            return
    if (_boot(root) / WIFI_NOTE).exists():
        (_boot(root) / WIFI_NOTE).unlink()


def announce(root: Path) -> Iterator[str]:
    config = _config(root)
    yield from network.name_host(root, config.device)
    network.announce_page(root, _page(config))


def show_address(root: Path, addresses: list[str]) -> Iterator[str]:
    """The token is shown only while it is of our own making."""
    note, token, page = _boot(root) / NOTE, _text(root / TOKEN), _page(_config(root))
    if not page:
        note.unlink(missing_ok=True)
        return
    query = f"?token={token}" if token and token == _text(root / OWN_TOKEN) else ""
    hosts = [f"{socket.gethostname()}.local", *(one for one in addresses if ":" not in one)]
    lines = ["breathcam is not a medical device. Its page is at:"]
    lines += [f"  {page._replace(host=host, path=f'/{query}').url()}" for host in hosts]
    if page.scheme == "https" and (certificate := root / STATE / tls.NAME).exists():
        lines += ["The browser warns of its certificate. Go on if its SHA-256 fingerprint is:"]
        lines += [f"  {tls.fingerprint(certificate)}"]
    yield from lines
    if _text(note) != "\n".join(lines):  # cards wear out
        write_bytes(note, "\r\n".join([*lines, ""]).encode())


def _config(root: Path) -> Config:
    for path in find_configs(root):
        with suppress(InputError):
            return make_config(read_values(path, lambda *_: None), {}, lambda *_: None)
    return Config()


def _page(config: Config) -> Address | None:
    urls = (url for camera in config.cameras for url in camera.outputs if is_page(url))
    page = next(filter(None, map(split_address, urls)), None)
    return page and page._replace(port=page.port or PAGE_PORTS[page.scheme])


def _boot(root: Path) -> Path:
    return next((root / name for name in BOOT if (root / name).is_dir()), root / BOOT[0])


def _named_files(root: Path) -> set[str]:
    """The files that any config names, even one that does not parse or is not in use."""
    lines = []
    for path in (path for name in FOLDERS for path in (root / name).glob("*.[tT][oO][mM][lL]*")):
        lines += [line for line in _text(path).splitlines() if not line.lstrip().startswith("#")]
    for path in find_configs(root):  # which may include files from elsewhere
        with suppress(InputError):
            lines.append(str(read_values(path, lambda *_: None)))
    words = " ".join(lines).replace('"', " ").replace("'", " ").split()
    found = (match[2] for word in words for match in FILE_OPTION.finditer(word))
    return {Path(unquote(name)).name.lower() for name in found}


def _wipe(path: Path) -> None:
    """FAT deletes only a file's name. The copy must be on the disk before this one is gone."""
    os.sync()
    with path.open("r+b") as file:
        file.write(bytes(path.stat().st_size))
        file.flush()
        os.fsync(file.fileno())
    path.unlink()
    os.sync()


def _text(path: Path) -> str:
    with suppress(InputError):
        return read_text(path, MAX_BYTES).strip()
    return ""


def main(job: str) -> int:
    """A step that fails does not keep the others from their work."""
    root, failed = Path("/"), False
    steps = take_secrets(root), take_wifi(root), announce(root)
    for step in steps if job == "secrets" else [show_address(root, addresses())]:
        try:
            for line in step:
                print(line, flush=True)
        except (InputError, OSError) as error:
            print(f"breathcam: {reason(error)}", file=sys.stderr)
            failed = True
    return failed


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
