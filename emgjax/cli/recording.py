"""`emgjax record`: each gesture in turn and some ordinary activity, saved a take at a time."""

import contextlib
import math
import queue
import shlex
import sys
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from emgjax._common.errors import UserError
from emgjax._common.files import as_cell, is_there
from emgjax.cli.prompting import Cue, Line, Stalled, faults_in, follow
from emgjax.data import recorded
from emgjax.data.devices import Device
from emgjax.data.recorded import ACTIVITY, REST
from emgjax.data.segments import as_name

_MOST_STALLS, _TIME_TO_ASK_SECONDS = 3, 1.5

Take = tuple[Path, str, Sequence[Cue]]
"""Its file, its title, and its cues."""


def takes_of(options: Any) -> list[Take]:
    """Those that the command's flags ask for and the folder lacks."""
    gestures, subject = [name.strip() for name in options.gestures.split(",")], options.subject
    names = [as_name(gesture) for gesture in gestures]
    if {None, REST, ACTIVITY} & set(names) or len(set(names)) < len(names):
        raise UserError(
            f"--gestures takes different names, such as fist,open. {REST} and {ACTIVITY} are "
            "recorded in any case."
        )
    for gesture in (gesture for gesture in gestures if as_cell(gesture) != gesture):
        raise UserError(f"A spreadsheet would run {gesture!r} as a formula. Choose another name.")
    if as_name(subject) is None or subject.startswith(".") or set(subject) & set("/\\:"):
        raise UserError(f"--subject names a folder, so it cannot be {subject!r}.")
    least = min(options.repetitions, options.seconds, options.rest)
    if not (least > 0 and 0 <= options.activity < math.inf):
        raise UserError(
            "--repetitions, --seconds and --rest must be above 0, and --activity too, or 0."
        )
    where, pause = (options.folder, subject, options.session), (REST, options.rest)
    takes: list[Take] = [
        (
            recorded.take_file(*where, repetition, gesture),
            f"Round {repetition} of {options.repetitions}",
            [pause, (gesture, options.seconds), pause],
        )
        for repetition in range(1, options.repetitions + 1)
        for gesture in gestures
    ]
    minutes = math.ceil(options.activity / 60)  # A file each, so that a stall loses little.
    for minute in range(minutes):
        name = f"{ACTIVITY}_{minute + 1}" if minute else ACTIVITY
        title = f"Minute {minute + 1} of {minutes}" if minutes > 1 else "Last"
        cue = ACTIVITY, min(options.activity - 60 * minute, 60)
        takes.append((recorded.take_file(*where, 1, name), title, [cue]))
    return [take for take in takes if not is_there(take[0])]


def record(
    device: Device, folder: Path, takes: Sequence[Take], settings: Mapping[str, Any], *, piped: bool
) -> None:
    """`settings` are any `data.*` that the folder is to remember."""
    line, typed = Line(), _keyboard(piped)
    line.say(f"{len(takes)} takes to record." + " To do one again, type r and Enter." * bool(typed))
    for file, title, cues in takes:
        stalls, again = 0, True
        while again:
            try:
                signal, labels = follow(device, cues, line, title)
            except Stalled as error:
                if (stalls := stalls + 1) == _MOST_STALLS:
                    raise
                line.say(f"{error} This take starts again.")
                continue
            recorded.describe(folder, device.rate, signal.shape[1], settings)
            recorded.write_take(file, signal, labels)
            faults = faults_in(signal, device.rate)
            line.say(f"Saved {file}" + f", with faults: {faults}" * bool(faults))
            again = typed is not None and _asked_again(typed)
    path = shlex.quote(f"--config.data.path={folder}")
    line.say(f"Done. To train on it:\n  emgjax run --config=stream --workdir=runs/worn {path}")


def _keyboard(piped: bool) -> queue.SimpleQueue[str] | None:
    """The lines that are typed, or None if nobody is at a terminal."""
    if not (sys.stderr.isatty() and (piped or sys.stdin.isatty())):
        return None
    typed = queue.SimpleQueue[str]()

    def listen() -> None:
        terminal = Path("CON" if sys.platform == "win32" else "/dev/tty")
        with contextlib.suppress(OSError), terminal.open(errors="replace") as keys:
            for text in keys:
                typed.put(text)

    threading.Thread(target=listen, daemon=True).start()
    return typed


def _asked_again(typed: queue.SimpleQueue[str]) -> bool:
    """During the take, or in a short pause after it."""
    texts = []
    with contextlib.suppress(queue.Empty):
        texts.append(typed.get(timeout=_TIME_TO_ASK_SECONDS))
    texts += [typed.get() for _ in range(typed.qsize())]
    return any(text.strip().lower() == "r" for text in texts)
