"""The `emgjax run` command that suits what was found."""

import ast
import re
import shlex
from collections import defaultdict
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from emgjax._common.errors import UserError
from emgjax._common.recording import name_order
from emgjax.data import health
from emgjax.data.formats import readers as formats
from emgjax.data.formats.text import read_text
from emgjax.data.inspection.fields import TRAINING
from emgjax.data.inspection.guess import Guess
from emgjax.data.inspection.survey import Entry, Group, Survey
from emgjax.data.options import VERBATIM, DataOptions

Plan = Callable[[str, dict[str, Any]], None]
"""Plans a config with these settings, as a dry run does, and raises what the run would."""

_BLOCKS = 5
_ANY_RATE = 200  # Stands in while planning. At so low a rate, every take is long enough.
# The cures that a refusal may name, and that need nothing from the user.
_CURE = re.compile(r"(protocol\.repetitions|data\.(?:channels|blocks))=(\d+(?:,\d+)*)")


class Advice(NamedTuple):
    """A shell command, what is in doubt about it, what to fill in, and what else to try.

    `refusal` is why the command cannot run, if it cannot.
    """

    command: str
    doubts: list[str]
    edits: list[str]
    further: list[str]
    refusal: str | None


def advise(guessed: Guess, found: Survey, plan: Plan | None = None) -> Advice:
    """Completes the guessed settings by what reading the recordings showed."""
    options, doubts, edits = guessed.options, list(guessed.doubts), []
    group = max(found.groups, key=lambda group: len(group.entries))
    given = {field.name: getattr(options, field.name) for field in fields(options)}
    settings = {f"data.{k}": v for k, v in given.items() if v != getattr(DataOptions, k)}
    if options.name == "folder":
        settings |= _of_signal(options, group, doubts) | _of_rows(options, found, doubts)
        if not any(entry.segments for entry in group.entries):
            settings["data.label_column"] = "COLUMN"
            edits.append("the column of labels for COLUMN (or give data.pattern a {label})")
        wavering = group.uneven and sum(g.setup.grid == group.setup.grid for g in found.groups) > 1
        if wavering:
            doubts.append("The files' uneven time stamps give different rates, and are ignored.")
            settings["data.time_column"] = False
        if wavering or not group.setup.rate:
            settings["data.rate"] = "RATE"
            edits.append("the samples per second for RATE")
    if group.rests_round_gestures and not (options.active_only or options.crop_ms):
        settings["data.active_only"] = True
        doubts.append(
            "The takes hold rest before or after the gesture, so data.active_only keeps the part "
            "in which the muscle is active. The picture shows those parts. For the same times in "
            "every take, give data.crop_ms=START,STOP in its place."
        )
    if any(entry.segments for entry in group.entries) and not options.blocks:
        settings |= _protocol(group, found, doubts)
    # Daily activity is recorded in order to wear the result, and `stream` adapts already.
    worn = options.name == "folder" and options.background_labels
    config = "stream" if worn else "recommended"
    refusal = None
    if plan and settings.get("data.label_column") != "COLUMN":
        read = tuple(dict.fromkeys(entry.subject for entry in group.entries))
        refusal = _planned(plan, config, settings, read, doubts)
    flags = [f"--config.{key}={_spelt(key, value)}" for key, value in settings.items()]
    command = " ".join([f"emgjax run --config={config}", *flags])
    return Advice(command, doubts, edits, [] if worn else _adapting(group, found), refusal)


def _planned(
    plan: Plan, config: str, settings: dict[str, Any], subjects: tuple, doubts: list[str]
) -> str | None:
    """Adds to `settings` the cures that refusals name. Returns a refusal that has none."""
    stand_ins: dict[str, Any] = {"data.subjects": subjects}
    if settings.get("data.rate") == "RATE":
        stand_ins["data.rate"] = _ANY_RATE
    while True:
        try:
            plan(config, settings | stand_ins)
            return None
        except UserError as error:
            refusal = str(error)
        cure = _CURE.search(refusal)
        if not cure or cure[1] in settings:
            return refusal
        numbers = tuple(map(int, cure[2].split(",")))
        settings[cure[1]] = numbers[0] if cure[1] == "data.blocks" else numbers
        doubts.append(f"The command has {cure[0]}, since it would be refused without: {refusal}")


def _adapting(group: Group, found: Survey) -> list[str]:
    """Points to the config that adapts, for a ring or for a person who was recorded again."""
    wearings = {
        (recording.subject, recording.session) for recording in found.files or group.entries
    }
    several = len(wearings) > len({subject for subject, _ in wearings})
    if not several and not group.setup.ring:
        return []
    lines = [
        "An armband sits differently each time that it is put on, and recommended does not adapt. "
        "With --config=everyday in its place, the recogniser adapts to each new wearing."
    ]
    if not group.setup.ring:
        lines.append("If the electrodes go all round the arm, add --config.data.ring=True too.")
    return lines


def _spelt(key: str, value: object) -> str:
    """As the command line reads it back."""
    items = value if isinstance(value, tuple) else (value,)
    bare = key.removeprefix("data.") in VERBATIM or all(map(_needs_no_quotes, items))
    return shlex.quote(",".join(map(str, items)) if bare else repr(value))


def _needs_no_quotes(value: object) -> bool:
    if not isinstance(value, str):
        return True
    try:
        ast.literal_eval(value)
    except (ValueError, SyntaxError):
        return bool(re.fullmatch(r"[\w :.-]+", value)) and value not in ("true", "false")
    return False


def _of_signal(options: DataOptions, group: Group, doubts: list[str]) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    if 2 * len(group.notes.get(health.ENVELOPE_ADVICE, ())) > len(group.entries):
        settings["data.envelope"] = True
        doubts.append("The signal looks like a rectified envelope. If not, drop data.envelope.")
    for hz in (50, 60) if group.setup.mains_hz is None else ():
        humming = [any(f.kind == f"mains at {hz} Hz" for f in e.faults) for e in group.entries]
        if np.mean(humming) > 0.05:
            settings["data.mains_hz"] = hz
    if group.uneven and not options.rate:
        doubts.append(
            f"The rate, {group.setup.rate:g} Hz, is the mean of uneven time stamps. If the "
            "device's is another, set data.rate and data.time_column=False."
        )
    if not options.trim_ms and any(len({s.label for s in e.segments}) > 1 for e in group.entries):
        doubts.append(
            "The labels change in mid-recording. If they follow a cue and not the muscle, leave "
            "out the transitions with data.trim_ms, such as 500."
        )
    return settings


def _of_rows(options: DataOptions, found: Survey, doubts: list[str]) -> dict[str, Any]:
    is_text = (
        formats.READERS.get(Path(found.files[0].source).suffix.lower(), read_text) is read_text
    )
    if options.bad_rows == "gap" or not is_text:
        return {}
    if any("data.bad_rows=gap" in refusal for refusal in found.refusals):
        doubts.append("Some files have bad rows. With data.bad_rows=gap, those are read as gaps.")
    elif found.unread:
        doubts.append("Not every file was read, so data.bad_rows=gap makes gaps of any torn rows.")
    else:
        return {}
    return {"data.bad_rows": "gap"}


def _protocol(group: Group, found: Survey, doubts: list[str]) -> dict[str, Any]:
    """A published set's usual split, or else across sessions, on later takes, or on blocks."""
    by_subject, sessions = defaultdict(list), defaultdict(set)
    for entry in group.entries:
        by_subject[entry.subject].append(entry)
    tested = group.setup.test_repetitions
    enough = min(_takes(own, tested) for own in by_subject.values()) >= (2 if tested else 3)
    if enough and not found.files:
        return {}
    for recording in found.files or group.entries:
        sessions[recording.subject].add(recording.session)
    named = {s for s in set.intersection(*sessions.values()) if TRAINING.search(str(s))}
    trained = {subject: named or {min(own, key=name_order)} for subject, own in sessions.items()}
    early = [[e for e in own if e.session in trained[k]] for k, own in by_subject.items()]
    one_take = min(map(_takes, early)) < 2
    several = all(own - trained[subject] for subject, own in sessions.items())
    if several and (named or not one_take or not enough):
        which = ", ".join(sorted(map(str, named))) or "each subject's first"
        doubts.append(
            f"Training is on one session ({which}) and testing on the others. That is harder "
            "than the default protocol, which tests on the last repetitions."
        )
        settings: dict[str, Any] = {"protocol.name": "cross_session"}
        if named:
            settings["protocol.train_sessions"] = tuple(sorted(named, key=name_order))
        if one_take:
            doubts.append("That session has one take, so data.blocks cuts off half to validate.")
            settings["data.blocks"] = 2
        return settings
    if enough:
        return {}
    doubts.append(
        "A gesture needs three repetitions, to train, validate and test on. data.blocks cuts each "
        "take into such, which makes the scores optimistic."
    )
    return {"data.blocks": _BLOCKS}


def _takes(entries: list[Entry], besides: tuple[int, ...] = ()) -> float:
    """How many repetitions a gesture usually has, `besides` some."""
    found = defaultdict(set)
    for segment in (segment for entry in entries for segment in entry.segments):
        found[segment.label].add(segment.repetition)
    return float(np.median([len(own - set(besides)) for own in found.values()] or [0]))
