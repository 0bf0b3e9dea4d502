"""A function per command. Each imports what it needs, so that the command starts at once."""

import argparse
import dataclasses
import logging
import sys
import zlib
from pathlib import Path
from typing import Any

import emgjax
from emgjax._common.errors import UserError
from emgjax._common.files import is_there, local_path
from emgjax.cli.overrides import Overrides, in_section
from emgjax.data.options import READING


def run(options: argparse.Namespace, overrides: Overrides) -> None:
    from emgjax.config.loading import labelled_config

    if options.compile_for and not options.dry_run:
        raise UserError("--compile-for trains nothing, and needs --dry-run.")
    tpu = None
    if options.compile_for:
        from emgjax.experiment.topology import open_topology

        tpu = open_topology(options.compile_for)  # Before anything else can start JAX.
    config = labelled_config(options.config, overrides)
    if options.dry_run:
        from emgjax.config.stored import resolve_all
        from emgjax.experiment.dry_run import describe

        for line in describe(resolve_all(config), tpu=tpu):
            print(line, flush=True)
        return
    if options.distributed is not None:
        from emgjax.experiment.hosts import join_hosts

        join_hosts(options.distributed)
    # The same command must find the same folder again, and other settings need another.
    settings = f"-{zlib.crc32(repr(sorted(overrides.items())).encode()):08x}" * bool(overrides)
    workdir = options.workdir or Path("runs", Path(options.config).stem + settings)
    if _holds_unlabelled(workdir, config):
        config = emgjax.get_config(options.config, overrides)
    board = None
    if options.tensorboard is not None:
        board = emgjax.TensorBoard(options.tensorboard or workdir / "tensorboard")
    run = emgjax.run(config, workdir, shard=options.shard, on_epoch=board)
    if options.shard:
        print(f"This shard is done. Run the command without --shard to gather {run.workdir}.")
    else:
        _show(run)


def _holds_unlabelled(workdir: Path, config: Any) -> bool:
    """Whether Python or an earlier release began these methods there, under their plain names."""
    from emgjax.config.labels import is_unlabelled
    from emgjax.config.sweeps import expand
    from emgjax.experiment.folder.reader import RunFolder

    if not is_there(local_path(workdir) / "config.json"):
        return False
    stored = RunFolder(workdir).methods.values()
    return any(is_unlabelled(old.settings, new) for new in expand(config) for old in stored)


def score(options: argparse.Namespace, overrides: Overrides) -> None:
    _show(emgjax.load(options.run, config=options.config).score(overrides, options.method))


def _show(run: Any) -> None:
    print(f"{run.summary()}\n\nReport: {run.workdir / 'report.html'}")


def report(options: argparse.Namespace, overrides: Overrides) -> None:
    first, *others = map(emgjax.load, options.runs)
    print(first.report(*others, out=options.out, methods=options.method))


def export(options: argparse.Namespace, overrides: Overrides) -> None:
    if options.out.suffix == ".c":
        if options.file is not None or options.training:
            raise UserError("A C file holds the recogniser alone. Leave FILE and --training out.")
        recogniser, _ = chosen_recogniser(options, overrides)
        files = emgjax.recognition.to_c(recogniser, options.out, prefix=options.prefix or "emgjax")
        print(*files, sep="\n")
        return
    if options.prefix:
        raise UserError("--prefix is for the names in a C file. Give --out NAME.c.")
    if options.file is not None:
        from emgjax.live.predict import read_recording

        if options.training:
            raise UserError("--training adds to a run's test windows. Leave FILE out.")
        recogniser, reading = chosen_recogniser(options, overrides)
        signal = read_recording(recogniser, options.file, reading, options.out)
        print(*recogniser.classify(signal).export(options.out), sep="\n")
        return
    of_a_model = [flag for flag in _member(options) if flag not in ("method", "scorer")]
    of_a_model += ["calibration"] * bool(options.calibration) + ["no-guard"] * options.no_guard
    for flag in [*of_a_model, *(f"config.{key}" for key in overrides)]:
        raise UserError(f"--{flag} is for a new recording. Give its FILE after RUN.")
    run = emgjax.load(options.run, config=options.config)
    print(*run.export(options.out, *_variant(options), training=options.training), sep="\n")


def interpret(options: argparse.Namespace, overrides: Overrides) -> None:
    run = emgjax.load(options.run, config=options.config)
    path = overrides.get("data.path")
    print(run.interpret(options.method, subject=options.subject, data_path=path))


def tell(text: str) -> None:
    print("\r\x1b[K" * sys.stderr.isatty() + text, file=sys.stderr, flush=True)


def adapted(recogniser: Any, calibration: Any) -> Any:
    recogniser = recogniser.adapt(calibration)
    electrodes, mirrored, sureness = recogniser.turn
    found = f"The armband is turned by {electrodes:+.2f} electrodes" + ", mirrored" * mirrored
    said = f"{found} ({sureness:.0%} sure)." if sureness else "No turn was looked for."
    tell(f"Adapted. {said}")
    return recogniser


def chosen_recogniser(
    options: argparse.Namespace, overrides: Overrides, vote: int | None = None
) -> tuple[Any, Any]:
    """The model that the flags choose, and the options by which to read a recording for it."""
    from emgjax.live.contents import DESCRIPTION
    from emgjax.live.predict import read_calibration
    from emgjax.live.recogniser import ADJUSTABLE

    data_path = overrides.pop("data.path", None)
    which = _member(options)
    changes = {key: overrides.pop(key) for key in list(overrides) if key.startswith(ADJUSTABLE)}
    reading = in_section("data", READING, overrides)
    if Path(options.run, DESCRIPTION).exists():
        for flag in [*which, *["config.data.path"] * bool(data_path)]:
            raise UserError(f"{options.run} is one saved model. --{flag} needs a run folder.")
        recogniser = emgjax.Recogniser.load(options.run, options.config)
    else:
        which["method"], which["scorer"] = _variant(options)
        run = emgjax.load(options.run, config=options.config)
        recogniser = run.recogniser(**which, data_path=data_path)
    if changes or vote is not None or options.no_guard:
        guard = False if options.no_guard else None
        recogniser = recogniser.adjust(overrides=changes, vote=vote, guard=guard)
    data = dataclasses.replace(recogniser.data_options, **reading)
    if options.calibration:
        given = read_calibration(recogniser, options.calibration, data, options.out)
        recogniser = adapted(recogniser, given)
    return recogniser, data


def _member(options: argparse.Namespace) -> dict[str, Any]:
    names = ("subject", "method", "scorer", "fold", "seed", "refit")
    return {name: value for name in names if (value := getattr(options, name)) is not None}


def _variant(options: argparse.Namespace) -> tuple[str, str]:
    """The method and scorer that the flags choose. If the run has others, it says which."""
    from emgjax.experiment.folder.ranking import choose
    from emgjax.experiment.folder.reader import RunFolder

    folder = RunFolder(options.run)
    variant = choose(folder, options.method, options.scorer)
    if sum(len(method.scorers) for method in folder.methods.values()) > 1:
        print(variant.told, file=sys.stderr)
    return variant.method, variant.scorer


def inspect(options: argparse.Namespace, overrides: Overrides) -> None:
    from emgjax.data.catalogue import DATASETS
    from emgjax.data.inspection import describe

    named = options.path in DATASETS and not Path(options.path).exists()
    place = (
        {"data.name": options.path} if named else {"data.name": "folder", "data.path": options.path}
    )
    plain = overrides.get("data.name") == "folder"
    reading = data_options(place | overrides)
    print(describe.inspect(reading, options.out, plain=plain, plan=_plan_quietly))


def _plan_quietly(name: str, settings: dict[str, Any]) -> None:
    """`inspect` has the warnings on its own page."""
    from emgjax.config.stored import resolve_all
    from emgjax.experiment.dry_run import describe

    logging.disable(logging.WARNING)
    try:
        list(describe(resolve_all(emgjax.get_config(name, settings))))
    finally:
        logging.disable(logging.NOTSET)


def tfds(options: argparse.Namespace, overrides: Overrides) -> None:
    from emgjax.data.catalogue import open_dataset
    from emgjax.data.tfds import build

    print(build(open_dataset(data_options(overrides)), options.name, options.out))


def data_options(overrides: Overrides) -> Any:
    from emgjax.data.options import DataOptions

    return DataOptions(**in_section("data", DataOptions.__dataclass_fields__, overrides))


def list_(options: argparse.Namespace, overrides: Overrides) -> None:
    from emgjax.cli.listing import listing

    print(listing())
