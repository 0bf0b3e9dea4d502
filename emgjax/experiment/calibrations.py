"""Adapting a member to each tested session, from the signal that a wearer would have given."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from emgjax import recognition
from emgjax._common.errors import UserError, Warn
from emgjax._common.recording import Name
from emgjax.config.method import Method
from emgjax.config.pipelines import calibration_gesture, display_names
from emgjax.experiment.stretches import covered, runs, spans_of, window_ends
from emgjax.experiment.testing import Test
from emgjax.recognition import Pipeline
from emgjax.training import Task

_ONE_GESTURE_SECONDS = 5


def adapted_to_sessions(
    method: Method, test: Test, trained: Pipeline, warn: Warn
) -> dict[Name, Pipeline]:
    """What `Recogniser.adapt` gives for each session that has a calibration which it accepts."""
    wearings = {}
    task = test.task
    names = display_names(task.classes, trained.setup)
    for session in test.set_aside if method.calibrates_on != "nothing" else ():

        def warn_of(message: str, session: Name = session) -> None:
            warn(f"{method.name}, subject {test.subject}, session {session}: {message}")

        if (signal := _calibration(method, task, trained, test, session)) is None:
            continue
        try:
            kind = method.adapt.function
            wearings[session] = recognition.adapt(trained, signal, kind, names=names, warn=warn_of)
        except recognition.UnusableSignal as refusal:
            warn_of(f"{refusal} The session is scored without adapting.")
    return wearings


def _calibration(method: Method, task: Task, trained: Pipeline, test: Test, session: Name) -> Any:
    """A signal or {class: signal}, as the method's adaptation takes. None if there is none."""
    windows = task.windows
    recordings = test.recordings
    repetitions = test.set_aside[session]
    rows = task.fold.calibration
    rows = rows[windows.session[rows] == windows.sessions.index(session)]
    rows = rows[windows.subject[rows] == windows.subjects.index(test.subject)]
    if not (repetitions or len(rows)):
        return None

    def signal_of(rows: np.ndarray) -> np.ndarray:
        return _joined(
            recordings[number].signal[start:stop]
            for number in np.unique(windows.recording[rows])
            for ends in [window_ends(task, rows, number, trained.setup)]
            for start, stop in runs(covered(ends, trained.span, ends.max()))
        )

    if method.calibrates_on == "signal":
        takes = [recording for recording in recordings if recording.session == session]
        spans = [
            take.signal[slice(*span)] for take in takes for span in spans_of(take, repetitions)
        ]
        # A protocol of the user's own gives rows, which may be only part of a repetition.
        return _joined(spans) if repetitions else signal_of(rows)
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


def _joined(takes: Iterable[np.ndarray]) -> np.ndarray:
    """With a row of NaN after each, as `emgjax predict --calibration` joins files."""
    return np.concatenate([part for take in takes for part in (take, take[:1] * np.nan)])
