"""The `breathcam-calibrate` command."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from breathcam.errors import InputError, require
from breathcam.text.command import Commands, Parser, file_ending_in


def main(argv: Sequence[str] | None = None) -> int:
    commands = Commands("breathcam-calibrate", "Fit breathcam to a sensor, or to your recordings.")

    parser = commands.add(
        "sensor", sensor, "measure bad pixels, noise and frame rate on a still scene"
    )
    parser.add_argument("recording", type=Path)
    parser.add_argument("--sensor", choices=("rgb", "thermal", "depth"), help="default: the first")
    _add_out(parser, "sensor.json")

    parser = commands.add("align", align, "find where the thermal picture lies in the RGB one")
    parser.add_argument("recording", type=Path, nargs="+", help="one with both streams, or two")
    _add_out(parser, "alignment.json")

    parser = commands.add(
        "int8", int8, "measure INT8 ranges, for breathcam-export quantise --ranges"
    )
    parser.add_argument("recording", type=Path, nargs="+")
    parser.add_argument("--model", metavar="NAME_OR_FILE")
    _add_out(parser, "ranges.json")

    parser = commands.add(
        "intervals", intervals, "fit rr_low and rr_high to recordings with references"
    )
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("--model", metavar="NAME_OR_FILE")
    _add_out(parser, "calibrated.onnx")
    return commands.run(argv)


def _add_out(parser: Parser, default: str) -> None:
    check = file_ending_in(Path(default).suffix)
    parser.add_argument(
        "--out", type=check, default=default, metavar="FILE", help=f"default: {default}"
    )


def sensor(arguments: Namespace) -> int:
    from breathcam.sensors.calibration import save
    from breathcam_calibration.sensor import measure_sensor
    from breathcam_calibration.truth import pictures_of

    verdict = measure_sensor(pictures_of(arguments.recording), arguments.sensor)
    save(arguments.out, verdict.file)
    print(f"{verdict}\nwrote {arguments.out}; use it with breathcam run --calibration")
    return int(bool(verdict.faults))


def align(arguments: Namespace) -> None:
    from breathcam.sensors.calibration import save
    from breathcam_calibration.align import align
    from breathcam_calibration.truth import pictures_of

    file = align(pictures_of(*arguments.recording))
    save(arguments.out, file)
    print(f"{file.score:.0%} of the matches agree on {file.thermal_to_rgb}")
    print(f"wrote {arguments.out}; use it with breathcam run --calibration")


def int8(arguments: Namespace) -> None:
    onnx = require("onnx", "pip install onnx")
    from breathcam.features.front_ends import CELLS
    from breathcam.inference.model import load_model
    from breathcam_calibration import int8

    model = load_model(arguments.model)
    if model.card.front_end != CELLS:
        raise InputError(f"{model.path} is calibrated as it is exported; give a fused model")
    if model.card.precision == "fp16":
        raise InputError(f"{model.path} is FP16; calibrate the model that it was made from")
    graph = int8.without_quantisers(onnx.load_from_string(model.data))
    ranges = int8.measure_ranges(graph, int8.inputs_of(arguments.recording, model.card.front_end))
    int8.save_ranges(arguments.out, ranges)
    print(f"wrote {arguments.out}: {len(ranges.limits)} ranges from {ranges.windows} windows")


def intervals(arguments: Namespace) -> None:
    require("onnx", "pip install onnx")
    from breathcam_calibration.intervals import calibrate

    print(calibrate(arguments.folder, arguments.model, arguments.out))
