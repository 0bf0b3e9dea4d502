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

from emgjax._common.errors import UserError, log_warning
from emgjax._common.files import as_cell, is_there
from emgjax.cli.prompting import Cue, Line, Stalled, faults_in, follow
from emgjax.data import recorded
from emgjax.data.devices import Device
from emgjax.data.recorded import ACTIVITY, REST
from emgjax.data.segments import as_name

_MOST_STALLS, _TIME_TO_ASK_SECONDS = 3, 1.5
_SHORTEST_SECONDS = 0.2
_LONGEST_SECONDS = 3600.0
# For each --effort, the takes of a gesture in one round: their files' suffixes and their prompts.
_EFFORTS = {
    "usual": {"": ""},
    "levels": {f"_{level}": f", {level.upper()}" for level in ("weak", "medium", "strong")},
    "ramp": {"_ramp": ", from WEAK to STRONG"},
}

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
    _check_times(options)
    where, pause = (options.folder, subject, options.session), (REST, options.rest)
    takes: list[Take] = [
        (
            recorded.take_file(*where, repetition, f"{gesture}{suffix}"),
            f"Round {repetition} of {options.repetitions}{instruction}",
            [pause, (gesture, options.seconds), pause],
        )
        for repetition in range(1, options.repetitions + 1)
        for suffix, instruction in _EFFORTS[options.effort].items()
        for gesture in gestures
    ]
    minutes = math.ceil(options.activity / 60)  # A file each, so that a stall loses little.
    for minute in range(minutes):
        name = f"{ACTIVITY}_{minute + 1}" if minute else ACTIVITY
        title = f"Minute {minute + 1} of {minutes}" if minutes > 1 else "Last"
        cue = ACTIVITY, min(max(options.activity - 60 * minute, _SHORTEST_SECONDS), 60)
        takes.append((recorded.take_file(*where, 1, name), title, [cue]))
    return [take for take in takes if not is_there(take[0])]


def _check_times(options: Any) -> None:
    if options.repetitions < 1:
        raise UserError(f"--repetitions must be 1 or more, not {options.repetitions}.")
    least = {"seconds": _SHORTEST_SECONDS, "rest": _SHORTEST_SECONDS / 4}
    least |= {"activity": _SHORTEST_SECONDS} if options.activity else {}
    for flag, seconds in least.items():
        if not seconds <= getattr(options, flag) <= _LONGEST_SECONDS:
            raise UserError(
                f"--{flag} must be from {seconds:g} to {_LONGEST_SECONDS:g} seconds, not "
                f"{getattr(options, flag):g}."
            )
    if options.seconds <= 2 * recorded.LAG_MS / 1000:
        log_warning(
            f"Training leaves out {recorded.LAG_MS:g} ms at each end of a gesture, which is all of "
            f"{options.seconds:g} s. Hold the gestures longer, or train with a lower data.trim_ms."
        )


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
            recorded.write_take(file, signal, labels, device.names)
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
