"""The `breathcam-bench` command."""

from argparse import Namespace
from collections.abc import Sequence

from breathcam.command import Commands
from breathcam.errors import InputError


def main(argv: Sequence[str] | None = None) -> int:
    commands = Commands("breathcam-bench", "Measure breathcam.")
    parser = commands.add("simulated", simulated, "accuracy on whole rendered scenes")
    parser.add_argument("table", choices=("rates", "fusion", "pauses", "sleep", "patterns"))
    parser.add_argument("--model", metavar="NAME_OR_FILE")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--scenes", type=int, metavar="N", help="for each sensor")
    return commands.run(argv)


def simulated(arguments: Namespace) -> None:
    from breathcam.inference.model import load_model
    from breathcam_benchmarks.simulated import Bench

    if arguments.seed < 0 or (arguments.scenes or 0) < 0:
        raise InputError("--seed and --scenes cannot be negative")
    load_model(arguments.model)
    print(getattr(Bench(arguments.model, arguments.seed, arguments.scenes), arguments.table)())
