"""`breathcam explain`: runs a source through the monitor, and draws why it said what it did."""

import math
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

import msgspec

from breathcam.alarms.settings import AlarmSettings
from breathcam.api import Monitor
from breathcam.errors import InputError, require_codecs
from breathcam.frame import Frame
from breathcam.outputs.output import check_writable
from breathcam.sensors.feed import Feed
from breathcam.service.config.settings import Config
from breathcam.text.files import replacing
from breathcam.text.urls import hide_secrets
from breathcam.tools.explain.moments import moments

# The default for a camera or a simulation, and the limit for any source.
ENDLESS_S, MAX_S = 60, 3600


def explain(config: Config, path: Path) -> None:
    if not find_spec("matplotlib"):
        raise InputError("explain needs matplotlib; run: pip install matplotlib")
    from breathcam.tools.explain.chart import chart

    check_writable(path)
    sources, is_video = config.feed().sources, path.suffix.lower() == ".mp4"
    if any(path.resolve() == Path(name).resolve() for name in config.source):
        raise InputError(f"{path} is the source; choose another --out")
    if is_video and any(source.device or not source.pictures for source in sources):
        raise InputError("only a recording has frames for a video; give --out FILE.png")
    if is_video:
        require_codecs()
    endless = any(source.device or source.endless for source in sources)
    seconds = min(config.seconds or (ENDLESS_S if endless else MAX_S), MAX_S)
    config = msgspec.structs.replace(config, seconds=seconds, speed=math.inf)
    feed = config.feed()
    options = config.monitor_options() | config.values_for(AlarmSettings)
    zones = list(zip(*moments(feed, Monitor(live=feed.live, **options))))
    if not zones:
        raise InputError("the source is under a second long, so there is nothing to explain")
    title = " + ".join(Path(hide_secrets(name)).name[:60] for name in config.source)
    figure = chart(zones, title + " (its first hour)" * (len(zones[0]) == MAX_S))
    with replacing(path) as temporary:
        if is_video:
            from breathcam.tools.explain.video import write_video

            write_video(temporary, figure, zones, _frames(config.feed()))
        else:
            figure.savefig(temporary, format="png", dpi=100)


def _frames(feed: Feed) -> Iterator[Frame]:
    """Of one sensor: the camera, if there is one, since zones refer to its picture."""
    shown = None
    for event in feed.events():
        if isinstance(event, Frame):
            shown = event.sensor if shown is None or event.sensor == "rgb" else shown
            if event.sensor == shown:
                yield event
