"""The `breathcam` command. Each job imports what it needs, so that `--help` is instant."""

import json
import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from breathcam.defaults import APNEA_AFTER_S, NO_RATE_AFTER_S
from breathcam.errors import InputError, require_codecs
from breathcam.text.command import Commands, Parser, file_ending_in

SOURCES = (
    "a video, .mkv, .npz, .bag, .trace or ECG .csv file, /dev/video0, rtsp://, rtmp://, http://, "
    "picamera:, jetson-csi:, lepton:, lepton-spi:, tc001:, flirone:, realsense:, kinect:, "
    "sim:rgb?rate=18 or auto; two are fused"
)
DEMO = "sim:rgb?rate=20&pause_at=20&pause_for=21"
DEMO_S = 60
NEXT = "Now try your own camera, and open http://127.0.0.1:8080:\n  {} run auto --out - --out http://127.0.0.1:8080"


def main(argv: Sequence[str] | None = None) -> int:
    commands = Commands("breathcam", "A contactless breathing monitor. Not a medical device.")

    parser = commands.add("demo", demo, "watch a simulated sleeper, who stops breathing once")
    parser.add_argument("source", nargs="?", help="another than that sleeper")
    _add_out(parser)
    _add_pacing(parser)

    parser = commands.add("run", run, "measure breathing and report it")
    _add_settings(parser)
    parser.add_argument(
        "--unattended", action="store_true", help="report a bad setting or output, and go on"
    )
    parser.add_argument(
        "--workers",
        type=int,
        metavar="N",
        help="processes for several cameras; default: one a core",
    )

    add = commands.add(
        "command", command, "answer an alarm, or say that a bed is empty"
    ).add_argument
    add("zone", metavar="ZONE", help="main, unless zones are named")
    add("name", metavar="NAME", help="acknowledge, standby or watch")
    add("--device-id", metavar="ID", help="which camera, if several have such a zone")
    add("--config", type=Path, metavar="FILE", help="of the run; default: the unit's own")
    add("--state-dir", type=Path, metavar="DIR", help="of the run")

    add = commands.add(
        "health", health, "how the running monitor is; fails if it is not"
    ).add_argument
    add("--config", type=Path, metavar="FILE", help="of the run; default: the unit's own")
    add("--state-dir", type=Path, metavar="DIR", help="of the run")

    parser = commands.add("record", record, "save frames losslessly, with their capture times")
    parser.add_argument("source", nargs="+", metavar="SOURCE", help=SOURCES)
    parser.add_argument("file", type=Path, metavar="FILE.mkv")
    parser.add_argument("--overwrite", action="store_true", help="replace the file if it exists")
    _add_hints(parser)
    _add_pacing(parser)

    parser = commands.add("explain", explain, "draw why each second got its reading")
    parser.add_argument("source", nargs="+", metavar="SOURCE", help="a recording or a trace")
    parser.add_argument(
        "--out", dest="file", type=file_ending_in(".png", ".mp4"), required=True, metavar="FILE",
        help="why.png, or why.mp4 over a recording's frames",
    )  # fmt: skip
    _add_watching(parser)

    parser = commands.add("doctor", doctor, "check config, sensor, model, back end and outputs")
    _add_settings(parser)
    parser.add_argument("--json", action="store_true", help="print the checks as JSON")
    parser.add_argument(
        "--breathing", type=float, metavar="SECONDS", help="check that a pause would be caught"
    )
    parser.add_argument("--test-alert", action="store_true", help="send one to each alert: output")
    parser.add_argument(
        "--bundle", type=file_ending_in(".zip"), metavar="FILE.zip", help="for a bug report"
    )

    parser = commands.add("report", report, "one night on one page")
    _add_timezone(parser)
    add = parser.add_argument
    add("--config", type=Path, metavar="FILE", help="for its timezone; default: the unit's own")
    add("file", nargs="?", metavar="FILE", help=".jsonl, .csv or a history; default: history:")
    add("--out", type=file_ending_in(".html", ".htm"), metavar="FILE.html", help="the page")
    add("--json", action="store_true", help="print the figures")
    add(
        "--night",
        metavar="YYYY-MM-DD",
        help="of its evening; default: a history's last with a morning",
    )
    add("--device-id", metavar="ID", help="this one alone")
    add("--state-dir", type=Path, metavar="DIR", help="that holds the history")

    parser = commands.add("install", install, "put the unit, udev rules and a config on a system")
    parser.add_argument(
        "--root", type=Path, default=Path("/"), metavar="DIR", help="an image's root"
    )
    parser.add_argument(
        "--python", default=sys.executable, help="the interpreter, as the unit will see it"
    )
    parser.add_argument("--uninstall", action="store_true", help="remove all but the config")

    parser = commands.add("schema", schema, "print the JSON Schema of a message or the config")
    parser.add_argument(
        "name", type=str.lower, choices=("reading", "event", "alarm", "health", "config")
    )

    parser = commands.add("models", models, "list the shipped models")
    parser.add_argument("--json", action="store_true", help="print them with their cards")
    return commands.run(argv)


def _add_out(parser: Parser) -> None:
    parser.add_argument(
        "--out", action="append", metavar="URL",
        help="-, FILE.jsonl, FILE.csv, FILE.png, FILE.trace, serial:PORT, mqtt://HOST, "
        "alert:URL, ping:URL, gpio:CHIP?line=N, history:, trace: or http://127.0.0.1:8080; "
        "repeatable; default: -",
    )  # fmt: skip


def _add_timezone(parser: Parser) -> None:
    parser.add_argument("--timezone", metavar="Europe/Oslo", help="default: the system's")


def _add_hints(parser: Parser) -> None:
    add = parser.add_argument
    add("--camera-ca", metavar="FILE", help="the certificate of an rtsps:// or https:// camera")
    add(
        "--fps",
        type=float,
        metavar="N",
        help="the frame rate of a stream with none, or a wrong one",
    )
    add("--sensor", metavar="KIND", help="what a video holds: thermal, or depth in 16 bits")


def _add_pacing(parser: Parser) -> None:
    parser.add_argument("--seconds", type=float, metavar="N", help="stop after N s of sensor time")
    parser.add_argument(
        "--speed", type=float, metavar="X", help="pace a file or simulation at X times real time"
    )


def _add_settings(parser: Parser) -> None:
    parser.add_argument("source", nargs="*", metavar="SOURCE", help=SOURCES)
    _add_out(parser)
    _add_watching(parser)


def _add_watching(parser: Parser) -> None:
    add = parser.add_argument
    add("--config", type=Path, metavar="FILE", help="default, with no SOURCE: the unit's own")
    add("--model", metavar="NAME_OR_FILE", help="default: the shipped fused student")
    add("--backend", metavar="NAME", help="auto (default), onnxruntime or tensorrt")
    add("--zone", action="append", metavar="NAME=X,Y,W,H", help="in fractions; repeatable")
    add("--ignore", action="append", metavar="X,Y,W,H", help="a part not to watch; repeatable")
    add("--people", type=int, metavar="N", help="find up to N (at most 3) people unaided")
    add("--age", help="adult (default), child or infant: what counts as slow or fast")
    for flag, until, usual in (
        ("--apnea-after", "no_breathing", APNEA_AFTER_S),
        ("--no-rate-after", "no_rate", NO_RATE_AFTER_S),
    ):
        add(flag, type=float, metavar="S", help=f"seconds until {until}; default: {usual:g}")
    add("--rate-high", type=float, metavar="N", help="an alarm for a minute above this rate")
    add("--rate-low", type=float, metavar="N", help="an alarm for a minute below this rate")
    add("--watch-hours", metavar="19:00-07:00", help="when a bed is occupied; default: always")
    _add_timezone(parser)
    add("--ventilated", action="store_true", default=None, help="believe machine-steady breathing")
    add("--device-id", metavar="ID", help="default: unique to this board")
    add("--state-dir", metavar="DIR", help="for spools, history and engines")
    add(
        "--calibration",
        action="append",
        metavar="FILE",
        help="from breathcam-calibrate; repeatable",
    )
    add("--tracker", metavar="FILE", help="from breathcam-export tracker; default: the shipped one")
    add("--face-model", metavar="FILE", help="for deeprespnet: YuNet .onnx, or a Haar .xml")
    add("--depth-model", metavar="FILE", help="for cliffphys: a monocular depth model in ONNX")
    add("--waveform", action="store_true", default=None, help="add its samples to each reading")
    _add_hints(parser)
    _add_pacing(parser)


def _flags(arguments: Namespace) -> dict[str, Any]:
    from breathcam.service.config.settings import Config

    given = {key: vars(arguments).get(key) for key in Config.__struct_fields__}
    flags = {key: value for key, value in given.items() if value not in (None, [])}
    for text in vars(arguments).get("zone") or []:
        name, _, box = text.partition("=")
        if name in flags.setdefault("zones", {}) or not (box or vars(arguments).get("unattended")):
            raise InputError(f"--zone {text}: write NAME=X,Y,W,H, with a name of its own")
        flags["zones"][name] = box
    return flags


def _settings(arguments: Namespace) -> tuple[Path | None, dict[str, Any]]:
    """The config file, and the flags that were given."""
    from breathcam.service.config.file import find_config

    # A clip tried on a unit must not reach the unit's own broker as if it were live.
    path = vars(arguments).get("config") or (None if arguments.source else find_config())
    return path, _flags(arguments)


def run(arguments: Namespace) -> None:
    from breathcam.service import run
    from breathcam.service.config import unattended
    from breathcam.service.config.file import load_config

    def load() -> run.Loaded:
        if not vars(arguments).get("unattended"):
            return load_config(*_settings(arguments)), None
        problems = unattended.ConfigFaults()
        return unattended.load(arguments.config, _flags(arguments), problems), problems

    run.run(load)


def demo(arguments: Namespace) -> None:
    if arguments.seconds is None:
        arguments.seconds = DEMO_S
    arguments.source = [arguments.source or DEMO]
    run(arguments)
    print(
        NEXT.format(sys.argv[0] if sys.argv[0].endswith("breathcam") else "breathcam"),
        file=sys.stderr,
    )


def command(arguments: Namespace) -> None:
    from breathcam.service import commands

    folders = [arguments.state_dir] if arguments.state_dir else commands.folders(arguments.config)
    device = commands.send(folders, arguments.device_id, arguments.zone, arguments.name.lower())
    print(f"{device} has taken the command for {arguments.zone}", file=sys.stderr)


def health(arguments: Namespace) -> int:
    from breathcam.outputs.unit import STALE_S
    from breathcam.service import commands

    folders = [arguments.state_dir] if arguments.state_dir else commands.folders(arguments.config)
    if not (cameras := commands.health(folders)):
        print("breathcam is not running here, or runs as another user", file=sys.stderr)
        return 1
    print(json.dumps(cameras, indent=1))
    return int(any(camera["since_reading_s"] > STALE_S for camera in cameras.values()))


def record(arguments: Namespace) -> None:
    require_codecs()
    from breathcam.service import run
    from breathcam.service.config.file import load_config
    from breathcam.tools import record

    feed = load_config(*_settings(arguments)).feed()
    record.check_target(arguments.file, arguments.source, arguments.overwrite)
    with run.on_signal(feed.stop):
        record.record(feed, arguments.file, arguments.overwrite)


def explain(arguments: Namespace) -> None:
    from breathcam.service.config.file import load_config
    from breathcam.tools.explain.command import explain

    explain(load_config(*_settings(arguments)), arguments.file)


def report(arguments: Namespace) -> None:
    from breathcam.service.config.overrides import unit_timezone
    from breathcam.text.files import PRIVATE, write_bytes
    from breathcam.text.names import default_state_dir
    from breathcam.text.timezones import use_zone
    from breathcam.tools.install import service_state_dir
    from breathcam.web.nights import report
    from breathcam.web.nights.dates import parse_night

    state_dir = arguments.state_dir or service_state_dir() or default_state_dir()
    use_zone(arguments.timezone or unit_timezone(arguments.config, state_dir))
    path = Path(arguments.file or "")
    if arguments.file in (None, "history:", "history") and not path.is_file():
        path = state_dir / report.NAME
    found = report.load(path, arguments.night and parse_night(arguments.night), arguments.device_id)
    if arguments.out:
        write_bytes(arguments.out, report.page(found).encode(), PRIVATE)
    if arguments.json:
        print(json.dumps(report.summary(found), indent=1))
    elif not arguments.out:
        if sys.stdout.isatty():
            raise InputError("give --out FILE.html for the page, or --json for the figures")
        sys.stdout.buffer.write(report.page(found).encode())


def doctor(arguments: Namespace) -> int:
    from breathcam.tools.bundle import write_bundle
    from breathcam.tools.doctor import NOT_CHECKED, examine

    checks, (path, flags) = [], _settings(arguments)
    for check in examine(path, flags, arguments.test_alert, arguments.breathing):
        checks.append(check)
        if not arguments.json:
            print(f"{'ok  ' if check.ok else 'FAIL'} {check.name}: {check.detail}", flush=True)
    ok = all(check.ok for check in checks)
    note = {} if arguments.breathing else {"note": NOT_CHECKED}
    if arguments.json:
        print(json.dumps({"ok": ok, "checks": [one._asdict() for one in checks]} | note, indent=1))
    elif note:
        print(f"note {NOT_CHECKED}")
    if arguments.bundle:
        write_bundle(arguments.bundle, path, flags, checks)
        print(f"wrote {arguments.bundle}; it holds no secret and no picture", file=sys.stderr)
    return int(not ok)


def install(arguments: Namespace) -> None:
    from breathcam.tools.install import install, reload_rules, uninstall

    root = arguments.root
    for line in uninstall(root) if arguments.uninstall else install(root, arguments.python):
        print(line, file=sys.stderr)
    if root == Path("/"):
        for line in reload_rules():
            print(line, file=sys.stderr)
        verb = "stop" if arguments.uninstall else "restart"
        print(
            f"on a running system: systemctl daemon-reload; systemctl {verb} breathcam",
            file=sys.stderr,
        )


def schema(arguments: Namespace) -> None:
    from breathcam.tools.schema import schema

    print(json.dumps(schema(arguments.name), indent=1))


def models(arguments: Namespace) -> None:
    import msgspec

    from breathcam.features.front_ends import load_front_end
    from breathcam.inference.model import DEFAULT, load_model, shipped

    rows = []
    for name, path in shipped().items():
        card, default = load_model(path).card, name == DEFAULT
        rows.append({"name": name, "path": str(path), "default": default, "card": card})
        if not arguments.json:
            mark = " (default)" if default else ""
            reads, kb = "/".join(load_front_end(card.front_end).sensors), path.stat().st_size / 1e3
            print(f"{name}{mark}: reads {reads}; {card.precision}, {kb:.0f} kB, {path}")
    if arguments.json:
        print(msgspec.json.format(msgspec.json.encode(rows).decode(), indent=1))
