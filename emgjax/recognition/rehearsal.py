"""A sample of what a network learned from. Tuning goes on with it, so that little is forgotten."""

import math
from typing import Any

import numpy as np

from emgjax import protocols, training
from emgjax._common.recording import Name
from emgjax._common.rows import evenly

_MOST_VALUES = 1 << 18  # For each role. Uncut signal gets twice as many.
_WINDOWS_PER_CLASS = 16, 200
_RUN = 120  # Uncut signal is kept in runs of this many windows.
_FEWEST_RUNS = 20


def rehearsal_of(task: training.Task, subject: Name | None) -> dict[str, Any]:
    """Empty unless the task trains a network. The gestures are the wearer's, if it has those.

    Returns:
        `inputs` and their `label`, which is a class index, or -1 for a window that is only seen;
        the same of `validation_inputs`; `background` inputs; and the schedule's `batch_size` and
        `piece_windows`, which is 0 for steady windows.
    """
    if not task.model.stacks:
        return {}
    member = training.Trained(task, {})
    windows = task.windows
    uncut = bool(task.schedule.piece_windows)
    room = _MOST_VALUES * (1 + uncut) // math.prod(task.inputs.shape[1:])
    places = [task.classes.index(name) if name in task.classes else -1 for name in windows.labels]

    def sample(rows: np.ndarray, labelling: Any, room: int) -> tuple[np.ndarray, np.ndarray]:
        rows = member._own(rows, subject)
        rows = task.uncut(rows) if uncut else rows
        labels = np.array([*places, -1])[labelling(windows, rows) if uncut else windows.label[rows]]
        kept = _in_runs(labels, room) if uncut else _of_each_class(labels, room)
        return task.inputs[rows[kept]], labels[kept]

    inputs, label = sample(task.fold.train, task.labelling, room)
    validation = sample(task.fold.validation, protocols.steady_only, room // 4)
    idle = task.fold.background
    idle = idle[_in_runs(np.zeros_like(idle), room)] if uncut else evenly(idle, len(inputs))
    return {
        "inputs": inputs,
        "label": label,
        "validation_inputs": validation[0],
        "validation_label": validation[1],
        "background": task.inputs[idle],
        "batch_size": np.array(task.schedule.batch_size),
        "piece_windows": np.array(task.schedule.piece_windows or 0),
    }


def _in_runs(labels: np.ndarray, room: int) -> np.ndarray:
    """The places of random runs, and of one more for each class, so that none is lost."""
    run = np.arange(len(labels)) // _RUN
    drawn = np.random.default_rng(0).permutation(np.unique(run))[: max(room // _RUN, _FEWEST_RUNS)]
    firsts = np.unique(labels, return_index=True)[1]
    return np.flatnonzero(np.isin(run, np.r_[drawn, run[firsts]]))


def _of_each_class(labels: np.ndarray, room: int) -> np.ndarray:
    classes = np.unique(labels)
    most = np.clip(room // len(classes), *_WINDOWS_PER_CLASS)
    return np.concatenate([evenly(np.flatnonzero(labels == label), most) for label in classes])
