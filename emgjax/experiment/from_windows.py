"""A recogniser's contents from one person's ready-cut windows."""

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from emgjax import signal
from emgjax._common.errors import UserError, log_warning
from emgjax._common.recording import Dataset, Recording, Segment
from emgjax.config.method import Method
from emgjax.data.arrays import dataset_from_recordings
from emgjax.experiment.members import trained_on_all
from emgjax.experiment.preparation import Data, prepare_with
from emgjax.experiment.wearer import take_sample
from emgjax.live.contents import Contents

_RUNS = 4


def trained_on_windows(
    method: Method,
    windows: np.ndarray,
    labels: np.ndarray,
    groups: ArrayLike | None,
    *,
    rate: float,
    rest: int | None,
    filtered: bool,
) -> Contents:
    """Trains on (windows, channels, samples) and class indices. `groups` are their repetitions."""
    (_, channels, span) = windows.shape
    repetitions = _repetitions(labels, groups)
    if method.replays_held_out or method.has_base:
        raise UserError(
            f"{method.name} needs uncut recordings, and these are ready-cut windows. Give the "
            "recordings to `emgjax.run`, or choose a config such as `everyday`."
        )
    if method.train.adversary_weight:
        log_warning("These windows are one person's, so train.adversary_weight is taken as 0.")
        method = dataclasses.replace(
            method, train=dataclasses.replace(method.train, adversary_weight=0.0)
        )
    described = {name: getattr(method.data, name) for name in ("grid", "mains_hz", "envelope")}
    described["ring"] = bool(method.data.ring)
    blank = Recording(np.empty((0, channels), np.float32), ())
    dataset = dataset_from_recordings([blank], rate=rate, **described)
    dataset = dataclasses.replace(dataset, setup=dataclasses.replace(dataset.setup, rest=rest))
    sections = method.filters(dataset.setup, log_warning)
    before = _end_to_end(dataset, windows, labels, repetitions)
    after = before
    if not filtered:
        after = _end_to_end(dataset, signal.filter_windows(sections, windows), labels, repetitions)
    length = 1000 * span / dataset.setup.rate
    options = dataclasses.replace(method.signal, window_ms=length)
    abutting = dataclasses.replace(options, stride_ms=length, sequence_stride_ms=None)
    cutting = dataclasses.replace(method, signal=abutting)
    none = np.empty((0, 6))
    inputs, table = prepare_with(cutting, after, none, [])
    raw, clean = ([take.signal for take in each.read(1)] for each in (before, after))
    sample = take_sample(table, raw, clean, dataset.setup)
    data = Data(dataset.setup, inputs, table, {}, (), before.read, lambda subject: sample)
    method = dataclasses.replace(method, signal=options)
    # A group may hold one gesture alone, so the protocol's warnings of missing ones do not apply.
    contents = trained_on_all(method, data, 1, warn=lambda note: None)
    # The guard's limits must be those of the signal as the device gives it.
    pipeline = dataclasses.replace(contents.pipeline, guard=None)
    return (
        dataclasses.replace(contents, pipeline=pipeline) if filtered and len(sections) else contents
    )


def _end_to_end(
    like: Dataset, windows: np.ndarray, labels: np.ndarray, repetitions: np.ndarray
) -> Dataset:
    """Joins the windows of each take into one recording."""
    recordings = []
    for repetition, label in np.unique(np.c_[repetitions, labels], axis=0).tolist():
        own = windows[(repetitions == repetition) & (labels == label)]
        samples = own.mT.reshape(-1, windows.shape[1])
        whole = Segment(0, len(samples), label, repetition, 0, len(samples))
        recordings.append(Recording(samples, (whole,)))
    return dataclasses.replace(like, read=lambda subject: recordings)


def _repetitions(labels: np.ndarray, groups: ArrayLike | None) -> np.ndarray:
    """(windows,) numbers in time order, of which each gesture has at least two."""
    groups = np.zeros(len(labels)) if groups is None else np.asarray(groups)
    if groups.shape != labels.shape:
        raise UserError(
            f"groups must have a value for each of {len(labels)} windows: {groups.shape}."
        )
    repetitions = np.unique(groups, return_inverse=True)[1]
    for rows in (np.flatnonzero(labels == label) for label in np.unique(labels)):
        if len(rows) < 2:
            raise UserError(
                "A gesture has only 1 sample. Each needs two windows at the very least."
            )
        if not np.ptp(repetitions[rows]):
            repetitions[rows] = _RUNS * np.arange(len(rows)) // len(rows)
    return repetitions
