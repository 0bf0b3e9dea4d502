"""Fitting classifiers in one go, and again on blocks of their repetitions."""

import time
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from emgjax._common.parallel import host_workers
from emgjax._common.rows import evenly, repetition_blocks
from emgjax.losses import Outputs
from emgjax.signal import normalise_in_batches
from emgjax.training._devices import Resources
from emgjax.training._history import History
from emgjax.training._models import Direct, Variables
from emgjax.training._predict import predict
from emgjax.training._task import Task
from emgjax.training._watching import Watch


class Seen(NamedTuple):
    """A model's outputs on recorded rows that it was fitted to. The rows are in order."""

    rows: np.ndarray
    outputs: Outputs


def train(
    tasks: Sequence[Task], resources: Resources, watch: Watch
) -> Iterator[tuple[Task, Variables, History, Seen | None]]:
    def one(task: Task) -> tuple[Task, Variables, History, Seen | None]:
        began, (variables, seen) = time.monotonic(), _fit(task, task.fitted_rows)
        return task, variables, History(seconds=time.monotonic() - began), seen

    if not tasks:
        return
    with host_workers(resources.workers, resources.local_devices, watch.stop) as submit:
        jobs = deque(submit(one, task) for task in tasks)
        while jobs:
            if fitted := jobs.popleft().result():
                yield fitted


def shapes(task: Task) -> Variables:
    """Variables of the right shapes, from a few windows of each class."""
    rows = task.fitted_rows
    labels = task.class_indices(rows)
    few = [evenly(rows[labels == label], 8) for label in range(len(task.classes))]
    return _fit(task, np.concatenate(few))[0]


class CrossFitted(NamedTuple):
    """A model that was fitted to the rows `train`."""

    train: np.ndarray
    held_out: np.ndarray
    variables: Variables
    seen: Seen | None


def cross_fitted(task: Task) -> list[CrossFitted]:
    """Per block of repetitions, a model that is fitted to the others."""
    rows, windows = _in_time_order(task, task.fitted_rows), task.windows
    own_gesture = windows.subject[rows] * len(windows.labels) + windows.label[rows]
    block = repetition_blocks(own_gesture, windows.order(rows), task.cross_fit)
    splits = ((rows[block != held], rows[block == held]) for held in np.unique(block))
    return [CrossFitted(train, held_out, *_fit(task, train)) for train, held_out in splits]


def _fit(task: Task, rows: np.ndarray) -> tuple[Variables, Seen | None]:
    """Where a tangent map is most of the work, it saves calibration from repeating that."""
    model, rows = task.model, _in_time_order(task, rows)
    assert isinstance(model, Direct)
    normaliser = task.normaliser(rows)
    x = normalise_in_batches(normaliser, task.inputs[rows]).reshape(len(rows), -1)
    kept = np.flatnonzero(~task.windows.augmented[rows] & ("whitener" in normaliser))
    kept = kept[np.argsort(rows[kept])]
    unaltered = x[kept]  # A copy, since a user's `fit` may change its own.
    labels, repetitions = task.class_indices(rows), task.windows.repetition[rows]
    params = model.classifier.fit(x, labels, repetitions, **model.settings)
    params = {name: np.asarray(array, np.float32) for name, array in params.items()}
    seen = Seen(rows[kept], predict(model, {"params": params}, unaltered)) if len(kept) else None
    return {"normaliser": normaliser, "params": params}, seen


def _in_time_order(task: Task, rows: np.ndarray) -> np.ndarray:
    """Puts augmented copies beside their originals, so that a cut in time keeps them together."""
    windows = task.windows
    return rows[np.lexsort((windows.time[rows], windows.recording[rows], windows.subject[rows]))]
