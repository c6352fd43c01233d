"""Readings from any source, for Python programs."""

import os
from collections.abc import Generator
from contextlib import closing
from dataclasses import fields
from typing import Any

from breathcam.monitor.hosted import HostedMonitor
from breathcam.reading import Reading
from breathcam.sensors.feed import Feed
from breathcam.sensors.source import Hints


def readings(
    *sources: str | os.PathLike[str],
    seconds: float | None = None,
    speed: float | None = None,
    **options: Any,
) -> Generator[Reading, None, None]:
    """What `breathcam run` reports for these sources. `options` are those of Monitor, and
    `camera_ca`."""
    given = {field.name for field in fields(Hints)} & options.keys()
    hints = Hints(**{name: options.pop(name) for name in given})
    feed = Feed([os.fspath(source) for source in sources] or ["auto"], seconds, speed, hints)
    yield from watch(feed, **options)


def watch(feed: Feed, **options: Any) -> Generator[Reading, None, None]:
    monitor = HostedMonitor(live=feed.live, **options)
    with monitor, closing(feed.events(monitor.needs_colour)) as events:
        for event in events:
            yield from monitor.advance(event)
