"""Checks files against the service user's permissions, since root could open any of them."""

import grp
import os
import subprocess
from collections.abc import Iterable, Iterator
from pathlib import Path

from breathcam.text.names import STATE
from breathcam.tools.install import GROUPS

NOBODY = 65534  # like the service's own user, it owns nothing
HIDDEN = ("/home", "/root", "/run/user", "/tmp", "/var/tmp")  # by the sandbox


def barred(files: Iterable[tuple[Path, bool]], root: Path = Path("/")) -> Iterator[str]:
    """A sentence for each file, to be read or written, that it could not use."""
    state = (root / STATE).resolve()
    for path, writes in dict.fromkeys(files):
        real = path.resolve()
        device = real.is_relative_to("/dev")
        if real.is_relative_to(state) or (not real.exists() and (device or not writes)):
            continue  # what is absent has a check of its own
        if writes and not device:
            yield f"the service cannot write {path}; put it in /{STATE}"
        elif not _may(real, "-w" if writes else "-r"):
            yield f"the service may not {'write' if writes else 'read'} {path}; {_remedy(device)}"
        elif any(real.is_relative_to(root / name[1:]) for name in HIDDEN):
            yield f"the service's sandbox hides {path}; move it to /etc/breathcam"


def _remedy(device: bool) -> str:
    if device:
        return "give it to the group video or dialout"
    return "let all read it and its folders, or if it is a secret, use a credential"


def _may(path: Path, test: str) -> bool:
    groups = [group.gr_gid for group in grp.getgrall() if group.gr_name in GROUPS]
    line = ["/bin/sh", "-c", 'test "$@"', "-", test, os.fspath(path)]
    return not subprocess.run(line, user=NOBODY, group=NOBODY, extra_groups=groups).returncode
