"""Small JSON files in the state folder, each with the version of its format."""

import json
import os
from pathlib import Path
from typing import Any

from breathcam.errors import InputError, reason
from breathcam.text.files import read_bytes, read_text, write_secret

FORMAT = 1
MAX_BYTES = 2**20


def recall(path: Path) -> dict[str, Any]:
    """Empty if nothing has been stored."""
    try:
        stored = (
            json.loads(read_text(path, MAX_BYTES)) if os.path.exists(path) else {"format": FORMAT}
        )
        if stored.pop("format") > FORMAT:
            raise InputError(f"{path} is from a newer breathcam; upgrade, or move it away")
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{path} cannot be used ({reason(error)}); move it away") from error
    return stored


def store(path: Path, values: dict[str, Any]) -> None:
    """Writes a file that only its owner can read. An unchanged one is left alone, to spare the
    card."""
    data = json.dumps({"format": FORMAT} | values, indent=1).encode()
    if not (os.path.isfile(path) and read_bytes(path, MAX_BYTES) == data):
        write_secret(path, data)
