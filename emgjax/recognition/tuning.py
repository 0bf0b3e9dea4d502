"""Tuning networks on a little new signal: one more call of the training that made them."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import optax

from emgjax import protocols, scoring, training
from emgjax._common.errors import UserError
from emgjax.recognition.pipeline import Pipeline
from emgjax.scoring._outputs import join

STEPS = 100
RATE = 2e-3
_EPOCHS = 4
_MOST_PIECES = 16  # In a batch.
_NEW_SHARE = 0.2, 0.85  # Of the gestures in a batch: for a lesson in one class, and in all.
_BACKGROUND_SHARE = 0.35


class Lesson(NamedTuple):
    """A network with a `rehearsal`, and new inputs in time order with their class indices or -1."""

    pipeline: Pipeline
    inputs: np.ndarray
    label: np.ndarray
    steps: int = STEPS
    rate: float = RATE


class _Rows(NamedTuple):
    """Where one lesson's windows lie in the table that all share."""

    rehearsed: np.ndarray
    validation: np.ndarray
    background: np.ndarray
    new: np.ndarray


def check_tuning(tune_steps: Any, tune_rate: Any) -> None:
    if not (isinstance(tune_steps, int | np.integer) and tune_steps >= 0):
        raise UserError(f"tune_steps must be a whole number from 0 up, not {tune_steps}.")
    if not 0 < tune_rate < math.inf:
        raise UserError(f"tune_rate must be a learning rate above 0, not {tune_rate}.")


def tuned(lessons: Sequence[Lesson], resources: training.Resources | None = None) -> list[Pipeline]:
    """Each pipeline with new weights, and its scorer fitted again. All train as one fleet.

    The pipelines must have the same classes and shapes. None affects another's result.
    """
    if not lessons:
        return []
    inputs, windows, places = _table(lessons)
    tasks = [_task(*pair, inputs, windows) for pair in zip(lessons, places, strict=True)]
    members = {member.task: member for member in training.train(tasks, resources)}
    if any(member.history.failed for member in members.values()):
        raise UserError("Tuning diverged. Lower adapt.tune_rate.")
    return [
        _refitted(lesson.pipeline, members[task], rows)
        for lesson, task, rows in zip(lessons, tasks, places, strict=True)
    ]


def _table(lessons: Sequence[Lesson]) -> tuple[np.ndarray, protocols.Windows, list[_Rows]]:
    """It begins with a row for each batch norm. Background has the label after the last class."""
    first = lessons[0].pipeline
    idle = len(first.thresholds)
    norms = first.model.subjects
    blank = np.zeros((1, *lessons[0].inputs.shape[1:]), np.float32)
    blocks = [(blank.repeat(norms, 0), np.full(norms, -1), np.arange(norms))]

    def add(inputs: np.ndarray, label: Any, norm: int) -> np.ndarray:
        start = sum(len(block[0]) for block in blocks)
        count = len(inputs)
        blocks.append((inputs, np.broadcast_to(label, count), np.full(count, norm)))
        blocks.append(
            (blank, np.array([-1]), np.array([0]))
        )  # Adjacent rows count as one sequence.
        return np.arange(start, start + count)

    places = []
    for pipeline, inputs, label, *_ in lessons:
        kept = pipeline.calibration.rehearsal
        parts = (
            (kept["inputs"], kept["label"]),
            (kept["validation_inputs"], kept["validation_label"]),
            (kept["background"], idle),
            (inputs, label),
        )
        places.append(_Rows(*(add(x, y, pipeline.subject) for x, y in parts)))

    # With few sizes of table, a compiled program serves for many calibrations.
    count = sum(len(block[0]) for block in blocks)
    spare = (1 << count.bit_length()) - count
    blocks.append((blank.repeat(spare, 0), np.full(spare, -1), np.zeros(spare, int)))
    inputs, labels, subjects = map(np.concatenate, zip(*blocks, strict=True))
    windows = protocols.Windows.from_arrays(labels.clip(0), subjects=subjects, rest=first.rest)
    return inputs.astype(np.float32), dataclasses.replace(windows, steady=labels >= 0), places


def _task(lesson: Lesson, rows: _Rows, inputs: Any, windows: protocols.Windows) -> training.Task:
    pipeline = lesson.pipeline
    rehearsal = pipeline.calibration.rehearsal
    piece = int(rehearsal["piece_windows"])
    batch_size = int(rehearsal["batch_size"])
    schedule = training.Schedule(
        batch_size=min(batch_size, _MOST_PIECES * piece) if piece else batch_size,
        max_epochs=_EPOCHS,
        steps_per_epoch=(steps := math.ceil(lesson.steps / _EPOCHS)),
        patience=None,
        decay_at=(0.5, 0.75),
        decay_factor=0.4,
        piece_windows=piece or None,
        background_share=_BACKGROUND_SHARE,
    )
    shown = len(np.unique(lesson.label[lesson.label >= 0]))
    share = np.interp(shown, (1, len(pipeline.thresholds)), _NEW_SHARE)
    old, new = (r if piece else r[windows.steady[r]] for r in (rows.rehearsed, rows.new))
    # Rows are listed as often as their share asks, and often enough to fill an epoch.
    listed = max(len(old) / (1 - share), len(new) / share, steps * schedule.batch_size)
    fold = protocols.Fold(
        "tuning",
        np.r_[_repeated(old, listed * (1 - share)), _repeated(new, listed * share)],
        test=np.arange(pipeline.model.subjects),
        background=_repeated(rows.background, listed * _BACKGROUND_SHARE),
    )
    # A saved recogniser does not say how it was trained, so all tune with the same optimiser.
    model = pipeline.model
    model = training.Network(
        model.encoder,
        model.loss,
        optax.adam,
        model.loss_settings,
        {"learning_rate": lesson.rate},
        subject_norm=model.subjects > 1,
    )
    return training.Task(model, inputs, windows, fold, schedule=schedule, start=pipeline.variables)


def _repeated(rows: np.ndarray, count: float) -> np.ndarray:
    """Whole copies, about `count` rows in all."""
    return np.tile(rows, max(round(count / max(len(rows), 1)), 1))


def _refitted(pipeline: Pipeline, member: training.Trained, rows: _Rows) -> Pipeline:
    # Saving drops an empty collection. With it back, the live step would be compiled again.
    variables = {name: member.variables[name] for name in pipeline.variables}
    pipeline = dataclasses.replace(pipeline, variables=variables)
    if not pipeline.scorer_state:
        return pipeline

    def scored(rows: np.ndarray) -> scoring.Labelled:
        outputs, labels = member.labelled(distinct := np.unique(rows))
        places = distinct.searchsorted(rows[member.task.windows.steady[rows]])
        return scoring.Labelled(join([outputs], places), labels[places])

    label = member.task.windows.label
    unvalidated = rows.new[~np.isin(label[rows.new], label[rows.validation])]
    windows = scored(member.task.fold.train), scored(np.r_[rows.validation, unvalidated])
    state, _ = scoring.calibrate(pipeline.scorer, *windows, pipeline.calibration.settings)
    return dataclasses.replace(pipeline, scorer_state=state)
