"""What the card image does as root at each boot, so that a unit needs no SSH."""

import os
import secrets
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote

from breathcam.errors import InputError, reason
from breathcam.service.config.file import FILE_OPTION, FOLDERS, MAX_BYTES, find_configs, read_values
from breathcam.text import credentials
from breathcam.text.files import read_text, write_bytes, write_secret

*BOOT, ETC = FOLDERS
TOKEN, OWN_TOKEN = f"{ETC}/web-token", f"{ETC}/first-token"  # the second is a copy, if we made it
NOTE = "breathcam-page.txt"
PORT = 8080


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


def show_address(root: Path, addresses: list[str]) -> Iterator[str]:
    """While the token is of our own making. The owner's own is never shown."""
    note, token = _boot(root) / NOTE, _text(root / TOKEN)
    if not token or token != _text(root / OWN_TOKEN):
        note.unlink(missing_ok=True)
        return
    hosts = [f"{socket.gethostname()}.local", *(one for one in addresses if ":" not in one)]
    lines = ["breathcam is not a medical device. Until a config says otherwise, its page is at:"]
    lines += [f"  http://{host}:{PORT}/?token={token}" for host in hosts]
    yield from lines
    if _text(note) != "\n".join(lines):  # cards wear out
        write_bytes(note, "\r\n".join([*lines, ""]).encode())


def _boot(root: Path) -> Path:
    return next((root / name for name in BOOT if (root / name).is_dir()), root / BOOT[0])


def _named_files(root: Path) -> set[str]:
    """By any config, even one that does not parse today or is not in use."""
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


def main(job: str) -> str | None:
    try:
        if job == "secrets":
            lines = take_secrets(Path("/"))
        else:
            lines = show_address(Path("/"), subprocess.getoutput("hostname -I 2>&-").split())
        for line in lines:
            print(line, flush=True)
    except (InputError, OSError) as error:
        return f"breathcam: {reason(error)}"
    return None


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
