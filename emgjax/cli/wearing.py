"""The commands' side of a live signal: opening it, calibrating on it, and showing decisions."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import os
import sys
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from emgjax._common.errors import UserError
from emgjax._common.recording import Recording
from emgjax.cli.prompting import Line, follow
from emgjax.data.arrays import recording_from_arrays
from emgjax.data.devices import Device, from_rows, open_board, open_lsl, with_channels
from emgjax.data.formats.text import stream_rows
from emgjax.data.formats.text.encoding import arriving_lines
from emgjax.data.options import DataOptions
from emgjax.data.recorded import LAG_MS, REST
from emgjax.data.segments import as_name

if TYPE_CHECKING:
    from emgjax.live.decision import Decision
    from emgjax.live.recogniser import Recogniser

_GESTURE_SECONDS, _REST_SECONDS = 3.0, 2.0
_ENDED = "The signal ended early. What was saved is kept."


@contextlib.contextmanager
def opened(options: Any, reading: DataOptions, names: tuple[str, ...] = ()) -> Iterator[Device]:
    """The board or LSL stream that the flags name, or else standard input.

    `names` are the channels that a recogniser was trained on, which choose among a device's inputs.
    """
    if options.board and options.lsl:
        raise UserError("Give --board or --lsl, and not both.")
    if options.board or options.lsl:
        board = options.board, options.board_option or ()
        with open_board(*board) if options.board else open_lsl(options.lsl) as device:
            if reading.rate and not math.isclose(reading.rate, device.rate, rel_tol=0.005):
                raise UserError(
                    f"The device sends {device.rate:g} samples a second, not {reading.rate:g}."
                )
            chosen = reading.channels or names * (set(names) <= set(device.names))
            try:
                yield with_channels(device, chosen) if chosen else device
            except EOFError:
                raise UserError(_ENDED) from None
        return
    if sys.stdin.isatty():
        raise UserError("Name a BrainFlow --board or an --lsl stream, or pipe rows of samples in.")
    if not reading.rate:
        raise UserError(
            "Give the pipe's samples per second with --config.data.rate, or name a --board."
        )

    def rows() -> Iterator[Any]:
        # Python cannot exit while a thread waits on its own standard input, so this is a copy.
        with os.fdopen(os.dup(sys.stdin.fileno()), "rb") as pipe:
            yield from stream_rows(arriving_lines(pipe, reading.encoding), reading, names)

    try:
        yield from_rows(rows(), reading.rate)
    except EOFError:
        raise UserError(_ENDED) from None


def calibration(recogniser: Recogniser, device: Device) -> Recording:
    """Prompts each gesture once, and gives the uncut signal with the prompts for its labels."""
    setup = recogniser.setup
    gestures = {str(setup.gestures.get(g, g)): g for g in recogniser.gestures if g != setup.rest}
    pause = REST, _REST_SECONDS
    cues = [cue for name in gestures for cue in (pause, (name, _GESTURE_SECONDS))]
    signal, prompts = follow(device, [*cues, pause], line := Line(), "Calibration")
    line.say("Calibration recorded.")
    recording = recording_from_arrays(signal, prompts, trim=round(LAG_MS * setup.rate / 1000))
    named = gestures if setup.rest is None else gestures | {REST: setup.rest}
    labels = {as_name(name): label for name, label in named.items()}
    segments = [s._replace(label=labels[s.label]) for s in recording.segments if s.label in labels]
    return dataclasses.replace(recording, segments=tuple(segments))


def show(recogniser: Recogniser, decisions: Iterable[Decision]) -> None:
    """The current gesture and its confidence, on one line of the terminal."""
    line, names = Line(sys.stdout), recogniser.setup.gestures
    try:
        for decision in decisions:
            name = "" if decision.gesture is None else names.get(decision.gesture, decision.gesture)
            state = (
                f"no action: {decision.reason}" if decision.reason else f"no action yet ({name}?)"
            )
            if line.due(heading := f"{name if decision.accepted else state!s:<30}"):
                bar = "█" * round(20 * decision.confidence)
                line.show(heading, f"{bar:·<20} {decision.confidence:.2f}")
    finally:
        line.say("")
