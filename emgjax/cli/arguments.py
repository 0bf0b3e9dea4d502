"""The command's flags."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

import emgjax
from emgjax._common.errors import UserError
from emgjax.cli import commands, live_commands

_OF_A_MODEL = ("data.", "threshold.", "decision.", "adapt.")
_OVERRIDES_HELP = "Set any config key as --config.KEY=VALUE, such as --config.loss.name=center."


def _name(text: str) -> str:
    """As it was typed: only the run shows whether "01" is subject 1, or someone else."""
    return text.strip()


def _shard(text: str) -> tuple[int, int]:
    index, _, count = text.partition("/")
    if not (index.isdigit() and count.isdigit() and int(index) < int(count)):
        raise argparse.ArgumentTypeError("it must be INDEX/COUNT, counted from 0, such as 0/4")
    return int(index), int(count)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UserError(f"{message}. See `{self.prog} --help`.")


def parse(arguments: list[str]) -> argparse.Namespace:
    options, extra = (parser := _parser()).parse_known_args(arguments)
    # Before Python 3.12, an optional positional is missed if it comes after a flag.
    if extra and getattr(options, "file", "") is None and not extra[0].startswith("--"):
        options.file = extra.pop(0)
    if extra:
        parser.error(f"unrecognised arguments: {' '.join(extra)}")
    return options


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="emgjax", description=emgjax.__doc__, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=emgjax.__version__)
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(function: Callable[..., None], about: str, takes: tuple[str, ...] = ()) -> Any:
        name = function.__name__.rstrip("_")
        epilog = _OVERRIDES_HELP if takes == ("",) else None
        own = subparsers.add_parser(
            name, help=about, description=about, epilog=epilog, allow_abbrev=False
        )
        own.set_defaults(command=function, takes=takes)
        return own.add_argument

    def on_a_run(add: Any, about: str = "a run folder") -> None:
        add("run", metavar="RUN", help=about)
        add("--method", help="one of the run's methods, or best: the best on validation data")
        add("--config", metavar="FILE", help="the config that defines the run's own parts")

    def from_a_device(add: Any) -> None:
        add(
            "--board",
            metavar="NAME",
            help="read from a BrainFlow board, such as cyton or synthetic",
        )
        add(
            "--board-option",
            action="append",
            metavar="KEY=VALUE",
            help="for the board, such as serial_port=/dev/ttyUSB0; may be repeated",
        )
        add("--lsl", metavar="NAME", help="read from the LSL stream of that name")

    add = command(
        live_commands.record, "prompt gestures, and record them from a device or a pipe", ("data.",)
    )
    add(
        "folder",
        type=Path,
        metavar="FOLDER",
        help="for the takes; the same command goes on. It remembers --config.data.ring and "
        "--config.data.mains_hz, and a pipe's --config.data.rate",
    )
    add("--gestures", required=True, help="their names, such as fist,open,pinch")
    add("--subject", type=_name, default="1", help="who wears the armband (default: 1)")
    add("--session", type=int, default=1, help="a new one each time it is put on (default: 1)")
    add("--repetitions", type=int, default=5, help="of each gesture (default: 5)")
    add("--seconds", type=float, default=3.0, help="for which a gesture is held (default: 3)")
    add(
        "--effort",
        choices=("usual", "levels", "ramp"),
        default="usual",
        help="for proportional control: levels prompts a weak, a medium and a strong take in each "
        "round, and ramp one that goes from weak to strong",
    )
    add("--rest", type=float, default=2.0, help="seconds before and after it (default: 2)")
    add(
        "--activity",
        type=float,
        default=30.0,
        help="seconds of ordinary activity; a few minutes are better (default: 30)",
    )
    from_a_device(add)

    add = command(commands.run, "train and score every subject and fold, and write a report", ("",))
    add("--config", required=True, help="a shipped config's name, or a Python file")
    add("--workdir", type=Path, help="the run folder; by default one under runs/")
    add("--dry-run", action="store_true", help="print members, compilations and memory, and stop")
    add(
        "--compile-for",
        metavar="TPU",
        help="with --dry-run: compile for a TPU topology, such as v5e:2x2, which need not be here",
    )
    add(
        "--tensorboard",
        nargs="?",
        const="",
        metavar="DIR",
        help="write each member's losses there as it trains; by default to tensorboard/ in the run",
    )
    add("--shard", type=_shard, metavar="INDEX/COUNT", help="do only this share of the members")
    add(
        "--distributed",
        nargs="?",
        const="",
        metavar="HOST:PORT,INDEX/COUNT",
        help="join other hosts through jax.distributed; on TPU VMs and Slurm no value is needed",
    )

    on_a_run(command(commands.score, "score a run again, without training", ("",)))

    add = command(commands.report, "write a run's report again, or one page that compares runs")
    add("runs", nargs="+", metavar="RUN")
    add("--out", type=Path, help="by default RUN/report.html, or comparison.html for several")
    add("--method", action="append", default=[], help="a variant to describe beside the leaders")

    def on_a_model(add: Any) -> None:
        on_a_run(add, about="a run folder or a saved recogniser")
        add("--subject", type=_name, help="whose model, if the run has several subjects")
        add("--scorer", help="one of the method's scorers")
        add("--fold", help="one of the subject's folds")
        add("--seed", type=int, help="one of the run's seeds")
        add(
            "--calibration",
            action="append",
            metavar="[GESTURE=]FILE",
            help="adapt to this recording of the new wearing first; may be repeated",
        )
        add(
            "--no-guard", action="store_true", help="let any signal through but gaps and flat lines"
        )
        add(
            "--refit",
            action="store_true",
            default=None,
            help="train anew on all the subject's data",
        )

    add = command(
        commands.export, "write embeddings and predictions, or a recogniser as C", _OF_A_MODEL
    )
    on_a_model(add)
    add(
        "file", nargs="?", metavar="FILE", help="a new recording; by default the run's test windows"
    )
    add("--out", type=Path, required=True, help="a .npz, .csv, .mat or .tsv file, or NAME.c")
    add("--prefix", help="of the names in a C file (default: emgjax)")
    add("--training", action="store_true", help="add the training and validation windows")

    add = command(
        live_commands.predict, "write decisions for a recording, a pipe or a device", _OF_A_MODEL
    )
    on_a_model(add)
    add("file", nargs="?", metavar="FILE", help="a recording, or - for rows on standard input")
    from_a_device(add)
    add("--live", action="store_true", help="the pipe is a live signal: never act on a backlog")
    add("--calibrate", action="store_true", help="prompt each gesture first, and adapt to them")
    add("--vote", type=int, metavar="N", help="take the majority of the last N decisions")
    add("--out", type=Path, help="a CSV file; by default standard output")
    add("--reasons", action="store_true", help="add the columns reason, channel, dead and moved")
    add("--intensity", action="store_true", help="add the column intensity")
    add(
        "--send",
        action="append",
        default=[],
        metavar="TARGET",
        help="also send each decision: to udp://127.0.0.1:12346 as LibEMG does, or to lsl",
    )
    add(
        "--send-format",
        choices=("predictions", "probabilities"),
        help="the output_format of LibEMG's controller (default: predictions)",
    )
    add("--send-order", metavar="A,B,...", help="the gestures that are sent as 0, 1 and so on")
    add("--save", type=Path, metavar="DIR", help="save the recogniser to this folder")

    add = command(
        commands.interpret, "add Grad-CAM, Mapper and probes to the report", ("data.path",)
    )
    on_a_run(add)
    add("--subject", type=_name, help="one of the run's subjects")

    add = command(
        commands.inspect, "say what is in recordings, and what is wrong with them", ("data.",)
    )
    add("path", metavar="PATH", help="a file, a folder, or the name of a data set")
    add("--out", type=Path, default=Path("inspect.png"), help="the plot of signal and spectrum")

    add = command(
        commands.tfds, "build the recordings of --config.data.* as a TFDS data set", ("data.",)
    )
    add("name", metavar="NAME", help="what data.name=tfds:NAME will call it")
    add("--out", type=Path, required=True, help="the TFDS data folder")

    command(commands.list_, "list configs, data sets, and every part that a config can name")
    return parser
