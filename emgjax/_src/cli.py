"""The `emgjax` command: arguments in, one call out."""

import argparse
import ast
import logging
import os
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

import emgjax
from emgjax._src.errors import UserError, unknown

Overrides = dict[str, Any]
_TEXT_KEYS = ("name", "data.path", "data.pattern", "data.decimal", "data.variable")
_OVERRIDES_HELP = "Set any config key as --config.KEY=VALUE, such as --config.loss.name=center."


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit status: 2 for a user's mistake, 130 when stopped."""
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("warning: %(message)s"))
    log = logging.getLogger("emgjax")
    log.handlers, log.propagate = [handler], False
    try:
        arguments, overrides = split_overrides(sys.argv[1:] if argv is None else argv)
        options = _parser().parse_args(arguments)
        for key in (key for key in overrides if not key.startswith(options.takes)):
            raise UserError(f"This command does not take --config.{key}.")
        options.command(options, overrides)
    except UserError as error:
        print(f"emgjax: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("emgjax: stopped. The same command goes on from here.", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


def split_overrides(argv: Sequence[str]) -> tuple[list[str], Overrides]:
    """Takes out the `--config.KEY` flags, which are spelt as for ml_collections."""
    others, overrides, rest = [], {}, list(argv)
    while rest:
        flag, equals, text = (argument := rest.pop(0)).partition("=")
        if flag.startswith("--noconfig."):
            overrides[flag.removeprefix("--noconfig.")] = False
        elif flag.startswith("--config."):
            if not equals:
                text = rest.pop(0) if rest and not rest[0].startswith("--") else "True"
            key = flag.removeprefix("--config.")
            overrides[key] = text if key in _TEXT_KEYS else _literal(text)
        else:
            others.append(argument)
    return others, overrides


def _literal(text: str) -> Any:
    """A Python literal, in which words need no quotes."""
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        inner = text[1:-1] if text[:1] + text[-1:] in ("()", "[]") else text
        if inner != text or "," in text:
            return tuple(_literal(item.strip()) for item in inner.split(",") if item.strip())
        return {"true": True, "false": False}.get(text, text)


def _run(options: argparse.Namespace, overrides: Overrides) -> None:
    config = emgjax.get_config(options.config, overrides)
    if options.dry_run:
        from emgjax._src.experiment import describe
        from emgjax._src.stored import resolve_all

        print(describe(resolve_all(config)))
        return
    if options.distributed is not None:
        from emgjax._src.training.devices import join_hosts

        join_hosts(options.distributed)
    workdir = options.workdir or Path(
        "runs", Path(options.config).stem + time.strftime("-%Y%m%d-%H%M%S")
    )
    run = emgjax.run(config, workdir, shard=options.shard)
    if options.shard:
        print(f"This shard is done. Run the command without --shard to gather {run.workdir}.")
    else:
        _show(run)


def _score(options: argparse.Namespace, overrides: Overrides) -> None:
    _show(emgjax.load(options.run, config=options.config).score(overrides, options.method))


def _show(run: Any) -> None:
    print(f"{run.summary()}\n\nReport: {run.workdir / 'report.html'}")


def _report(options: argparse.Namespace, overrides: Overrides) -> None:
    first, *others = map(emgjax.load, options.runs)
    print(first.report(*others, out=options.out))


def _export(options: argparse.Namespace, overrides: Overrides) -> None:
    print(*emgjax.load(options.run).export(options.out, options.method, options.scorer), sep="\n")


def _interpret(options: argparse.Namespace, overrides: Overrides) -> None:
    run, path = emgjax.load(options.run, config=options.config), overrides.get("data.path")
    print(run.interpret(options.method, subject=options.subject, data_path=path))


def _inspect(options: argparse.Namespace, overrides: Overrides) -> None:
    from emgjax._src.data.catalogue import DATASETS
    from emgjax._src.inspection import inspect

    named = options.path in DATASETS and not Path(options.path).exists()
    place = (
        {"data.name": options.path} if named else {"data.name": "folder", "data.path": options.path}
    )
    print(inspect(_data_options(place | overrides), options.out))


def _tfds(options: argparse.Namespace, overrides: Overrides) -> None:
    from emgjax._src.data import catalogue, tfds

    print(tfds.build(catalogue.open_dataset(_data_options(overrides)), options.name, options.out))


def _data_options(overrides: Overrides) -> Any:
    from emgjax._src.data.options import DataOptions

    keys = [f"data.{name}" for name in DataOptions.__dataclass_fields__]
    for key in overrides.keys() - keys:
        raise unknown("key", key, keys)
    return DataOptions(**{key.removeprefix("data."): value for key, value in overrides.items()})


def _list(options: argparse.Namespace, overrides: Overrides) -> None:
    from emgjax._src.listing import listing

    print(listing())


def _name(text: str) -> int | str | None:
    from emgjax._src.data.segments import as_name

    return as_name(text)


def _shard(text: str) -> tuple[int, int]:
    index, _, count = text.partition("/")
    if not (index.isdigit() and count.isdigit() and int(index) < int(count)):
        raise argparse.ArgumentTypeError("it must be INDEX/COUNT, counted from 0, such as 0/4")
    return int(index), int(count)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UserError(f"{message}. See `{self.prog} --help`.")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="emgjax", description=emgjax.__doc__, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=emgjax.__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(function: Callable[..., None], about: str, takes: tuple[str, ...] = ()) -> Any:
        name, epilog = function.__name__[1:], _OVERRIDES_HELP if takes == ("",) else None
        own = commands.add_parser(
            name, help=about, description=about, epilog=epilog, allow_abbrev=False
        )
        own.set_defaults(command=function, takes=takes)
        return own.add_argument

    def on_a_run(add: Any, *, code: bool) -> None:
        add("run", metavar="RUN", help="a run folder")
        add("--method", help="one of the run's methods")
        if code:
            add("--config", metavar="FILE", help="the config that defines the run's own parts")

    add = command(_run, "train and score every subject and fold, and write a report", ("",))
    add("--config", required=True, help="a shipped config's name, or a Python file")
    add("--workdir", type=Path, help="the run folder; by default a new one under runs/")
    add("--dry-run", action="store_true", help="print members, compilations and memory, and stop")
    add("--shard", type=_shard, metavar="INDEX/COUNT", help="do only this share of the members")
    add(
        "--distributed",
        nargs="?",
        const="",
        metavar="HOST:PORT,INDEX/COUNT",
        help="join other hosts through jax.distributed; on TPU VMs and Slurm no value is needed",
    )

    on_a_run(command(_score, "score a run again, without training", ("",)), code=True)

    add = command(_report, "write a run's report again, or one page that compares runs")
    add("runs", nargs="+", metavar="RUN")
    add("--out", type=Path, help="by default RUN/report.html, or comparison.html for several")

    add = command(_export, "write embeddings and predictions")
    on_a_run(add, code=False)
    add("--out", type=Path, required=True, help="a .npz, .csv, .mat or .tsv file")
    add("--scorer", help="one of the method's scorers")

    add = command(_interpret, "add Grad-CAM, Mapper and probes to the report", ("data.path",))
    on_a_run(add, code=True)
    add("--subject", type=_name, help="one of the run's subjects")

    add = command(_inspect, "say what is in recordings, and what is wrong with them", ("data.",))
    add("path", metavar="PATH", help="a file, a folder, or the name of a data set")
    add("--out", type=Path, default=Path("inspect.png"), help="the plot of signal and spectrum")

    add = command(_tfds, "build the recordings of --config.data.* as a TFDS data set", ("data.",))
    add("name", metavar="NAME", help="what data.name=tfds:NAME will call it")
    add("--out", type=Path, required=True, help="the TFDS data folder")

    command(_list, "list configs, data sets, inputs, encoders, losses, scorers and protocols")
    return parser
