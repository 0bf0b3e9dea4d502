"""`data.name=folder`: a user's own files as a `Dataset`."""

import contextlib
import dataclasses
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from emgjax._common.errors import UserError
from emgjax._common.recording import Dataset, Name, Recording, Setup
from emgjax.data import arrays, health, sources
from emgjax.data.folders import announced, checks, label_files, labels
from emgjax.data.folders.pattern import File, list_files
from emgjax.data.folders.reading import Reading, interpret
from emgjax.data.formats import bids, channels, columns
from emgjax.data.formats import readers as formats
from emgjax.data.formats.table import OTHER
from emgjax.data.options import DataOptions
from emgjax.data.recutting import noted
from emgjax.data.segments import as_name, segments_from_labels


def open_folder(options: DataOptions) -> Dataset:
    """Lists the files, and reads the first for the rate and channels that all must share."""
    root, files, notes, is_bids = list_files(options, formats.READERS)
    by_subject: dict[Name, list[File]] = defaultdict(list)
    for file in files:
        by_subject[file.subject].append(file)
    for group in by_subject.values():
        sources.check_size(path for file in group for path in file.signal_paths)
    first = read_file(files[0], options)
    rate = checks.required_rate(files[0], first)
    checks.require_labels(files[0], first)
    rest, rest_notes = find_rest(files, first, options)
    notes += [*first.choices, *rest_notes, *checks.repetition_notes(files, first)]
    notes += checks.layout_notes(first, options)
    if not options.envelope and health.looks_like_envelope(first.signal):
        notes.append(health.ENVELOPE_ADVICE)
    gestures, naming_notes = gesture_names(files)
    notes += naming_notes
    setup = Setup(
        name="folder",
        rate=rate,
        grid=arrays.checked_grid(options.grid, first.signal.shape[1], "data.grid"),
        mains_hz=mains_hz(files[0], is_bids, options),
        gestures=gestures,
        rest=rest,
        envelope=options.envelope,
        channels=first.names if all(first.names) else (),
        ring=bool(options.ring),
        unit=first.unit,
    )
    # Only its description is needed from here on.
    model = replace(first, signal=first.signal[:0].copy(), labels=None, repetitions=None)

    def read(subject: Name) -> list[Recording]:
        own = by_subject[subject]
        readings = [checks.conform(f, read_file(f, options), files[0], model) for f in own]
        return _recordings(dict(zip(own, readings, strict=True)), rest, options)

    def fingerprint(subject: Name) -> str:
        # Defaults are left out, so that a new option does not change stored runs' fingerprints.
        reading = replace(options, path=None, subjects=None, ring=None, trim_ninapro_rest=True)
        given = dataclasses.asdict(reading).items()
        settings = {name: value for name, value in given if value != getattr(DataOptions, name)}
        settings |= {"rate": rate, "rest_label": rest, "names": model.names}
        paths = {path for f in by_subject[subject] for path in (*f.signal_paths, f.labels) if path}
        return sources.fingerprint_files(root, paths, settings)

    return Dataset(setup, tuple(by_subject), read, fingerprint, tuple(notes))


def gesture_names(files: list[File]) -> tuple[dict[Name, str], list[str]]:
    """Names for the numbers in the files' paths, if LibEMG names them all, and notes."""
    labels = {file.label for file in files}
    folders = dict.fromkeys(file.path.parent for file in files if isinstance(file.label, int))
    names, notes = announced.libemg_names(folders)
    return {k: v for k, v in names.items() if k in labels} if labels <= names.keys() else {}, notes


def mains_hz(file: File, is_bids: bool, options: DataOptions) -> float | None:
    """`data.mains_hz`, or else what a BIDS data set states."""
    stated = bids.stated_number(file.path, "PowerLineFrequency") if is_bids else None
    return options.mains_hz or stated


def _recordings(
    readings: dict[File, Reading], rest: Name | None, options: DataOptions
) -> list[Recording]:
    """One subject's files as recordings, the first of which carries the notes on them all."""
    subject, first = next((file.subject, reading) for file, reading in readings.items())
    notes = checks.refuse_class_codes([r.signal for r in readings.values()], first, options)
    found = {file: labels_in(file, reading) for file, reading in readings.items()}
    notes += [
        f"Subject {subject} has no label {label!r} for data.ignore_labels to leave out."
        for label in options.ignore_labels or ()
        if not any(as_name(label) in own for own in found.values())
    ]
    # Where most files disagree with their names, the two only number the gestures differently.
    misnamed = {f: note for f, own in found.items() if (note := labels.misnamed(f, own))}
    left_out = misnamed if 4 * len(misnamed) < len(found) else {}
    notes += [
        f"Left out {file.source}. {note} With * for {{label}} in data.pattern, it is kept."
        for file, note in left_out.items()
    ]
    counted: dict[Name, int] = {}
    recordings = [
        to_recording(file, reading, rest, options, counted)
        for file, reading in readings.items()
        if file not in left_out
    ]
    takes = [s for recording in recordings for s in recording.segments]
    if options.trim_ms and all(s[:2] == (s.steady_start, s.steady_stop) for s in takes):
        notes.append(
            "data.trim_ms changes nothing, since no label changes within a file. To leave out the "
            "start and end of each take, set data.active_only=True or data.crop_ms."
        )
    if options.ignore_labels and not (recordings := [r for r in recordings if r.segments]):
        raise UserError(f"data.ignore_labels leaves subject {subject} with no label. List fewer.")
    return noted(recordings, *notes)


def read_signal(
    options: DataOptions, file: Path, names: tuple[str, ...] = (), unit: str = ""
) -> np.ndarray:
    """A new recording, with or without labels, as (samples, channels) float32."""
    table = formats.read_table(Path(file), options)
    return interpret(table, channels.as_in_training(table, options, names)).in_unit(unit).signal


def read_file(file: File, options: DataOptions) -> Reading:
    """Reads one recording, from its file or from a file for each electrode."""
    if not file.further_channels:
        return _read_one(file, options)
    parts = [file._replace(path=path) for path in file.signal_paths]
    return checks.side_by_side({part: _read_one(part, options) for part in parts})


def _read_one(file: File, options: DataOptions) -> Reading:
    """If nothing else gives its labels, a column named for them does."""
    table = formats.read_table(file.path, options)
    named = [c.name for c in table.columns if columns.names_labels(c.name) and c.role != OTHER]
    if file.labels and label_files.lists_events(file.labels):
        reading = interpret(table, replace(options, label_column=None))
        rate = checks.required_rate(file, reading)
        options = replace(options, label_column=file.label_column or options.label_column)
        reading = label_files.with_events(reading, file.labels, rate, options)
    elif file.labels:
        given, notes = label_files.read_labels(file.labels, options)
        reading = interpret(replace(table, notes=(*table.notes, *notes)), options, given)
    elif options.label_column is None and file.label is None and len(named) == 1:
        reading = interpret(table, replace(options, label_column=named[0]))
        choice = f"Labels come from the column {named[0]!r}. data.label_column chooses another."
        reading = replace(reading, choices=(*reading.choices, choice))
    else:
        reading = interpret(table, options)
    if reading.labels is not None:
        labels.refuse_signal_as_labels(file, reading.labels)
    elif file.label and not options.channels and np.all(reading.signal == file.label, 0).any():
        raise UserError(
            f"{file.path}: a column holds nothing but {file.label}, the file's label, and would "
            "give the answer away. Set data.label_column to it, or set data.channels."
        )
    return reading


def find_rest(
    files: list[File], first: Reading, options: DataOptions
) -> tuple[Name | None, list[str]]:
    """The rest label and notes on it, from the paths' labels or the first subject's files."""

    def runs() -> Iterator[labels.Runs]:
        yield labels.runs_of(np.asarray(first.labels))
        for file in (file for file in files[1:] if file.subject == files[0].subject):
            with contextlib.suppress(UserError):  # It is refused when its subject is read.
                if (found := read_file(file, options).labels) is not None:
                    yield labels.runs_of(found)

    if first.labels is not None:
        return labels.find_rest(runs(), options)
    return labels.rest_among(Counter(f.label for f in files if f.label is not None), options)


def to_recording(
    file: File, reading: Reading, rest: Name | None, options: DataOptions, counted: dict[Name, int]
) -> Recording:
    """Cuts a file into segments, and advances `counted`, each label's last repetition so far."""
    samples, notes = len(reading.signal), [*reading.choices, *reading.notes]
    values, repetitions = reading.labels, reading.repetitions
    if values is None:
        values = np.full(samples, np.nan if file.label is None else file.label)
    if repetitions is None and file.repetition is not None:
        repetitions = np.full(samples, file.repetition)
    try:
        segments = segments_from_labels(
            values,
            repetitions,
            rest=rest,
            trim=round(options.trim_ms * reading.rate.hz / 1000) if reading.rate else 0,
            earlier=counted,
            name_of=lambda value: labels.stands_for(value, rest, options),
        )
    except UserError as error:
        raise UserError(
            f"{file.path}: {error} Check data.repetition_column, or leave it out to have the "
            "repetitions counted."
        ) from None
    runs = labels.runs_of(values)
    notes += labels.spelling_notes({label for label, _ in runs}, set(counted), rest, options)
    # Pauses borrow their neighbours' numbers, so only a file of nothing but rest counts for rest.
    gestures = [segment for segment in segments if segment.label != rest]
    counted.update((segment.label, segment.repetition) for segment in gestures or segments)
    unlabelled = samples - sum(length for _, length in runs)
    if reading.labels is not None and unlabelled:
        notes.append(f"{unlabelled} sample(s) have no label, and are neither trained nor scored.")
    return Recording(
        reading.signal, segments, file.subject, file.session, file.source, tuple(notes)
    )


def labels_in(file: File, reading: Reading) -> set[Name]:
    """The labels that occur in a file."""
    if reading.labels is None:
        return set() if file.label is None else {file.label}
    return {label for label, _ in labels.runs_of(reading.labels)}
