"""Which windows go into which batch. It is decided on the host."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from emgjax._common.errors import UserError

BACKGROUND = -1
PADDING = -2
UNSCORED = -3


class Batches(NamedTuple):
    """An epoch's batches. Those of several members can be stacked if they have equal `steps`.

    Attributes:
        count: how many of the steps are real.
        rows: (steps, sides, batch) rows of the inputs. Side 0 is the labelled source. For a domain
            adversary, side 1 is a target batch of another subject.
        subject: (steps, sides) whose windows each side holds.
        label: (steps, batch) the source's class indices, -1 for background, -2 for padding, and
            -3 for a window that is seen but not scored.

    A causal encoder takes consecutive row numbers as consecutive in time.

    >>> from emgjax import training
    >>> batches = training.make_batches([0, 1, 1, 0, 1], batch_size=4, steps=3)
    >>> int(batches.count), batches.rows.shape, (batches.label >= 0).sum(axis=1)
    (2, (3, 1, 4), array([3, 2, 0]))
    """

    count: Any
    rows: Any
    subject: Any
    label: Any


def make_batches(
    labels: ArrayLike,
    rows: ArrayLike | None = None,
    *,
    batch_size: int = 128,
    seed: int | Sequence[int] = 0,
    subjects: ArrayLike | None = None,
    targets: bool = False,
    most: int | None = None,
    steps: int | None = None,
) -> Batches:
    """One shuffled pass over some windows, in batches of equal size, so that none is tiny.

    Args:
        labels: (n,) the class index of each of those windows, or -1 for background.
        rows: (n,) where they are in the inputs. By default they are the first n.
        batch_size: the most windows in a batch.
        seed: give another for every epoch.
        subjects: (n,) indices from 0. If given, no batch mixes subjects.
        targets: pair each batch with one of another subject, for a domain adversary.
        most: stop after this many batches.
        steps: pad to this many steps, which cost nothing. By default there is no padding.

    >>> from emgjax import training
    >>> batches = training.make_batches([0, 1, 0, 1], rows=[10, 11, 20, 21], batch_size=2)
    >>> sorted(batches.rows.ravel().tolist())
    [10, 11, 20, 21]
    """
    labels = np.asarray(labels)
    rows = np.arange(labels.size) if rows is None else np.asarray(rows)
    subjects = np.zeros(labels.size, int) if subjects is None else np.asarray(subjects)
    if not (labels.size and labels.shape == rows.shape == subjects.shape == (labels.size,)):
        raise UserError(
            "labels, rows and subjects must each have one value for every window in the batches, "
            f"but are {labels.shape}, {rows.shape} and {subjects.shape}."
        )
    if labels.dtype.kind not in "iu" or labels.min() < BACKGROUND:
        raise UserError("labels must be class indices from 0 up, or -1 for background.")
    shuffler = Shuffler(labels, rows, subjects, batch_size, targets=targets, most=most)
    steps = shuffler.count if steps is None else steps
    if steps < shuffler.count:
        raise UserError(f"These windows make {shuffler.count} batches, more than steps={steps}.")
    count, chosen, subject, label = shuffler.shuffled(seed)[0]
    again = np.arange(steps) % count
    padded = np.where(np.arange(steps)[:, None] < count, label[again], PADDING)
    return Batches(count, chosen[again], subject[again], padded)


class Shuffler:
    """`make_batches` with all that is the same in every epoch done once."""

    def __init__(
        self,
        labels: np.ndarray,
        rows: np.ndarray,
        subjects: np.ndarray,
        batch_size: int,
        *,
        targets: bool = False,
        most: int | None = None,
    ) -> None:
        self._columns = np.array([rows, subjects, labels], np.int32)
        self._targets = targets
        self._groups = [np.flatnonzero(subjects == subject) for subject in np.unique(subjects)]
        if targets and len(self._groups) < 2:
            raise UserError("A domain adversary needs windows of several subjects.")
        self._layout = _layout(tuple(map(len, self._groups)), batch_size)
        self.count = len(self._layout[0][:most])

    def shuffled(self, *seeds: int | Sequence[int]) -> list[Batches]:
        """An epoch for each seed, with no steps of padding.

        The order of the draws is that of stored checkpoints.
        """
        group, places, padding = self._layout
        rngs = [np.random.default_rng(seed) for seed in seeds]
        shuffled = np.hstack([[rng.permutation(rows) for rng in rngs] for rows in self._groups])
        order = np.array([rng.permutation(len(group))[: self.count] for rng in rngs])
        sides = shuffled[np.arange(len(seeds))[:, None, None], places[order]][:, :, None]
        if self._targets:
            others = [
                [[self._target(source, rng, places.shape[1])] for source in sources]
                for rng, sources in zip(rngs, group[order], strict=True)
            ]
            sides = np.concatenate([sides, others], axis=2)
        rows, subjects, labels = self._columns.take(sides, 1)
        labels = np.where(padding[order], PADDING, labels[:, :, 0])
        counts = np.full(len(seeds), self.count, np.int32)
        return list(map(Batches, counts, rows.copy(), subjects[..., 0].copy(), labels))

    def _target(self, source: int, rng: np.random.Generator, size: int) -> np.ndarray:
        other = self._groups[(source + rng.integers(1, len(self._groups))) % len(self._groups)]
        return np.resize(rng.choice(other, min(size, len(other)), replace=False), size)


def stacked(batches: Mapping[int, Batches], width: int, steps: int) -> Batches:
    """Members' batches, by their places in a fleet, padded to one shape. Other places have none."""
    sides, size = next(iter(batches.values())).rows.shape[1:]
    count = np.zeros(width, np.int32)
    rows = np.zeros((width, steps, sides, size), np.int32)
    subject = np.zeros(rows.shape[:3], np.int32)
    label = np.full((width, steps, size), PADDING, "i4")
    for place, own in batches.items():
        count[place], real = own.count, (place, slice(len(own.rows)))
        rows[real], subject[real], label[real] = own[1:]
    return Batches(count, rows, subject, label)


@functools.lru_cache(256)
def _layout(sizes: tuple[int, ...], batch_size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For groups that lie one after another: each batch's group, its places, and its padding."""
    counts = [-(-size // batch_size) for size in sizes]
    lengths = np.concatenate(
        [size // n + (np.arange(n) < size % n) for size, n in zip(sizes, counts, strict=True)]
    )[:, None]
    # Padding repeats a batch's own windows, so no other reaches a step that counts.
    places = lengths.cumsum(0) - lengths + np.arange(batch_size) % lengths
    return np.repeat(np.arange(len(sizes)), counts), places, np.arange(batch_size) >= lengths
