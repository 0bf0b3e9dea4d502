"""Fitting classifiers in one go, and again on blocks of their repetitions."""

import time
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from emgjax._common.parallel import host_workers
from emgjax._common.rows import evenly, repetition_blocks
from emgjax.losses import Outputs
from emgjax.scoring import Labelled
from emgjax.scoring._outputs import join
from emgjax.signal import normalise_in_batches
from emgjax.training._devices import Resources
from emgjax.training._history import History
from emgjax.training._models import Direct, Variables
from emgjax.training._predict import predict
from emgjax.training._task import Task
from emgjax.training._watching import Watch


def train(
    tasks: Sequence[Task], resources: Resources, watch: Watch
) -> Iterator[tuple[Task, Variables, History]]:
    def one(task: Task) -> tuple[Task, Variables, History]:
        began, variables = time.monotonic(), _fit(task, task.fitted_rows)[0]
        return task, variables, History(seconds=time.monotonic() - began)

    if not tasks:
        return
    with host_workers(resources.host_threads, resources.local_devices, watch.stop) as submit:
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
    """A model, the recorded rows that it has `seen`, and its outputs on them."""

    variables: Variables
    seen: np.ndarray
    held_out: np.ndarray
    outputs: Outputs

    def labelled(self, task: Task, rows: np.ndarray) -> Labelled:
        """For some of `seen`."""
        order = np.argsort(self.seen)
        places = order[np.searchsorted(self.seen, rows, sorter=order)]
        return Labelled(join([self.outputs], places), task.class_indices(rows))


def cross_fitted(task: Task) -> list[CrossFitted]:
    """Per block of repetitions, a model that is fitted to the others."""
    rows, windows = _in_time_order(task, task.fitted_rows), task.windows
    own_gesture = windows.subject[rows] * len(windows.labels) + windows.label[rows]
    block = repetition_blocks(own_gesture, windows.order(rows), task.cross_fit)

    def without(held: int) -> CrossFitted:
        seen = rows[block != held]
        variables, x = _fit(task, seen, kept := np.flatnonzero(~windows.augmented[seen]))
        # Normalising is most of the work, and fitting has done it.
        outputs = predict(task.model, {"params": variables["params"]}, x)
        return CrossFitted(variables, seen[kept], rows[block == held], outputs)

    return [without(held) for held in np.unique(block)]


def _fit(task: Task, rows: np.ndarray, kept: ArrayLike = ()) -> tuple[Variables, np.ndarray]:
    """Also gives the normalised inputs that `kept` chooses, in time order."""
    model, rows = task.model, _in_time_order(task, rows)
    assert isinstance(model, Direct)
    normaliser = task.normaliser(rows)
    x = normalise_in_batches(normaliser, task.inputs[rows]).reshape(len(rows), -1)
    labels, repetitions = task.class_indices(rows), task.windows.repetition[rows]
    unaltered = x[np.asarray(kept, int)]  # A copy, since a user's `fit` may change its own.
    params = model.classifier.fit(x, labels, repetitions, **model.settings)
    params = {name: np.asarray(array, np.float32) for name, array in params.items()}
    return {"normaliser": normaliser, "params": params}, unaltered


def _in_time_order(task: Task, rows: np.ndarray) -> np.ndarray:
    """Puts augmented copies beside their originals, so that a cut in time keeps them together."""
    windows = task.windows
    return rows[np.lexsort((windows.time[rows], windows.recording[rows], windows.subject[rows]))]
