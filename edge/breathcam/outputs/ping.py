"""`ping:URL` asks for an address each minute, for a service that tells when a unit is dead."""

import math
import time
from http.client import HTTPException
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import urlopen

from breathcam.errors import InputError, reason
from breathcam.outputs.output import Output
from breathcam.outputs.unit import Unit
from breathcam.reading import Reading
from breathcam.text.files import read_text
from breathcam.text.urls import split_address, split_options, split_scheme

EVERY_S = 60
TIMEOUT_S = 10
CLOSEST_S = 0.5  # by the wall clock, for a file that is read at speed


class Ping(Output):
    def __init__(self, given: str, *units: Unit) -> None:
        super().__init__("ping", *units)
        self._url = split_scheme(given)[1].strip()
        if self._url.startswith("?"):
            path = split_options(given, ("url_file",))[1].get("url_file")
            self._url = read_text(Path(path), 4096).strip() if path else ""
        address = split_address(self._url)
        if not address or address.scheme not in ("http", "https") or address.user is not None:
            raise InputError("write it as ping:https://host/path, or as ping:?url_file=FILE")
        # For each camera: its seconds of readings since the last ping. The first goes at once.
        self._read_s = dict.fromkeys(self.units, EVERY_S - 1)
        self._pinged_at = -math.inf

    def probe(self) -> str:
        return "the address is sound; it is not tried, since that would say that the unit runs"

    def write(self, reading: Reading, waited_s: float) -> None:
        unit = self.units[reading.device]
        self._read_s[reading.device] += reading.zone in unit.zones[:1]
        due = min(self._read_s.values()) >= EVERY_S and not unit.is_stale(waited_s)
        if due and time.monotonic() - self._pinged_at >= CLOSEST_S:
            self._read_s, self._pinged_at = dict.fromkeys(self.units, 0), time.monotonic()
            self._ping()

    def _ping(self) -> None:
        """The address is a secret, and some errors quote it."""
        try:
            urlopen(self._url, timeout=TIMEOUT_S).close()
            self.faults.clear()
        except HTTPError as error:
            self.faults.report(f"the service answers with HTTP {error.code}; check the address")
        except OSError as error:
            self.faults.report(f"it cannot be reached ({reason(getattr(error, 'reason', error))})")
        except (HTTPException, ValueError):
            self.faults.report("it does not answer in HTTP; check the address")


output = Ping
