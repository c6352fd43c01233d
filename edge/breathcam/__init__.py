"""A contactless breathing monitor. It is not a medical device."""

import importlib
import os
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from breathcam.api import Monitor, readings
    from breathcam.errors import InputError
    from breathcam.frame import Frame
    from breathcam.reading import Reading

__version__ = "0.4.0"
__all__ = ["Frame", "InputError", "Monitor", "Reading", "readings"]

# Else newer releases of onnxruntime report their use to Microsoft. They read this as they load.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

_HOMES = dict(zip(__all__, ("frame", "errors", "api", "reading", "api")))


def __getattr__(name: str) -> object:
    # On first use, so that a command can limit numpy's threads before numpy is loaded.
    if name not in _HOMES:
        raise AttributeError(f"module 'breathcam' has no attribute {name!r}")
    return getattr(importlib.import_module(f"breathcam.{_HOMES[name]}"), name)
