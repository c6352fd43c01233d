"""`--unattended`: what is wrong in the settings is left out and reported, and the rest runs."""

import hashlib
import logging
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path

import msgspec

from breathcam.defaults import APNEA_AFTER_S, NO_RATE_AFTER_S
from breathcam.errors import InputError, reason
from breathcam.features.front_ends import AuxiliaryModels, load_front_end
from breathcam.inference.model import load_model
from breathcam.monitor.tracker import load_tracker
from breathcam.outputs import module_of
from breathcam.sensors import open_source
from breathcam.sensors.calibration import Calibration
from breathcam.sensors.feed import MAX_SOURCES, Feed
from breathcam.sensors.source import Frames, Source
from breathcam.service.config.file import (
    DIGEST,
    FOLDERS,
    INCLUDE,
    find_configs,
    read_values,
    valid_values,
)
from breathcam.service.config.last_good import merge_cameras
from breathcam.service.config.settings import Complain, Config, Values, make_config
from breathcam.text.faults import Faults
from breathcam.text.names import default_device_id, default_state_dir
from breathcam.text.stored import recall, store

log = logging.getLogger(__name__)

ESSENTIAL_KEYS = ("source", "out", "device_id")  # without them, nobody would hear of a problem
LOUD = "MONITORING WITH A DEFAULT"
KEPT = "Until it is mended, each camera keeps its last good settings."
INSTEAD = {
    "apnea_after": f"the alarm for a pause comes after {APNEA_AFTER_S:g} s",
    "no_rate_after": f"the alarm for no rate comes after {NO_RATE_AFTER_S:g} s",
    "rate_high": "no rate is too high",
    "rate_low": "no rate is too low",
    "watch_hours": "the bed should be occupied at all hours",
    "timezone": "the bed should be occupied at all hours, and times are the system's",
    "zones": "that zone is not watched, and with no zone left the whole picture is",
    "ignore": "that part of the picture is watched too",
    "people": "one person is followed",
    "age": "the person is taken for an adult",
    "ventilated": "breathing as steady as a machine gets no rate",
    INCLUDE: "that file's settings have their defaults",
    "config": "there is no earlier config to go back to",
}


class ConfigFaults(Faults):
    """The config's faults, each as a sentence that says what runs in place of the setting."""

    def __init__(self) -> None:
        super().__init__()
        self.keys: dict[str, list[str]] = defaultdict(list)  # each with its problems

    def keep(self, earlier: "ConfigFaults", keys: Iterable[str]) -> None:
        for key in keys:
            for problem in earlier.keys.get(key, ()):
                self.complain(key, problem)

    def complain(self, key: str, problem: str) -> None:
        self.keys[key].append(problem)
        problem = _sentence(problem)
        if key in INSTEAD:
            self.note(f"{LOUD}: {problem} Until it is mended, {INSTEAD[key]}.", urgent=True)
        else:
            self.note(f"{problem} It is left out.")


def load(
    path: Path | None, flags: Values, problems: ConfigFaults, root: Path = Path("/")
) -> Config:
    """With no path and no source, the config is the unit's own."""
    searched = not path and "source" not in flags
    for folder in closed_folders(root) if searched else ():
        problems.note(
            f"{folder} is for root alone, so a breathcam.toml there is not used; "
            "mount it with umask=022."
        )
    paths = [path] if path else list(find_configs(root)) if searched else []
    if not paths:
        return make_config({}, flags, problems.complain)
    name = f"-{hashlib.sha256(os.fsencode(path.absolute())).hexdigest()[:8]}" if path else ""
    memory = Path(flags.get("state_dir") or default_state_dir(), f"last-config{name}.json")
    values, sourceless = _values(paths, memory, flags, problems)
    config = make_config(values, flags, problems.complain)
    if "timezone" in problems.keys:  # the hours may be another country's
        always = (msgspec.structs.replace(one, watch_hours=None) for one in config.camera)
        config = msgspec.structs.replace(config, watch_hours=None, camera=tuple(always))
    cameras = (
        msgspec.structs.replace(camera, source=()) if number in sourceless else camera
        for number, camera in enumerate(config.camera)
    )
    return msgspec.structs.replace(config, camera=tuple(cameras))


def closed_folders(root: Path) -> list[Path]:
    folders = (root / name for name in FOLDERS)
    return [f for f in folders if os.path.isdir(f) and not os.access(f, os.R_OK | os.X_OK)]


def _sentence(problem: str) -> str:
    return problem if problem.endswith(("?", ".")) else f"{problem}."


def _values(
    paths: list[Path], memory: Path, flags: Values, problems: ConfigFaults
) -> tuple[Values, set[int]]:
    """The settings, and the indices of cameras that must not inherit the top level's source."""
    try:
        stored = recall(memory)
        digest = {key: stored.pop(key) for key in stored.keys() & {DIGEST}}
        last = (
            valid_values(stored, memory.parent, problems.complain, lambda _: problems.complain)
            | digest
        )
    except InputError:  # it is written anew below
        last = {}
    for path in paths:
        try:
            return _read(path, last, memory, flags, problems)
        except InputError as error:
            if last:
                problems.note(f"{error}. The last good config is used in its place.")
                return last, set()
            problems.complain("config", str(error))
    return {}, set()


def _read(
    path: Path, last: Values, memory: Path, flags: Values, problems: ConfigFaults
) -> tuple[Values, set[int]]:
    faults = defaultdict[int, list[tuple[str, str]]](list)  # by camera, and 0 for the top level

    def of_camera(number: int) -> Complain:
        return lambda key, problem: faults[number].append((key, problem))

    values = read_values(path, of_camera(0), of_camera)
    lost = {key for key, _ in faults.get(0, ())} | set(problems.keys)
    for problem in (problem for key, problem in faults.get(0, ()) if key == INCLUDE and last):
        raise InputError(problem)  # any setting may have been in that file
    if faults.get(0):  # the digest must not confirm a rollout that was not taken whole
        values.pop(DIGEST, None)
    values = {key: last[key] for key in lost & last.keys() & {*ESSENTIAL_KEYS}} | values
    if not any(map(module_of, values.get("out", Config().out))):
        values["out"] += tuple(filter(module_of, last.get("out", Config().out)))

    unit, last_unit = [
        flags.get("device_id") or v.get("device_id") or default_device_id() for v in (values, last)
    ]
    tables = values.pop("camera", [])
    cameras = merge_cameras(tables, last.get("camera", []), unit, last_unit, faults)
    for number, own in sorted(faults.items()):
        for key, problem in own:
            if number in cameras.known or (key == "camera" and cameras.kept):
                problems.note(f"{_sentence(problem)} {KEPT}")
            else:
                problems.complain(key, problem)
    if cameras.kept and not any(KEPT in sentence for sentence in problems.problems()):
        problems.note(f"{path} has a fault. {KEPT}")
    try:
        store(memory, values | ({"camera": cameras.good} if cameras.good else {}))
    except InputError as error:
        log.warning("%s; a typo in the config could not fall back on this one", error)
    running = cameras.good + cameras.doubtful
    places = range(len(cameras.good), len(running))
    return values | {"camera": running}, {at for at in places if "source" not in running[at]}


def usable(config: Config, complain: Complain) -> Config:
    """The config without any model, tracker or calibration file that does not load."""

    def tried(key: str, load: Callable[[], object]) -> bool:
        try:
            load()
        except Exception as error:  # whatever it is, the rest must run
            complain(key, reason(error))
            return False
        return True

    def front_end(config: Config) -> None:
        aids = AuxiliaryModels.of(config.face_model, config.depth_model)
        load_front_end(load_model(config.model).card.front_end, aids)

    for keys in (("model",), ("face_model", "depth_model")):
        alone = Config(model=config.model) if keys == ("model",) else config
        if any(getattr(config, key) for key in keys) and not tried(
            keys[0], partial(front_end, alone)
        ):
            config = msgspec.structs.replace(config, **dict.fromkeys(keys))
    if config.tracker and not tried("tracker", partial(load_tracker, Path(config.tracker))):
        config = msgspec.structs.replace(config, tracker=None)
    files = [f for f in config.calibration if tried("calibration", partial(Calibration.load, [f]))]
    return msgspec.structs.replace(config, calibration=tuple(files))


def open_feed(config: Config, complain: Complain) -> Feed:
    """With no source left it is a sensor fault. Some other camera might show the wrong bed."""
    sources = list(_sources(config, complain))
    for some in (sources, sources[:1]) if sources else ():
        try:
            return Feed(some, config.seconds, config.speed)
        except InputError as error:
            complain("source", str(error))
    return no_feed(config)


def no_feed(config: Config) -> Feed:
    def read() -> Frames:
        raise OSError("no usable source is configured")

    return Feed([Source(config.device, read, device=True)], config.seconds)


def _sources(config: Config, complain: Complain) -> Iterator[Source]:
    for name in config.sources[: MAX_SOURCES + 1]:
        try:
            yield open_source(name, config.hints())
        except Exception as error:  # vendors' libraries raise anything
            complain("source", reason(error))
