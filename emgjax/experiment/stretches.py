"""Which parts of a subject's recordings a member is replayed on, or adapts to."""

import itertools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from emgjax import signal
from emgjax._common.recording import Name, Recording, Setup, name_order
from emgjax._common.rows import runs
from emgjax.config.method import Method
from emgjax.experiment.folder.records import Stretch
from emgjax.protocols import Windows
from emgjax.training import Task

_LEARNED_FROM = (
    "train",
    "validation",
    "background",
    "adapt",
    "calibration",
    "background_validation",
)


def first_repetitions(
    method: Method, windows: Windows, subject: Name, session: Name, count: int | None
) -> list[int]:
    """Of a tested session: those that are kept for calibrating."""
    if not count:
        return []
    return windows.repetitions_of(subject, session, method.protocol["repetitions"])[:count]


def tested_stretches(
    method: Method,
    task: Task,
    subject: Name,
    recordings: Sequence[Recording],
    setup: Setup,
    calibrations: Mapping[Name, Sequence[int]],
) -> list[Stretch]:
    """The uncut test signal: each tested gesture or activity, and all unlearned rest round it.

    `calibrations` has the repetitions of each session that are set aside to adapt to.
    """
    windows = task.windows
    span = signal.to_samples(method.signal.window_ms, setup.rate)
    stride = signal.to_samples(method.signal.stride_ms, setup.rate)
    code = windows.subjects.index(subject)
    learned = np.concatenate([getattr(task.fold, role) for role in _LEARNED_FROM])
    learned, test, idle = (
        rows[windows.subject[rows] == code]
        for rows in (learned, task.fold.test, task.fold.background_test)
    )
    if task.schedule.piece_windows:
        learned = task.uncut(learned)
    sessions = (windows.sessions[code] for code in windows.session[test].tolist())
    takes = set(zip(sessions, windows.repetition[test].tolist(), strict=True))
    labels = {setup.rest, *(windows.labels[code] for code in set(windows.label[test].tolist()))}
    idle_recordings = set(windows.recording[idle].tolist())

    stretches = []
    for number, recording in enumerate(recordings):
        segments = [s for s in recording.segments if (recording.session, s.repetition) in takes]
        if not (segments or number in idle_recordings):
            continue
        test_ends, learned_ends, idle_ends = (
            window_ends(task, rows, number, setup) for rows in (test, learned, idle)
        )
        free = ~covered(learned_ends, span, len(recording.signal))
        for start, stop in spans_of(recording, calibrations.get(recording.session, ())):
            free[start:stop] = False
        tested = [
            s
            for s in segments
            if s.label in labels
            and (
                free[s.start : s.stop].all()
                or np.any((s.start < test_ends) & (test_ends <= s.stop))
            )
        ]
        for segment in recording.segments if len(idle_ends) else ():
            if np.any((segment.start < idle_ends) & (idle_ends <= segment.stop)):
                tested.append(segment)
        for segment in set(recording.segments) - set(tested):
            free[segment.start : segment.stop] &= segment.label == setup.rest
        for start, stop in runs(free):
            first = -(-start // stride) * stride  # So that its windows are the recording's own.
            if first + span <= stop and any(s.start < stop and start < s.stop for s in tested):
                count = (stop - first - span) // stride + 1
                near = _near(recording, start, stop, setup)
                stretches.append(Stretch(number, recording.session, first + span, count, near))
    return sorted(stretches, key=lambda stretch: name_order(stretch.session))


def window_ends(task: Task, rows: np.ndarray, recording: int, setup: Setup) -> np.ndarray:
    """The sample after each of these windows, for those that are of one recording."""
    rows = rows[task.windows.recording[rows] == recording]
    return np.round(task.windows.time[rows] * setup.rate).astype(int)


def samples_of(
    task: Task, rows: np.ndarray, recordings: Sequence[Recording], setup: Setup
) -> Iterator[np.ndarray]:
    """The unbroken pieces of unfiltered signal that one subject's windows cover."""
    span = round(task.windows.window_seconds * setup.rate)
    for number in np.unique(task.windows.recording[rows]):
        ends = window_ends(task, rows, number, setup)
        for start, stop in runs(covered(ends, span, ends.max())):
            yield recordings[number].signal[start:stop]


def covered(ends: np.ndarray, span: int, samples: int) -> np.ndarray:
    """(samples,) whether each lies in a window with one of these ends."""
    opened, closed = (np.bincount(at, minlength=samples + 1) for at in (ends - span, ends))
    return (opened - closed).cumsum()[:samples] > 0


def spans_of(recording: Recording, repetitions: Sequence[int]) -> Iterator[tuple[int, int]]:
    """The samples that hold these repetitions. Each span reaches to the neighbouring ones."""
    grouped = itertools.groupby(recording.segments, lambda s: s.repetition in repetitions)
    groups = [(wanted, list(segments)) for wanted, segments in grouped]
    for place, (wanted, _) in enumerate(groups):
        if wanted:
            start = groups[place - 1][1][-1].stop if place else 0
            later = groups[place + 1 :]
            yield start, later[0][1][0].start if later else len(recording.signal)


def _near(recording: Recording, start: int, stop: int, setup: Setup) -> list[list]:
    """The cues within a stretch, and the last gesture before it, whose grace may reach into it."""
    earlier = [s for s in recording.segments if s.stop <= start and s.label != setup.rest]
    cues = [[s.start, s.stop, s.label] for s in earlier[-1:]]
    for segment in (s for s in recording.segments if s.start < stop and start < s.stop):
        if len(cues) > len(earlier[-1:]) and cues[-1][1:] == [segment.start, segment.label]:
            cues[-1][1] = segment.stop
        else:
            cues.append([max(segment.start, start), segment.stop, segment.label])
    return [[int(first), int(last), label] for first, last, label in cues]
