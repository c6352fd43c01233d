"""The `breathcam` command. Each job imports what it needs, so that `--help` is instant."""

import json
import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from breathcam.errors import InputError
from breathcam.text.command import Commands, Parser

SOURCES = (
    "a video, .mkv, .npz, .bag or ECG .csv file, /dev/video0, rtsp://..., http://..., picamera:, "
    "jetson-csi:, lepton:, lepton-spi:, tc001:, flirone:, realsense:, kinect:, sim:rgb?rate=18 "
    "or auto; two are fused"
)


def main(argv: Sequence[str] | None = None) -> int:
    commands = Commands("breathcam", "A contactless breathing monitor. Not a medical device.")

    parser = commands.add("demo", demo, "run the whole pipeline on a simulated sensor")
    parser.add_argument("source", nargs="?", default="sim:rgb", help="default: sim:rgb")
    _add_out(parser)
    _add_pacing(parser)
    parser.set_defaults(seconds=45)

    _add_settings(commands.add("run", run, "measure breathing and report it"))

    parser = commands.add("record", record, "save frames losslessly, with their capture times")
    parser.add_argument("source", nargs="+", metavar="SOURCE", help=SOURCES)
    parser.add_argument("file", type=Path, metavar="FILE.mkv")
    parser.add_argument("--overwrite", action="store_true", help="replace the file if it exists")
    _add_hints(parser)
    _add_pacing(parser)

    parser = commands.add("doctor", doctor, "check config, sensor, model, back end and outputs")
    _add_settings(parser)
    parser.add_argument("--json", action="store_true", help="print the checks as JSON")

    parser = commands.add("install", install, "put the unit, udev rules and a config on a system")
    parser.add_argument(
        "--root", type=Path, default=Path("/"), metavar="DIR", help="an image's root"
    )
    parser.add_argument(
        "--python", default=sys.executable, help="the interpreter, as the unit will see it"
    )
    parser.add_argument("--uninstall", action="store_true", help="remove all but the config")

    parser = commands.add("models", models, "list the shipped models")
    parser.add_argument("--json", action="store_true", help="print them with their cards")
    return commands.run(argv)


def _add_out(parser: Parser) -> None:
    parser.add_argument(
        "--out", action="append", metavar="URL",
        help="-, FILE.jsonl, FILE.csv, FILE.png, serial:PORT, mqtt://HOST, mqtts://HOST or "
        "http://127.0.0.1:8080; repeatable; default: -",
    )  # fmt: skip


def _add_hints(parser: Parser) -> None:
    add = parser.add_argument
    add("--camera-ca", metavar="FILE", help="the certificate of an rtsps:// or https:// camera")
    add(
        "--fps",
        type=float,
        metavar="N",
        help="the frame rate of a stream with none, or a wrong one",
    )
    add("--sensor", metavar="KIND", help="thermal or depth: what a 16-bit video holds")


def _add_pacing(parser: Parser) -> None:
    parser.add_argument("--seconds", type=float, metavar="N", help="stop after N s of sensor time")
    parser.add_argument(
        "--speed", type=float, metavar="X", help="pace a file or simulation at X times real time"
    )


def _add_settings(parser: Parser) -> None:
    add = parser.add_argument
    add("source", nargs="*", metavar="SOURCE", help=SOURCES)
    _add_out(parser)
    add("--config", type=Path, metavar="FILE", help="default, with no SOURCE: the unit's own")
    add("--model", metavar="NAME_OR_FILE", help="default: the shipped fused student")
    add("--backend", metavar="NAME", help="auto (default), onnxruntime or tensorrt")
    add("--zone", action="append", metavar="NAME=X,Y,W,H", help="in fractions; repeatable")
    add("--ignore", action="append", metavar="X,Y,W,H", help="a part not to watch; repeatable")
    add("--people", type=int, metavar="N", help="find up to N (at most 3) people unaided")
    add("--age", help="adult (default), child or infant: what counts as slow or fast")
    add("--apnea-after", type=float, metavar="S", help="seconds until no_breathing; default: 15")
    add("--no-rate-after", type=float, metavar="S", help="seconds until no_rate; default: 60")
    add("--ventilated", action="store_true", default=None, help="believe machine-steady breathing")
    add("--device-id", metavar="ID", help="default: unique to this board")
    add("--state-dir", metavar="DIR", help="for the spool and the engine cache")
    add(
        "--calibration",
        action="append",
        metavar="FILE",
        help="from breathcam-calibrate; repeatable",
    )
    add("--face-model", metavar="FILE", help="for deeprespnet: YuNet .onnx, or a Haar .xml")
    add("--depth-model", metavar="FILE", help="for cliffphys: a monocular depth model in ONNX")
    add("--waveform", action="store_true", default=None, help="add its samples to each reading")
    _add_hints(parser)
    _add_pacing(parser)


def _settings(arguments: Namespace) -> tuple[Path | None, dict[str, Any]]:
    """The config file, and the flags that were given."""
    from breathcam.service.config import Config, find_config

    given = {key: vars(arguments).get(key) for key in Config.__struct_fields__}
    flags = {key: value for key, value in given.items() if value not in (None, [])}
    for text in vars(arguments).get("zone") or []:
        name, _, box = text.partition("=")
        if not box or name in flags.setdefault("zones", {}):
            raise InputError(f"--zone {text}: write NAME=X,Y,W,H, with a name of its own")
        flags["zones"][name] = box
    # A clip tried on a unit must not reach the unit's own broker as if it were live.
    return vars(arguments).get("config") or (None if arguments.source else find_config()), flags


def run(arguments: Namespace) -> None:
    from breathcam.service import config, run

    run.run(config.load_config(*_settings(arguments)))


def demo(arguments: Namespace) -> None:
    arguments.source = [arguments.source]
    run(arguments)


def record(arguments: Namespace) -> None:
    from breathcam.service import config, record, run

    feed = config.load_config(*_settings(arguments)).feed()
    record.check_target(arguments.file, arguments.source, arguments.overwrite)
    with run.stop_on_signal(feed):
        record.record(feed, arguments.file, arguments.overwrite)


def doctor(arguments: Namespace) -> int:
    from breathcam.service.doctor import examine

    checks = []
    for check in examine(*_settings(arguments)):
        checks.append(check)
        if not arguments.json:
            print(f"{'ok  ' if check.ok else 'FAIL'} {check.name}: {check.detail}", flush=True)
    ok = all(check.ok for check in checks)
    if arguments.json:
        print(json.dumps({"ok": ok, "checks": [check._asdict() for check in checks]}, indent=1))
    return int(not ok)


def install(arguments: Namespace) -> None:
    from breathcam.service.install import install, reload_rules, uninstall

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
