"""Batches of uncut signal: pieces of consecutive windows, laid end to end."""

import math
from collections.abc import Sequence

import numpy as np

from emgjax.training._batches import BACKGROUND, PADDING, UNSCORED, Batches
from emgjax.training._task import Task

_OWN_BACKGROUND = 0.2  # Of the background, where there is other people's too.


class Pieces:
    """A `Shuffler` for a task with a `piece_windows`. Each piece starts at a random window.

    A window that the fold lists several times starts a piece that much more often.
    """

    def __init__(self, task: Task) -> None:
        schedule = task.schedule
        windows = task.windows
        background = task.fold.background
        own = np.isin(windows.subject[background], windows.subject[task.fold.train])
        share = schedule.background_share * (_background_label(task) != UNSCORED)
        groups = (
            (cued := task.uncut(task.fold.train), 1 - share),
            (background[own], share * (1 if own.all() else _OWN_BACKGROUND)),
            (background[~own], share * (1 - _OWN_BACKGROUND * own.any())),
        )
        self._rows = np.concatenate([rows for rows, _ in groups]).astype(np.int32)
        self._labels = np.full(len(self._rows), _background_label(task), np.int32)
        self._labels[: len(cued)] = _labels(task, cued)
        self._sizes = np.array([len(rows) for rows, _ in groups])
        listed = np.bincount(cued.searchsorted(task.fold.train), minlength=len(self._rows))
        self._starts = np.repeat(np.arange(len(self._rows)), np.maximum(listed, 1))
        self._shares = np.array([share for _, share in groups]) * (self._sizes > 0)
        self._length = schedule.piece_windows or 1
        self._batch_size = schedule.batch_size
        self.count = steps(task)[0]

    def shuffled(self, *seeds: int | Sequence[int]) -> list[Batches]:
        return [self._epoch(seed) for seed in seeds]

    def _epoch(self, seed: int | Sequence[int]) -> Batches:
        rng = np.random.default_rng(seed)
        shape = (self.count, -(-self._batch_size // self._length))
        group = rng.choice(len(self._sizes), (*shape, 1), p=self._shares / self._shares.sum())
        size = self._sizes[group]
        first = (self._sizes.cumsum() - self._sizes)[group]
        choices = self._starts.searchsorted(first), self._starts.searchsorted(first + size)
        start = self._starts[rng.integers(*choices)] - first
        places = first + (start + np.arange(self._length)) % size
        places = places.reshape(self.count, -1)[:, : self._batch_size]
        return _batches(self._rows[places], self._labels[places])


def in_order(task: Task, rows: np.ndarray) -> Batches:
    """Each window of the uncut signal round `rows` once, for validating."""
    rows = task.uncut(rows)
    size = task.schedule.batch_size
    spare = 0, -len(rows) % size
    labels = np.pad(_labels(task, rows), spare, constant_values=PADDING)
    return _batches(np.pad(rows, spare, "edge").reshape(-1, size), labels.reshape(-1, size))


def steps(task: Task) -> tuple[int, int]:
    """The number of training and of validation batches in an epoch."""
    train, validation = (
        math.ceil(len(task.uncut(rows)) / task.schedule.batch_size)
        for rows in (task.fold.train, task.fold.validation)
    )
    return task.schedule.steps_per_epoch or train, validation


def _batches(rows: np.ndarray, labels: np.ndarray) -> Batches:
    subject = np.zeros((len(rows), 1), np.int32)
    return Batches(np.int32(len(rows)), rows[:, None].astype("i4"), subject, labels.astype("i4"))


def _labels(task: Task, rows: np.ndarray) -> np.ndarray:
    classes = {label: index for index, label in enumerate(task.classes)}
    index = np.array([*(classes.get(label, UNSCORED) for label in task.windows.labels), UNSCORED])
    return index[task.labelling(task.windows, rows)]


def _background_label(task: Task) -> int:
    """A loss without a term for background learns it as rest."""
    if task.model.loss.background:  # type: ignore[union-attr]
        return BACKGROUND
    return task.classes.index(task.windows.rest) if task.windows.rest in task.classes else UNSCORED
