"""What waits for the broker: this output's own spool, and those that an earlier address left."""

import json
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from breathcam.errors import InputError
from breathcam.outputs.mqtt.spool import Row, Spool, is_in_use
from breathcam.text.database import FLUSH_S

FIRST_FLUSH_S = 2.0
UNLIMITED = 2**62


class Backlog:
    """Sent in batches, each of which is removed once all of it is acknowledged."""

    def __init__(self, path: Path, limit: int) -> None:
        self.spool = Spool(path, limit)
        self._earlier: list[Spool] = []
        self._batch: set[int] = set()
        self._sent: tuple[Spool, int] | None = None  # and the mark up to which
        self._flushed_at, self._flush_s = time.monotonic(), FIRST_FLUSH_S

    def __len__(self) -> int:
        return len(self.spool) + sum(map(len, self._earlier))

    def adopt(self, device: str | None) -> None:
        """Takes over this device's spools for other brokers. Another device's are only reported,
        since on our topics their readings would pass for this bed's."""
        own = self.spool.path
        for path in sorted(own.parent.glob(f"{own.name.partition('-')[0]}-*.sqlite")):
            if path == own or is_in_use(path):
                continue
            with suppress(InputError):  # of a newer format
                spool = Spool(path, UNLIMITED)
                if (owner := _device_of(spool)) and owner == device:
                    self._earlier.append(spool)
                    continue
                if owner:
                    self.spool.faults.note(
                        f"{path} holds {len(spool)} messages of {owner} that were never "
                        "delivered; run once with its device id and broker, or delete the file."
                    )
                spool.close()

    def send(self, publish: Callable[[Row], int], count: int) -> None:
        spool = next((spool for spool in (*self._earlier, self.spool) if spool), None)
        if spool and not self._sent:
            rows, mark = spool.peek(count)
            self._sent, self._batch = (spool, mark), set(map(publish, rows))

    def settle(self, acknowledged: set[int]) -> None:
        self._batch -= acknowledged
        if self._sent and not self._batch:
            (spool, mark), self._sent = self._sent, None
            spool.remove(mark)
            if not spool and spool in self._earlier:
                self._earlier.remove(spool)
                spool.close()
                with suppress(OSError):
                    spool.path.unlink()

    def start_again(self) -> None:
        self._batch, self._sent = set(), None

    def flush_if_due(self) -> None:
        now = time.monotonic()
        if not self.spool:
            self._flushed_at, self._flush_s = now, FIRST_FLUSH_S
        elif now - self._flushed_at >= self._flush_s:
            self._flushed_at, self._flush_s = now, FLUSH_S
            self.spool.flush()

    def close(self) -> None:
        for spool in (*self._earlier, self.spool):
            spool.close()


def _device_of(spool: Spool) -> str | None:
    with suppress(LookupError, ValueError, TypeError):
        return str(json.loads(spool.peek(1)[0][0][1])["device"])
    return None
