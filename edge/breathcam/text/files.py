"""Reading what people typed, and writing so that a power cut leaves no half file."""

import os
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from io import TextIOWrapper
from json import detect_encoding
from pathlib import Path

from breathcam.errors import InputError, reason

PRIVATE, SHARED = 0o600, 0o666
BLOCK = 2**16  # characters
WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # .xlsx, .ods and .numbers; .xls


@contextmanager
def replacing(path: Path, mode: int = PRIVATE) -> Iterator[Path]:
    """Yield a temporary path, which takes the place of `path` once it is whole."""
    temporary = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        temporary.touch(mode)
        yield temporary
        with temporary.open("rb") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {reason(error)}") from error
    finally:
        if os.path.exists(temporary):
            temporary.unlink()


def make_folder(path: Path) -> Path:
    try:
        path.mkdir(0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {path}: {reason(error)}") from error
    return path


def write_bytes(path: Path, data: bytes, mode: int = SHARED) -> None:
    """By default for a model or a setting, which the service's own user must be able to read."""
    with replacing(path, mode) as temporary:
        temporary.write_bytes(data)


def write_secret(path: Path, data: bytes) -> None:
    make_folder(path.parent)
    write_bytes(path, data, PRIVATE)


def private(name: str, flags: int) -> int:
    """An opener for a file that is its owner's alone."""
    return os.open(name, flags, PRIVATE)


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {reason(error)}") from error
    if len(data) > limit:
        raise _too_large(path, limit)
    return data


def starts_with(path: Path, mark: bytes) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(len(mark)) == mark
    except OSError as error:
        raise InputError(f"cannot read {path}: {reason(error)}") from error


def read_text(path: Path, limit: int) -> str:
    return decode(read_bytes(path, limit))


def decode(data: bytes) -> str:
    """Text in any Unicode encoding, with plain line ends.

    A code page is not guessed, since a wrong guess would change a password or a path unnoticed.
    Its bytes become U+FFFD: harmless in a comment, and for the caller to refuse in a value.
    """
    text = data.decode(detect_encoding(data), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\0\x1a")


def read_lines(path: Path, limit: int) -> Generator[list[str], None, None]:
    """The same text as lines, a block at a time, for a file too large to hold several times."""
    try:
        if path.is_char_device():
            raise InputError(f"{path} is a device; give a file")
        if path.stat().st_size > limit:
            raise _too_large(path, limit)
        with (
            path.open("rb") as file,
            TextIOWrapper(file, detect_encoding(file.peek(4)), "replace") as text,
        ):
            if file.peek(4).startswith(WORKBOOKS):
                raise InputError(f"{path} is a spreadsheet's own file; save it as CSV")
            while block := text.read(BLOCK) + text.readline(BLOCK):
                if file.tell() > limit:  # a pipe has no size
                    raise _too_large(path, limit)
                yield block.lstrip("\ufeff").rstrip("\0\x1a").removesuffix("\n").split("\n")
    except OSError as error:
        raise InputError(f"cannot read {path}: {reason(error)}") from error


def _too_large(path: Path, limit: int) -> InputError:
    return InputError(f"{path} is over the limit of {limit:,} bytes; is it the right file?")
