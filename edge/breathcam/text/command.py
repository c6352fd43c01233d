"""What all four commands share: one-line errors, exit codes and the log."""

import argparse
import ctypes
import logging
import os
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from breathcam import __version__
from breathcam.errors import InputError, reason
from breathcam.text.tables import printable
from breathcam.text.urls import hide_secrets

M_ARENA_MAX = -8


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        what, colon, words = message.partition(": ")
        raise InputError(f"{what}{colon}{hide_secrets(words)}; see {self.prog} --help")


def file_ending_in(*suffixes: str) -> Callable[[str], Path]:
    """For a file that will be written, so that a slip does not replace a recording."""

    def check(text: str) -> Path:
        if Path(text).suffix.lower() not in suffixes:
            raise argparse.ArgumentTypeError(f"it must end in {suffixes[0]}")
        return Path(text)

    return check


def tune_process() -> None:
    """Call this before numpy and OpenCV are imported."""
    # Once so large a block was freed, glibc keeps freed memory. Else it gives each second's
    # arrays back to the kernel, and faulting them in again takes a quarter of the time.
    bytes(8 * 2**20)
    with suppress(OSError, AttributeError, TypeError):  # else each camera's thread keeps its own
        ctypes.CDLL(None).mallopt(M_ARENA_MAX, 1)
    # Small matrices gain nothing from more threads, which spin while they wait.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("OPENCV_FOR_THREADS_NUM", "1")


class Commands:
    def __init__(self, name: str, description: str) -> None:
        self._parser = Parser(prog=name, description=description)
        self._parser.add_argument("--version", action="version", version=__version__)
        self._commands = self._parser.add_subparsers(required=True, metavar="COMMAND")

    def add(self, name: str, job: Callable[[argparse.Namespace], int | None], text: str) -> Parser:
        parser = self._commands.add_parser(name, help=text, description=text)
        parser.set_defaults(job=job)
        return parser

    def run(self, argv: Sequence[str] | None) -> int:
        name = self._parser.prog
        argv = list(sys.argv[1:] if argv is None else argv)
        tune_process()
        os.environ.setdefault("OPENCV_LOG_LEVEL", "SILENT")
        log = logging.getLogger("breathcam")
        log.setLevel(logging.INFO)
        log.handlers, log.propagate = [_Stderr(name)], False
        before = signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            parser = self._commands.choices.get(argv[0]) if argv else None
            if parser:  # so that sources may stand on either side of the flags
                arguments = parser.parse_intermixed_args(argv[1:])
            else:
                arguments = self._parser.parse_args(argv)
            return arguments.job(arguments) or 0
        except InputError as error:
            log.error("%s", error)
            return 2
        except (KeyboardInterrupt, BrokenPipeError):
            return 0
        except Exception as error:
            if os.environ.get("BREATHCAM_DEBUG"):
                raise
            log.error(
                "%s: %s; set BREATHCAM_DEBUG=1 to see where", type(error).__name__, reason(error)
            )
            return 1
        finally:
            signal.signal(signal.SIGTERM, before)
            log.handlers, log.propagate = [], True


class _Stderr(logging.Handler):
    """Looks up sys.stderr each time, since the live view replaces it."""

    def __init__(self, command: str) -> None:
        super().__init__()
        self._command = command

    def emit(self, record: logging.LogRecord) -> None:
        level = "warning: " if record.levelno == logging.WARNING else ""
        text = printable(record.getMessage())
        with suppress(OSError):
            print(f"{self._command}: {level}{text}", file=sys.stderr, flush=True)
