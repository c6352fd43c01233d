"""`breathcam doctor --bundle`: what a bug report needs, with no secret and no picture."""

import json
import re
import subprocess
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec

from breathcam import __version__
from breathcam.errors import InputError, reason
from breathcam.outputs import shown
from breathcam.outputs.trace import kept_traces
from breathcam.service import commands
from breathcam.service.config.file import load_config
from breathcam.service.config.overrides import ConfigOverrides
from breathcam.service.config.settings import Config, Values
from breathcam.text.files import replacing
from breathcam.text.names import default_state_dir
from breathcam.text.urls import hide_secrets
from breathcam.tools.doctor import Check

TRACES, JOURNAL_LINES = 5, 5000
JOURNAL = "journalctl", "--unit=breathcam", "--no-pager", "--output=short-iso", "--lines"
URL = re.compile(r'(?i)(?:alert:)?[a-z][a-z0-9+.-]{0,31}://[^\s"\\]+')


def write_bundle(path: Path, config: Path | None, flags: Values, checks: Sequence[Check]) -> None:
    """The config file itself is left out: a comment or a mistyped key in it may hold a secret."""
    cameras: list[Config] = []
    with suppress(InputError):  # the checks say what is wrong with it
        cameras = [ConfigOverrides(camera).config for camera in load_config(config, flags).cameras]
    folders = {Path(camera.state_dir or default_state_dir()) for camera in cameras}
    folders = folders or {default_state_dir()}
    parts = {
        "doctor.json": {"version": __version__, "checks": [check._asdict() for check in checks]},
        "settings.json": [_settings(camera) for camera in cameras],
        "health.json": commands.health(list(folders)),
    }
    with replacing(path) as temporary, zipfile.ZipFile(temporary, "w") as bundle:
        for name, value in parts.items():
            bundle.writestr(name, _without_secrets(json.dumps(value, indent=1)))
        bundle.writestr("journal.txt", _without_secrets(_journal()), zipfile.ZIP_DEFLATED)
        for trace in _latest(folders):
            with suppress(FileNotFoundError):  # the run has just made room
                bundle.write(trace, f"traces/{trace.name}")


def _settings(camera: Config) -> dict[str, Any]:
    hidden = {"source": list(map(_source, camera.source)), "out": list(map(shown, camera.out))}
    return msgspec.to_builtins(camera) | hidden


def _without_secrets(text: str) -> str:
    return URL.sub(lambda url: _source(url[0]), text)


def _source(name: str) -> str:
    """A camera may have its secret anywhere after its address."""
    return re.sub(r"(?s)(://[^/?]*[/?]).+", r"\1***", hide_secrets(name))


def _latest(folders: set[Path]) -> Iterator[Path]:
    for folder in folders:
        yield from kept_traces(folder)[-TRACES:]


def _journal() -> str:
    try:
        line = [*JOURNAL, str(JOURNAL_LINES)]
        done = subprocess.run(line, capture_output=True, text=True, errors="replace", timeout=30)
    except (OSError, subprocess.TimeoutExpired) as error:
        return f"The journal could not be read: {reason(error)}\n"
    return done.stdout + done.stderr
