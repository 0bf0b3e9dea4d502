"""Finding a user's files, and what their paths say of them."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from emgjax._common.errors import UserError, unknown
from emgjax._common.recording import Name, name_order
from emgjax.data import recorded, sources
from emgjax.data.folders import announced
from emgjax.data.formats import readers
from emgjax.data.names import distinct_names, find_name, kept_apart
from emgjax.data.options import DataOptions
from emgjax.data.segments import as_name

_FIELDS = ("subject", "session", "repetition", "label", "channel")
_WILDCARDS = {"**/": "(?:[^/]+/)*", "*": "[^/]*", "?": "[^/]"}


class File(NamedTuple):
    """A file and the fields of its path. `source` is the path below the data folder.

    `labels` is the file that holds its labels, by `data.labels_pattern` or as BIDS lays down.
    `label_column` is their column there, if the data set as a whole shows which.
    `further_channels` are the files of the other electrodes, where each has its own.
    """

    path: Path
    source: str
    subject: Name = 1
    session: Name = 1
    repetition: int | None = None
    label: Name | None = None
    labels: Path | None = None
    label_column: str | None = None
    further_channels: tuple[Path, ...] = ()

    @property
    def signal_paths(self) -> tuple[Path, ...]:
        return self.path, *self.further_channels


class Listing(NamedTuple):
    """The files to read, by subject and then in natural order, and notes on the others."""

    root: Path
    files: list[File]
    notes: list[str]
    is_bids: bool = False


def list_files(options: DataOptions, suffixes: Collection[str]) -> Listing:
    """The files that match `options.pattern` or, without one, the recordings among `suffixes`."""
    if options.path is None:
        raise UserError("Set data.path to the folder or the file that holds your recordings.")
    path = Path(options.path).expanduser()
    if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises on a name that is too long.)
        raise UserError(f"data.path {path} does not exist.")
    root = path if path.is_dir() else path.parent
    names = [file.relative_to(root).as_posix() for file in sources.list_files(path)]
    of_labels: dict[str, re.Match[str]] = {}
    if options.labels_pattern:
        beside = names if path.is_dir() else sorted(file.name for file in root.iterdir())
        of_labels = _matches(beside, options.labels_pattern, "labels_pattern")
        names = [name for name in names if name not in of_labels]
    matches = _matches(names, options.pattern or "**/*")
    known = list(matches) if options.pattern else names
    by_bids = path.is_dir() and not options.pattern and not options.labels_pattern
    fields, notes = announced.bids_fields(root, names) if by_bids else ({}, [])
    if path.is_dir() and not options.pattern and not fields:
        known = readers.recordings_among(root, names)
        suffixes = sorted({Path(name).suffix.lower() for name in known}) or suffixes
    parts = readers.further_parts(root, known) if path.is_dir() else set()
    if options.pattern:
        matches = {name: match for name, match in matches.items() if name not in parts}
        files = _described(root, {name: match.groupdict() for name, match in matches.items()})
        notes += _ambiguity(matches, options.pattern)
    elif fields:
        files, names = _described(root, fields), list(fields)
    else:
        files = [File(root / name, name) for name in known]
        if len(files) > 1:
            notes.append("There is no data.pattern, so all files count as one subject's.")
    rule = f"match {options.pattern!r}" if options.pattern else f"end in {', '.join(suffixes)}"
    parts.add(recorded.DESCRIPTION)
    others = sorted(set(names) - parts - {file.source for file in files}, key=_natural_order)
    if not files and of_labels and not others:
        raise UserError(f"data.labels_pattern matches every file in {path}. Make it narrower.")
    if not files:
        found = f"It holds {_examples(others)}; check data.pattern." if others else "It is empty."
        raise UserError(f"No files in {path} {rule}. {found}")
    if others:
        notes.append(f"Passed over {len(others)} file(s) that do not {rule}: {_examples(others)}.")
    files.sort(
        key=lambda f: (name_order(f.subject), name_order(f.session), _natural_order(f.source))
    )
    notes += kept_apart("subject", (file.subject for file in files))
    files = _of_subjects(files, options.subjects)
    if options.pattern and "{channel}" in options.pattern:
        files, incomplete = _joined(files, matches)
        notes += incomplete
    for subject in dict.fromkeys(file.subject for file in files if isinstance(file.session, str)):
        notes += kept_apart("session", (f.session for f in files if f.subject == subject))
    if options.labels_pattern:
        files = _with_labels(root, files, matches, of_labels)
    else:
        files = [
            f._replace(labels=announced.bids_events(f.path, options)) if f.label is None else f
            for f in files
        ]
        if announced.gestures_are_values([f.labels for f in files if f.labels], options):
            files = [file._replace(label_column="value") for file in files]
            notes.append("The events' trial_type never changes, so the gesture is their value.")
    return Listing(root, files, list(dict.fromkeys(notes)), bool(fields))


def _matches(
    names: list[str], pattern: str, setting: str = "pattern", word: str = "[^/]+?"
) -> dict[str, re.Match[str]]:
    """The names that fit. Fields are named groups that match `word`, and wildcards are groups."""
    pattern = unicodedata.normalize("NFC", pattern).replace("\\", "/").removeprefix("./")
    parts, seen = [], set()
    for piece in re.split(r"(\{[^{}]*\}|\*\*/|\*|\?)", pattern):
        if piece.startswith("{") and piece.endswith("}"):
            field = piece[1:-1]
            if field not in _FIELDS:
                raise unknown(f"data.{setting} field", field, _FIELDS)
            body = "[0-9]{1,18}" if field == "repetition" else word
            parts.append(f"(?P={field})" if field in seen else f"(?P<{field}>{body})")
            seen.add(field)
        else:
            parts.append(f"({_WILDCARDS[piece]})" if piece in _WILDCARDS else re.escape(piece))
    compiled = re.compile("".join(parts))
    found = {name: compiled.fullmatch(unicodedata.normalize("NFC", name)) for name in sorted(names)}
    return {name: match for name, match in found.items() if match}


def _described(root: Path, given: dict[str, dict[str, str]]) -> list[File]:
    texts = {name: {"subject": "1", "session": "1"} | fields for name, fields in given.items()}
    subjects = distinct_names(own["subject"] for own in texts.values())
    spellings = defaultdict(set)
    for own in texts.values():
        spellings[subjects[own["subject"]]].add(own["session"])
    sessions = {subject: distinct_names(own) for subject, own in spellings.items()}
    files = []
    for name, own in texts.items():
        subject = subjects[own["subject"]]
        fields: dict = {
            field: text if as_name(text) is None else as_name(text)
            for field, text in own.items()
            if field != "channel"
        }
        fields |= {"subject": subject, "session": sessions[subject][own["session"]]}
        files.append(File(root / name, name, **fields))
    return files


def _ambiguity(matches: dict[str, re.Match[str]], pattern: str) -> list[str]:
    for name, rival in _matches(list(matches), pattern, word="[^/]+").items():
        if (fields := matches[name].groupdict()) != rival.groupdict():
            read_as = ", ".join(f"{field} {text!r}" for field, text in fields.items())
            return [f"data.pattern fits {name} in more than one way. It was read as {read_as}."]
    return []


def _joined(files: list[File], matches: dict[str, re.Match[str]]) -> tuple[list[File], list[str]]:
    """One for each whole set of files that differ only in {channel}, and notes on other sets."""
    takes: dict[tuple[str, ...], dict[str, File]] = defaultdict(dict)
    for file in files:
        match = matches[file.source]
        fields = match.groupdict()
        channel = fields.pop("channel")
        takes[*fields.values(), *_wildcards(match)][channel] = file
    channels = sorted({channel for take in takes.values() for channel in take}, key=_natural_order)
    joined = []
    notes = []
    for take in takes.values():
        if missing := [channel for channel in channels if channel not in take]:
            source = next(iter(take.values())).source
            notes.append(
                f"Left out {source}, which has no partner for channel {_examples(missing)}."
            )
            continue
        first, *others = (take[channel] for channel in channels)
        joined.append(first._replace(further_channels=tuple(other.path for other in others)))
    if not joined:
        raise UserError(
            "No recording has a file for every channel. The paths of one recording's files may "
            f"differ only in {{channel}}, so check data.pattern. {notes[0]}"
        )
    return joined, notes


def _with_labels(
    root: Path,
    files: list[File],
    matches: dict[str, re.Match[str]],
    of_labels: dict[str, re.Match[str]],
) -> list[File]:
    """Pairs files whose paths agree in the fields that both have, and in their wildcards."""
    if not of_labels:
        raise UserError(f"No file in {root} matches data.labels_pattern. Correct it.")
    own, other = matches[files[0].source], next(iter(of_labels.values()))
    shared = sorted(own.groupdict().keys() & other.groupdict().keys())
    by_wildcards = len(_wildcards(own)) == len(_wildcards(other))

    def key(match: re.Match[str]) -> tuple[str, ...]:
        return *(match[field] for field in shared), *_wildcards(match) * by_wildcards

    partners = defaultdict(list)
    for name, match in of_labels.items():
        partners[key(match)].append(name)
    paired = []
    for file in files:
        found = partners[key(matches[file.source])]
        if len(found) != 1:
            raise UserError(
                f"data.labels_pattern gives {_examples(found) or 'no file'} for {file.source}, "
                "which needs exactly one. Give it the same fields and wildcards as data.pattern, "
                "or leave the recording out with that."
            )
        paired.append(file._replace(labels=root / found[0]))
    return paired


def _wildcards(match: re.Match[str]) -> list[str]:
    named = match.re.groupindex.values()
    return [text for group, text in enumerate(match.groups(), 1) if group not in named]


def _of_subjects(files: list[File], subjects: tuple[Name, ...] | None) -> list[File]:
    present = dict.fromkeys(file.subject for file in files)
    wanted = [find_name(subject, present) for subject in subjects or ()]
    for subject, found in zip(subjects or (), wanted, strict=True):
        if found not in present:
            raise unknown("subject", subject, present)
    return [file for file in files if subjects is None or file.subject in wanted]


def _natural_order(name: str) -> list[Name]:
    """Sorts trial2 before trial10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+)", name))]


def _examples(names: list[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
