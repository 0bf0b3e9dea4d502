"""Adapting a member to each tested session, from the signal that a wearer would have given."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from emgjax import recognition
from emgjax._common.errors import UserError, Warn
from emgjax._common.recording import Name, Recording, Segment
from emgjax.config.method import Method
from emgjax.config.pipelines import calibration_gesture, display_names, tuning_of
from emgjax.experiment.stretches import samples_of, spans_of
from emgjax.experiment.testing import Test
from emgjax.recognition import Pipeline
from emgjax.training import Task

_ONE_GESTURE_SECONDS = 5


def session_wearings(
    method: Method, test: Test, trained: Pipeline, warn: Warn
) -> dict[Name, recognition.Wearing]:
    """`Recogniser.adapt`, begun for each session that has a calibration which it accepts."""
    wearings = {}
    task = test.task
    names = display_names(task.classes, trained.setup)
    calibrates = method.calibrates_on != "nothing" and method.calibration_repetitions != 0
    for session in test.set_aside if calibrates else ():

        def warn_of(message: str, session: Name = session) -> None:
            warn(f"subject {test.subject}, session {session}: {message}")

        if (signal := _calibration(method, task, trained, test, session)) is None:
            continue
        try:
            wearings[session] = recognition.begin_adapting(
                trained, signal, method.adapt.function, names, warn_of, **tuning_of(method)
            )
        except recognition.UnusableSignal as refusal:
            warn_of(f"{refusal} The session is scored without adapting.")
    return wearings


def _calibration(method: Method, task: Task, trained: Pipeline, test: Test, session: Name) -> Any:
    """What the method's adaptation takes: see `recognition.adapt`. None if there is none."""
    windows = task.windows
    recordings = test.recordings
    repetitions = test.set_aside[session][: method.calibration_repetitions]
    rows = task.fold.calibration
    rows = rows[windows.session[rows] == windows.sessions.index(session)]
    rows = rows[windows.subject[rows] == windows.subjects.index(test.subject)]
    if repetitions:
        rows = rows[np.isin(windows.repetition[rows], repetitions)]
    elif not len(rows):
        return None

    def signal_of(rows: np.ndarray) -> np.ndarray:
        return _joined(samples_of(task, rows, recordings, trained.setup))

    takes = [
        _cropped(recording, *span, task.classes)
        for recording in recordings
        if recording.session == session
        for span in spans_of(recording, repetitions)
    ]
    if method.calibrates_on == "signal":
        # A protocol of the user's own gives rows, which may be only part of a repetition.
        return _joined(take.signal for take in takes) if takes else signal_of(rows)
    if method.tunes and method.train.piece_windows and takes and len(rows):
        return takes
    index = task.class_indices(rows)
    by_class = {label: rows[index == label] for label in np.unique(index[index >= 0]).tolist()}
    if one_gesture := method.calibrates_on == "one gesture":
        most = round(_ONE_GESTURE_SECONDS * trained.setup.rate / trained.stride)
        asked = calibration_gesture(method, trained, task.classes)
        by_class = {label: chosen[:most] for label, chosen in by_class.items() if label == asked}
    if not by_class:
        raise UserError(
            f"The calibration of subject {test.subject}, session {session}, has no window that "
            f"adapt.name={method.adapt.name} can use. Raise protocol.calibration_repetitions"
            f"{', or set another adapt.gesture' * one_gesture}."
        )
    return {label: signal_of(chosen) for label, chosen in by_class.items()}


def _cropped(recording: Recording, start: int, stop: int, classes: Sequence[Name]) -> Recording:
    """With class indices for labels, and no label for a gesture that is not trained."""
    segments = [
        Segment(
            *(s.start - start, s.stop - start, classes.index(s.label), s.repetition),
            *(s.steady_start - start, s.steady_stop - start),
        )
        for s in recording.segments
        if start <= s.start and s.stop <= stop and s.label in classes
    ]
    return Recording(recording.signal[start:stop], tuple(segments))


def _joined(takes: Iterable[np.ndarray]) -> np.ndarray:
    """With a row of NaN after each, as `emgjax predict --calibration` joins files."""
    return np.concatenate([part for take in takes for part in (take, take[:1] * np.nan)])
