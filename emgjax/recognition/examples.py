"""The windows of a calibration or of a new gesture, and what is known of each."""

import dataclasses
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from emgjax import protocols, signal
from emgjax._common.errors import UserError
from emgjax._common.reasons import GAIN, NONE, REASONS
from emgjax._common.recording import Recording
from emgjax._common.rows import runs
from emgjax.recognition.pipeline import Pipeline
from emgjax.recognition.screening import screen_example

_FEWEST_WINDOWS = 3
_TWITCH_MS = 600
_STRAY = 0.02  # The share of windows that the guard may find too loud, before it is widened.


class UnusableSignal(UserError):
    """An example or a calibration is too short, or mostly bad signal."""


class Example(NamedTuple):
    """Usable windows in time order. Each field has a row per window.

    Attributes:
        windows, statistics: as in `Cut`, with dead electrodes rebuilt.
        reason: the guard's, which is none or "gain". Skin and placing change the gain from day to
            day, and those are the days on which adapting is needed most.
        begins: true after a break in the signal.
        cue: the class that was asked for, or -1.
        steady: whether that class is held throughout the window.
    """

    windows: np.ndarray
    statistics: np.ndarray
    reason: np.ndarray
    begins: np.ndarray
    cue: np.ndarray
    steady: np.ndarray


def as_recordings(given: Any) -> list[Recording] | None:
    """The same as a list, if it is one recording or several."""
    recordings = list(given) if isinstance(given, list | tuple) else [given]
    return recordings if recordings and all(isinstance(r, Recording) for r in recordings) else None


def example_of(pipeline: Pipeline, given: Any, names: Sequence[object]) -> Example:
    """Of a signal, {class: signal} or recordings. Refuses one that is too short, or mostly bad."""
    if isinstance(given, Mapping):
        check_classes(given, len(names))
        takes = [_take(pipeline, given[index], index) for index in given]
        cued = set(given)
    elif recordings := as_recordings(given):
        cued = {segment.label for recording in recordings for segment in recording.segments}
        check_classes(dict.fromkeys(cued), len(names))
        takes = [_cued(pipeline, recording) for recording in recordings]
        cued -= {pipeline.rest}
    else:
        takes = [_take(pipeline, given, -1)]
        cued = set()
    example = Example._make(map(np.concatenate, zip(*takes, strict=True)))
    for index in sorted(cued):
        reasons = example.reason[example.steady & (example.cue == index)]
        _check_usable(reasons, f"The signal of gesture {names[index]}")
    if not cued:
        _check_usable(example.reason, "The calibration")
    usable = np.isin(example.reason, (NONE, GAIN)) & example.windows.any((1, 2))
    begins = example.begins | ~np.roll(usable, 1)
    return Example._make(column[usable] for column in example._replace(begins=begins))


def check_classes(signals: Any, count: int) -> None:
    if not (isinstance(signals, Mapping) and signals and set(signals) <= set(range(count))):
        raise UserError(
            "Give {class index: signal} for one class or more. The indices count from 0, with no "
            f"gap before a new class, and this pipeline then has {count} classes."
        )


def guard_for(pipeline: Pipeline, example: Example) -> Mapping[str, Any] | None:
    """The guard, with room for movements that are as loud as the example's."""
    if not pipeline.guard or np.mean(example.reason == GAIN) <= _STRAY:
        return pipeline.guard
    return signal.widen_guard(pipeline.guard, example.statistics, pipeline.setup)


def labels_of(pipeline: Pipeline, example: Example) -> np.ndarray:
    """(windows,) what each teaches, as in training: a class index, or -1."""
    if not pipeline.calibration.rehearsal["piece_windows"]:
        return np.where(example.steady, example.cue, -1)
    rate = pipeline.setup.rate
    rows = np.arange(len(example.cue))
    table = dataclasses.replace(
        protocols.Windows.from_arrays(example.cue, rest=pipeline.rest),
        recording=example.begins.cumsum(),
        time=rows * pipeline.stride / rate,
        amplitude=np.abs(example.windows).mean((1, 2)),
        window_seconds=pipeline.span / rate,
    )
    labels = np.array([*table.labels, -1])[protocols.follow_muscle(table, rows)]
    return np.where(_out_of_step(pipeline, example, np.log(table.amplitude)), -1, labels)


def _out_of_step(pipeline: Pipeline, example: Example, level: np.ndarray) -> np.ndarray:
    """Where a slow wearer has yet to start, or to let go. Nothing else would outvote those cues."""
    resting = example.cue == pipeline.rest
    moving = (example.cue >= 0) & ~resting
    astray = np.zeros(len(level), bool)
    if not (resting.any() and moving.any()):
        return astray
    loud = level > (np.median(level[resting]) + np.median(level[moving])) / 2
    for start, stop in runs(loud & resting):
        astray[start:stop] = (stop - start) * pipeline.stride_ms > _TWITCH_MS
    for start, stop in runs(moving):
        astray[start : start + loud[start:stop].argmax()] = True
    return astray


def _take(pipeline: Pipeline, samples: Any, cue: int) -> Example:
    reason, windows, statistics = screen_example(pipeline, samples)
    cues = np.full(len(reason), cue)
    return Example(windows, statistics, reason, np.arange(len(cues)) == 0, cues, cues >= 0)


def _cued(pipeline: Pipeline, recording: Recording) -> Example:
    take = _take(pipeline, recording.signal, -1)
    first = pipeline.stride * np.arange(len(take.cue))
    end = first + pipeline.span
    for segment in recording.segments:
        take.cue[(segment.start < end) & (end <= segment.stop)] = segment.label
        take.steady[(segment.steady_start <= first) & (end <= segment.steady_stop)] = True
    return take


def _check_usable(reasons: np.ndarray, what: str) -> None:
    faults = Counter(REASONS[code] for code in reasons)
    usable = faults.pop("", 0) + faults.pop("gain", 0)
    del faults["gap"], faults["quiet"]
    if usable < (needed := max(_FEWEST_WINDOWS, faults.total())):
        why = f" Most are rejected as {faults.most_common(1)[0][0]!r}." if faults else ""
        raise UnusableSignal(
            f"{what} gives {usable} windows of {len(reasons)} that are free of bad signal, "
            f"and at least {needed} are needed.{why} Record a few seconds of it."
        )
