"""The `data.*` settings that a folder most likely needs, from its paths and a few of its files."""

import contextlib
import functools
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from emgjax._common.errors import UserError
from emgjax._common.recording import Name, looks_like_rest
from emgjax.data.folders import dataset as folder
from emgjax.data.folders import labels
from emgjax.data.folders.pattern import File, list_files
from emgjax.data.folders.reading import Reading
from emgjax.data.formats import channels, columns, events
from emgjax.data.formats import readers as formats
from emgjax.data.inspection import fields, layout, peek
from emgjax.data.inspection.wording import some
from emgjax.data.options import DataOptions
from emgjax.data.segments import segments_from_labels, spelt_like_rest

T = TypeVar("T")
_PEEKED_FILES = 6
_LABELS_FILE = re.compile(
    r"(?<![a-z])(labels?|cues?|targets?|classes|stimul(i|us)|y)(?![a-z]|[ _-]?\d)", re.IGNORECASE
)
_EMG_FILE = re.compile(r"(?<![a-z])s?emg(?![a-z])", re.IGNORECASE)
_OTHER_SENSOR = re.compile(r"(?<![a-z])(imu|acc|accel|gyro|glove|force)(?![a-z])", re.IGNORECASE)


class Guess(NamedTuple):
    """The user's settings with the likely values of those left unsaid, and what is in doubt.

    `parts` has a row of (field, values, evidence) for each part of the paths that has a field.
    """

    options: DataOptions
    doubts: tuple[str, ...] = ()
    parts: Sequence[tuple[str, str, str]] = ()

    def adding(self, *doubts: str, **settings: object) -> "Guess":
        """With further doubts and settings."""
        options = replace(self.options, **settings)  # type: ignore[arg-type]
        return Guess(options, self.doubts + doubts, self.parts)


def guess(options: DataOptions) -> Guess:
    """Works out the pattern, the labels and rest. A setting that is given is left as it is."""
    by_paths = not options.pattern and Path(options.path or "").expanduser().is_dir()
    everyone = replace(options, subjects=None) if by_paths else options
    _, files, _, is_bids = list_files(everyone, formats.READERS)
    if by_paths and not is_bids:
        found = _by_paths(Guess(options), files)
        try:
            files = list_files(found.options, formats.READERS).files
        except UserError:  # The guess was wrong, or data.subjects is: the survey says which.
            found = found if options.subjects else Guess(options)
    else:
        found = _label_column(Guess(options), files, named=files[0].label is not None)
    return _rest(_channels(found, files), files)


def _by_paths(start: Guess, files: list[File]) -> Guess:
    """Without labels a pattern is of no use, and would only hide some of the files."""
    by_name = {file.source: file for file in files}
    of_labels = [name for name in sorted(by_name) if _LABELS_FILE.search(name)]
    paired = 0 < 2 * len(of_labels) <= len(by_name) and not start.options.labels_pattern
    names = sorted(by_name.keys() - set(of_labels * paired))
    of_emg = [name for name in names if _EMG_FILE.search(name) and not _OTHER_SENSOR.search(name)]
    if of_emg and (any(map(_OTHER_SENSOR.search, names)) or _has_siblings(of_emg[0], names)):
        names = of_emg
    names, doubts = fields.one_study(layout.alike(names))
    pieces, files = layout.pieces_of(names), [by_name[name] for name in names]
    found = start.adding(*doubts)
    paired = paired and len(of_labels := layout.alike(of_labels)) == len(names)
    if paired:
        files = [f._replace(labels=by_name[n].path) for f, n in zip(files, of_labels, strict=True)]
        found = found.adding(labels_pattern="*")
    found = _label_column(found, files, named=fields.label_is_named(pieces))
    places, parts, doubts = fields.assign(pieces, _evidence(files, found.options))
    if paired:
        others = layout.pieces_of(of_labels)
        kinds = {slot.values: places.get(p) for p, slot in layout.slots_in(pieces).items()}
        same = {p: k for p, s in layout.slots_in(others).items() if (k := kinds.get(s.values))}
        found = found.adding(labels_pattern=layout.pattern_of(others, same))
    labelled = found.options.labels_pattern or found.options.label_column is not None
    if not labelled and "label" not in places.values():
        return start
    if len(files) > 1 and "subject" not in places.values():
        doubts.append("The paths seem to name no subject, so all files count as one person's.")
    return found.adding(*doubts, pattern=layout.pattern_of(pieces, places))._replace(parts=parts)


def _has_siblings(of_emg: str, names: list[str]) -> bool:
    """Whether another file has the same path with another word for EMG, such as "pose"."""
    alike = re.compile(r"[^\W\d_]+".join(map(re.escape, _EMG_FILE.split(of_emg))))
    return any(alike.fullmatch(name) and not _EMG_FILE.search(name) for name in names)


def _evidence(files: list[File], options: DataOptions) -> fields.Evidence:
    @functools.cache
    def read(index: int) -> Reading | None:
        return next(iter(_readings([files[index]], options)), None)

    def compare(measure: Callable[[np.ndarray, np.ndarray], T], *indices: int) -> T | None:
        readings = map(read, indices)
        signals = [reading.signal for reading in readings if reading]
        return measure(*signals) if len(signals) == len(indices) else None

    sequences = {
        index: [label for label, _ in labels.runs_of(reading.labels)]
        for index in _spread(range(len(files)))
        if (reading := read(index)) and reading.labels is not None
    }
    whole = bool(sequences) and peek.usual_runs(list(sequences.values())) >= 3
    inside = {index: set(own) for index, own in sequences.items()}
    distance = functools.partial(compare, peek.distance)
    like_electrodes = functools.partial(compare, peek.like_electrodes)
    return fields.Evidence(distance, like_electrodes, inside, whole)


def _label_column(found: Guess, files: list[File], *, named: bool) -> Guess:
    """`named` says that the paths give the gesture, which only a convincing column overrules."""
    options, tables = found.options, []
    if options.label_column is not None or options.labels_pattern or files[0].labels:
        return found
    for file in _spread(files):
        with contextlib.suppress(UserError):
            tables.append(formats.read_table(file.path, replace(options, bad_rows="gap")))
    tables = [table for table in tables if len(table.columns) == len(tables[0].columns)]
    places = peek.label_columns(tables, options) if tables else []
    titled = places and columns.names_labels(tables[0].columns[places[0]].name)
    if not named and not titled and any(events.UNUSED in table.notes for table in tables):
        annotated = found.adding(label_column=events.ANNOTATIONS)
        readings = _readings(_spread(files), annotated.options)
        if len({k for r in readings for k, _ in labels.runs_of(np.asarray(r.labels))}) > 1:
            return annotated
    if not places:
        return found
    table, (place, *others) = tables[0], places
    name = table.columns[place].name
    runs = [labels.runs_of(own.columns[place].values) for own in tables]
    kinds = {label for own in runs for label, _ in own}
    if named and (max(map(len, runs)) == 1 or (len(kinds) < 3 and not columns.names_labels(name))):
        return found
    doubts = []
    if others or not columns.names_labels(name):
        rivals = f" Column {some([table.title(p) for p in others], 4)} could be too." * bool(others)
        doubts.append(
            f"Column {table.title(place)} was taken for the labels.{rivals} See data.label_column."
        )
    unique = (
        name and not name.lstrip("-").isdecimal() and columns.places_named(table, name) == [place]
    )
    last = place == len(table.columns) - 1
    return found.adding(*doubts, label_column=name if unique else -1 if last else place)


def _channels(found: Guess, files: list[File]) -> Guess:
    """Names the channels if values told them apart, since another file's values may not."""
    # Without their labels, files are not refused for a column that repeats them.
    own = [file._replace(label=None) for file in files if file.subject == files[0].subject]
    readings = [] if found.options.channels else _readings(_spread(own), found.options)
    by_values = (r for r in readings if any(n.startswith(channels.BY_VALUES) for n in r.choices))
    if narrowest := min(by_values, key=lambda reading: len(reading.places), default=None):
        said = next(note for note in narrowest.choices if note.startswith(channels.BY_VALUES))
        return found.adding(
            said, channels=peek.without_codes([narrowest, *readings]) or narrowest.places
        )
    if not readings or not (kept := peek.without_codes(readings)):
        return found
    left_out = [place for place in readings[0].places if place not in kept]
    return found.adding(
        f"Column {some(left_out, 4)} holds one value in each file, like a class code, and was left "
        "out of data.channels.",
        channels=kept,
    )


def _rest(found: Guess, files: list[File]) -> Guess:
    options = found.options
    if options.rest_label is not None:
        return found
    for label, name in folder.gesture_names(files)[0].items():
        # LibEMG sorts gestures by name, so labs put a letter or a number in front.
        if spelt_like_rest([name, name.partition("_")[2]]):
            return found.adding(rest_label=label)
    # Only the first subject's files, since that is where a run looks for the label.
    own = [file for file in files if file.subject == files[0].subject]
    by_label = list({file.label: file for file in reversed(own)}.values())
    sequences: list[list[Name]] = []
    stretches: list[tuple[Name, np.ndarray]] = []
    for file in by_label[:64] if len(by_label) > 1 else _spread(own):
        for reading in _readings([file], options):
            given = (
                np.full(len(reading.signal), file.label)
                if reading.labels is None
                else reading.labels
            )
            segments = segments_from_labels(
                given, name_of=lambda v: labels.stands_for(v, None, options)
            )
            sequences.append([segment.label for segment in segments])
            stretches += [(s.label, reading.signal[s.start : s.stop]) for s in segments]
    if spelt_like_rest(label for label, _ in stretches):
        return found
    between, quiet = looks_like_rest(sequences), peek.quietest(stretches)
    if between is not None:
        return found.adding(
            f"The label {between!r} lies between all the others, and was taken as rest. If it only "
            f"means unmarked, set data.ignore_labels={between} and correct data.rest_label.",
            rest_label=between,
        )
    ends = {label for own in sequences for label in own[:1] + own[-1:]}
    if len(ends) == 1 and all(len(own) > 2 for own in sequences) and quiet in (None, *ends):
        (label,) = ends
        doubt = f"The label {label!r} opens and closes each file, and was taken as data.rest_label."
        return found.adding(doubt, rest_label=label)
    if quiet is not None:
        doubt = f"The label {quiet!r} is much the quietest, and was taken as data.rest_label."
        return found.adding(doubt, rest_label=quiet)
    return found


def _readings(files: Sequence[File], options: DataOptions) -> list[Reading]:
    """Those that can be read. The survey reports the others."""
    readings = []
    for file in files:
        with contextlib.suppress(UserError):
            readings.append(folder.read_file(file, replace(options, bad_rows="gap")))
    return readings


def _spread(items: Sequence[T]) -> list[T]:
    """A few from all over, at uneven steps so that they are not all of one gesture."""
    if len(items) <= _PEEKED_FILES:
        return list(items)
    picked = np.random.default_rng(0).choice(len(items), _PEEKED_FILES, replace=False)
    return [items[index] for index in sorted(picked)]
