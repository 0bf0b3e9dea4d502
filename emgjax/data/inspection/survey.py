"""One pass over recordings, keeping what `emgjax inspect` reports and little of the signal."""

import contextlib
from collections import defaultdict
from dataclasses import dataclass, field, replace
from itertools import groupby

import numpy as np

from emgjax._common.errors import UserError
from emgjax._common.recording import Name, Recording, Segment, Setup
from emgjax.data import catalogue, health, takes
from emgjax.data.arrays import checked_grid
from emgjax.data.folders import checks, labels
from emgjax.data.folders import dataset as folder
from emgjax.data.folders.clocks import Rate
from emgjax.data.folders.pattern import File, list_files
from emgjax.data.folders.reading import Reading
from emgjax.data.formats import readers as formats
from emgjax.data.names import find_name
from emgjax.data.options import DataOptions

# Of a large set, subjects are read until there is this much: a few seconds' work.
_ENOUGH_BYTES = 16 * 2**20
_ENOUGH_VALUES = 8_000_000
_AS_SLOW_AS_BYTES = 2**16  # However small a file is.


@dataclass(frozen=True)
class Entry:
    """A recording without its signal. `active` is the gesture's span, in a take with rest."""

    subject: Name
    session: Name
    source: str
    samples: int
    segments: tuple[Segment, ...]
    faults: list[health.Fault]
    whole_take: bool
    active: takes.Span | None


@dataclass
class Group:
    """Recordings of one rate and number of channels.

    Attributes:
        setup: its rate is 0 if nothing states one.
        example: the recording to plot, which is the first of those with the most faults.
        uneven: the rate is the mean of uneven time stamps.
        notes: the files that each note is about.
    """

    setup: Setup
    names: tuple[str, ...]
    example: Recording
    uneven: bool = False
    entries: list[Entry] = field(default_factory=list)
    notes: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    example_faults: list[health.Fault] = field(default_factory=list)
    example_active: takes.Span | None = None

    @property
    def rests_round_gestures(self) -> bool:
        """Whether many of its takes have rest before or after the gesture."""
        return takes.are_amid_rest([entry.active for entry in self.entries if entry.whole_take])

    def add(self, recording: Recording, notes: tuple[str, ...] = ()) -> None:
        """Checks a recording's channels and files it."""
        signal, setup = recording.signal, self.setup
        faults = health.find_faults(signal, setup.rate or None, envelope=setup.envelope)
        active = takes.amid_rest(recording, setup)
        if (len(faults), bool(active)) > (len(self.example_faults), bool(self.example_active)):
            self.example = recording
            self.example_faults = faults
            self.example_active = active
        who = recording.subject, recording.session, recording.source
        take = takes.is_whole_take(recording, setup), active
        self.entries.append(Entry(*who, len(signal), recording.segments, faults, *take))
        for note in (*recording.notes, *notes):
            self.notes[note].append(recording.source)


@dataclass(frozen=True)
class Survey:
    """Everything found at a path. Unlike a run, it goes on past files that cannot be read.

    Attributes:
        files: all of a user's own files, including those left `unread` to save time.
    """

    groups: list[Group] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    refusals: list[str] = field(default_factory=list)
    files: list[File] = field(default_factory=list)
    unread: int = 0


def survey(options: DataOptions, *, brief: bool = False) -> Survey:
    """Reads a data set, or a user's files whether or not they have labels and a rate.

    Of a large set it reads the first subjects, unless `options.subjects` asks for certain ones.
    A `brief` survey of own files stops after the first.
    """
    found = _own_files(options, brief) if options.name == "folder" else _data_set(options)
    if not found.groups:
        raise UserError(next(iter(found.refusals), "There are no recordings to inspect."))
    return found


def _data_set(options: DataOptions) -> Survey:
    dataset = catalogue.open_dataset(options)
    found, values = Survey(notes=list(dataset.notes)), 0
    for done, subject in enumerate(dataset.subjects):
        if values > _ENOUGH_VALUES and not options.subjects:
            found.notes.append(_sampled(f"{done} of {len(dataset.subjects)} subjects"))
            break
        try:
            recordings = dataset.read(subject)
        except UserError as error:
            found.refusals.append(str(error))
            continue
        for recording in recordings:
            if not found.groups:
                found.groups.append(Group(dataset.setup, (), recording))
            found.groups[0].add(recording)
            values += recording.signal.size
    return found


def _own_files(options: DataOptions, brief: bool) -> Survey:
    _, files, notes, is_bids = list_files(options, formats.READERS)
    if options.sessions:
        present = {file.session for file in files}
        wanted = [find_name(session, present) for session in options.sessions]
        files = [file for file in files if file.session in wanted]
    chosen = files if options.subjects else _enough(files)
    chosen = [file for file in chosen if not brief or file.subject == files[0].subject]
    found = Survey(notes=notes, files=files, unread=len(files) - len(chosen))
    if found.unread:
        subjects = [len({file.subject for file in some}) for some in (chosen, files)]
        share = f"{len(chosen)} of {len(files)} files, of {subjects[0]} of {subjects[1]} subjects,"
        notes.append(_sampled(share))
    gestures, naming_notes = folder.gesture_names(files)
    notes += naming_notes
    rest, unit = options.rest_label, ""
    for _, own in groupby(chosen, lambda file: file.subject):
        counted: dict[Name, int] = {}
        glimpses = []
        for file in own:
            try:
                reading = folder.read_file(file, options).in_unit(unit)
                if not found.groups:
                    unit = reading.unit
                    rest = _first_look(found, files[files.index(file) :], reading, options)
                recording = folder.to_recording(file, reading, rest, options, counted)
                group = next((g for g in found.groups if _fits(reading, g.setup)), None)
                if group is None:
                    setup = replace(
                        _setup(reading, options),
                        rest=rest,
                        gestures=gestures,
                        mains_hz=folder.mains_hz(file, is_bids, options),
                    )
                    uneven = bool(reading.rate and reading.rate.tolerance > Rate(1).tolerance)
                    found.groups.append(group := Group(setup, reading.names, recording, uneven))
            except UserError as error:
                found.refusals.append(str(error))
                continue
            unmarked = not options.envelope and health.looks_like_envelope(reading.signal)
            misnamed = labels.misnamed(file, folder.labels_in(file, reading))
            group.add(recording, tuple(filter(None, (health.ENVELOPE_ADVICE * unmarked, misnamed))))
            glimpses.append(reading.signal[:: len(reading.signal) // 500 + 1].copy())
        if glimpses and len(found.groups) == 1:
            try:
                notes += checks.refuse_class_codes(glimpses, reading, options)
            except UserError as error:
                notes.append(str(error))
    if len(found.groups) > 1:
        notes.append("The files differ in rate or channels, so one run cannot read them all.")
    if options.blocks:
        notes.append("The repetitions are listed as they are before data.blocks cuts them.")
    return replace(found, notes=list(dict.fromkeys(notes)))


def _first_look(
    found: Survey, files: list[File], first: Reading, options: DataOptions
) -> Name | None:
    """Notes what a run would say on opening the folder, and returns the rest label."""
    found.notes.extend(checks.repetition_notes(files, first))
    found.notes.extend(checks.layout_notes(first, options))
    try:
        rest, notes = folder.find_rest(files, first, options)
    except UserError as error:
        rest, notes = None, [str(error)]
    found.notes.extend(notes)
    return rest


def _enough(files: list[File]) -> list[File]:
    """The first subjects' files, whole unless the very first subject has far too many."""
    chosen: list[File] = []
    size = 0
    for file in files:
        if size > (
            _ENOUGH_BYTES if chosen and file.subject != chosen[-1].subject else 8 * _ENOUGH_BYTES
        ):
            break
        chosen.append(file)
        with contextlib.suppress(OSError):  # It is reported when it is read.
            size += sum(max(path.stat().st_size, _AS_SLOW_AS_BYTES) for path in file.signal_paths)
    return chosen


def _sampled(share: str) -> str:
    return f"Only {share} were read, to save time. data.subjects has others read in full."


def _fits(reading: Reading, setup: Setup) -> bool:
    same_rate = reading.rate.agrees(setup.rate) if reading.rate else not setup.rate
    return same_rate and reading.signal.shape[1] == np.prod(setup.grid)


def _setup(reading: Reading, options: DataOptions) -> Setup:
    grid = checked_grid(options.grid, reading.signal.shape[1], "data.grid")
    rate = reading.rate.hz if reading.rate else 0
    return Setup(
        "folder",
        rate,
        grid,
        envelope=options.envelope,
        ring=bool(options.ring),
        background=options.background_labels or (),
    )
