"""The commands that take a live signal. Each imports what it needs, as those in `commands` do."""

import argparse
import contextlib
import dataclasses
import sys
from typing import Any

from emgjax._common.errors import UserError
from emgjax.cli.commands import adapted, chosen_recogniser, data_options, tell
from emgjax.cli.overrides import Overrides, in_section
from emgjax.data.options import READING

_OF_AN_ARMBAND = ("ring", "grid", "mains_hz", "envelope")


def record(options: argparse.Namespace, overrides: Overrides) -> None:
    from emgjax.cli import recording, wearing
    from emgjax.data.recorded import as_described

    flagged = in_section("data", (*READING, "rate", *_OF_AN_ARMBAND), overrides)
    reading = data_options(overrides)
    takes = recording.takes_of(options)
    if not takes:
        raise UserError(
            f"{options.folder} has all these takes. Give another --session or --subject, or more "
            "--repetitions. To record a take again, delete its file."
        )
    piped = not (options.board or options.lsl)
    if piped and not reading.rate:  # A later sitting has the rate of the first.
        stored = as_described(data_options({"data.path": options.folder}))
        reading = dataclasses.replace(reading, rate=stored.rate)
    settings = {key: getattr(reading, key) for key in _OF_AN_ARMBAND if key in flagged}
    with wearing.opened(options, reading) as device:
        recording.record(device, options.folder, takes, settings, piped=piped)


def predict(options: argparse.Namespace, overrides: Overrides) -> None:
    from emgjax.cli import wearing
    from emgjax.live.fresh import fresh_decisions
    from emgjax.live.predict import PIPE, REASON_COLUMNS, channel_names, decide, write_decisions
    from emgjax.live.sending import sent

    from_device = bool(options.board or options.lsl)
    live = from_device or options.live
    _check_source(options, from_device, live)
    channels_given = "data.channels" in overrides
    recogniser, reading = chosen_recogniser(options, overrides, vote=options.vote)
    names = channel_names(recogniser, reading)
    if from_device and not channels_given:  # The training files' columns are not a device's inputs.
        reading = dataclasses.replace(reading, channels=None)
    with contextlib.ExitStack() as stack:
        senders = _senders(options, recogniser, stack)
        device = stack.enter_context(wearing.opened(options, reading, names)) if live else None
        if device and options.calibrate:
            recogniser = adapted(recogniser, wearing.calibration(recogniser, device))
        if options.save:
            tell(f"Saved to {recogniser.save(options.save)}")
        if device:
            decisions = fresh_decisions(recogniser, device, tell)
        elif options.file is not None:
            decisions = decide(recogniser, options.file, reading, options.out)
        else:
            return
        decisions = sent(decisions, senders)
        if live and not options.out and sys.stdout.isatty():
            return wearing.show(recogniser, decisions)
        further = [*REASON_COLUMNS * options.reasons, *["intensity"] * options.intensity]
        whole = not live and options.file != PIPE
        simulated = recogniser.setup.simulated
        write_decisions(decisions, options.out, further, simulated=simulated, whole=whole)


def _check_source(options: argparse.Namespace, from_device: bool, live: bool) -> None:
    if live and options.file != (None if from_device else "-"):
        raise UserError(
            "Give --board or --lsl and no FILE, or - and --live for rows on standard input."
        )
    if options.calibrate and (options.calibration or not live):
        raise UserError("--calibrate prompts on a live signal, with no --calibration.")
    if options.file is None and not live and (options.out or options.send or not options.save):
        raise UserError(
            "Give a FILE to decide on, - for standard input, a --board, --lsl, or only --save."
        )
    if (options.send_format or options.send_order) and not options.send:
        raise UserError("--send-format and --send-order need --send.")


def _senders(
    options: argparse.Namespace, recogniser: Any, stack: contextlib.ExitStack
) -> list[Any]:
    from emgjax.live import sending

    gestures = sending.numbered(recogniser, options.send_order)
    how = gestures, recogniser.setup.rest, options.send_format or "predictions"
    senders = [stack.enter_context(sending.opened(target, *how)) for target in options.send]
    if senders:
        names = (recogniser.setup.gestures.get(gesture, gesture) for gesture in gestures)
        numbers = ", ".join(f"{number} is {name}" for number, name in enumerate(names))
        tell(f"Sending to {' and '.join(options.send)}: {numbers}.")
    return senders
