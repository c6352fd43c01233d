"""The one error that users are meant to see."""

import importlib
from types import ModuleType


class InputError(ValueError):
    """Bad usage, config, model or file. The message names the cause and the remedy."""


def reason(error: BaseException) -> str:
    """An exception as a few words on one line, without the file name that it may repeat."""
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return " ".join(text.split())


def require(module: str, install: str) -> ModuleType:
    """Import an optional library, or say how to get it."""
    try:
        return importlib.import_module(module)
    except (ImportError, OSError) as error:
        raise InputError(f"cannot load {module} ({reason(error)}); run: {install}") from error


def require_codecs() -> None:
    try:
        importlib.import_module("av")
    except ImportError as error:
        remedy = "install breathcam's full package, or run: pip install av"
        raise InputError(f"video needs PyAV, which the thermal package lacks; {remedy}") from error
