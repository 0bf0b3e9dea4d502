"""Labels for an unlabelled calibration: its bursts of activity, matched to the movements."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy

from emgjax._common.recording import Setup
from emgjax._common.rows import runs
from emgjax.adaptation._reference import Reference, log_level, not_resting, patterns

UNSURE = -1
_SHORTEST_SECONDS = 0.25  # Of a burst, and of the pause between two.
_HELD_SECONDS = 1.5  # Of each of two gestures that are made with no pause between them.
_LEAST_CHANGE = 0.5  # Between those two, against the variance of a pattern within a class.
# A burst rises, in log amplitude, this share of the way from rest to the weakest trained movement,
# and this share of the way to the loudest tenth of the calibration.
_OF_WEAKEST = 0.7
_OF_LOUDEST = 0.3
_LEAST_RISE = 0.15
_MOST_DOUBT = 0.6  # How much farther than its nearest class a burst's own may be, as a logarithm.
_REPEAT = 0.6  # Of the first matches' median salience, which a gesture's repeat must have.


def guess_classes(
    reference: Reference,
    windows: np.ndarray,
    setup: Setup,
    *,
    embedding: np.ndarray,
    centroids: np.ndarray,
    stirring: np.ndarray,
    begins: np.ndarray,
    stride: float,
) -> np.ndarray:
    """(windows,) class indices, or `UNSURE`.

    A whole burst is far easier to name than a window of it. Bursts and movements are matched one to
    one, by how near they are in their patterns and in the model's embedding. Long, loud bursts come
    first, so that a stray twitch takes no gesture's place. Between bursts the wearer is at rest.

    Args:
        windows: (windows, channels, samples) in time order, filtered and with the turn undone.
        embedding, centroids: the model's, (windows, width) and (classes, width).
        stirring: (windows,) where the model sees a movement.
        begins: (windows,) true after a break in the signal.
        stride: the seconds between windows.
    """
    moving = reference["moving"]
    values = patterns(windows, setup)
    scaled = (values * reference["scale"]).reshape(len(values), -1)
    shortest = np.ones(max(round(_SHORTEST_SECONDS / stride), 1))
    level = scipy.ndimage.median_filter(log_level(values), len(shortest))
    if moving.all():
        floor = level.min() - 1
        active = not_resting(reference, values, setup)
    else:
        floor, rise = _rest_and_rise(reference, level)
        active = stirring | (level > floor + rise)
    active = scipy.ndimage.binary_closing(active, shortest) & ~begins
    active = scipy.ndimage.binary_opening(active, shortest)
    held = max(round(_HELD_SECONDS / stride), 1)
    bursts = [part for start, stop in runs(active) for part in _gestures(scaled, start, stop, held)]

    classes = np.where(active | moving.all(), UNSURE, moving.argmin())
    if not bursts:
        return classes

    def distances(points: np.ndarray, means: np.ndarray) -> np.ndarray:
        centres = [points[burst].mean(0) for burst in bursts]
        means = means.reshape(len(means), -1)
        return np.log(scipy.spatial.distance.cdist(centres, means, "sqeuclidean") + 1e-12)

    apart = distances(scaled, reference["patterns"]) + distances(embedding, centroids)
    salience = np.array([np.maximum(level[burst] - floor, 0.01).sum() for burst in bursts])
    for row, movement in _matches(apart, salience, np.flatnonzero(moving)):
        if apart[row, movement] - apart[row].min() < _MOST_DOUBT:
            classes[bursts[row]] = movement
    return classes


def _rest_and_rise(reference: Reference, level: np.ndarray) -> tuple[float, float]:
    """Rest is as loud as the quietest windows, unless the calibration seems to hold no rest."""
    moving = reference["moving"]
    trained = log_level(reference["patterns"] / reference["scale"])
    rest = trained[moving.argmin()]
    to_weakest = max(trained[moving].min() - rest, _LEAST_RISE)
    floor = min(np.quantile(level, 0.2), rest + to_weakest / 2)
    return floor, max(_OF_WEAKEST * to_weakest, _OF_LOUDEST * (np.quantile(level, 0.9) - floor))


def _matches(apart: np.ndarray, salience: np.ndarray, movements: np.ndarray) -> Iterator[Any]:
    """Pairs of a burst and a class. Where gestures were repeated, it takes several rounds."""
    left = np.arange(len(apart))
    least = None
    while len(left):
        cost = apart[left][:, movements] - np.log(salience[left, None])
        rows, columns = scipy.optimize.linear_sum_assignment(cost)
        yield from zip(left[rows], movements[columns], strict=True)
        least = least or _REPEAT * np.median(salience[left[rows]])
        left = np.setdiff1d(left[salience[left] >= least], left[rows])


def _gestures(values: np.ndarray, start: int, stop: int, shortest: int) -> Iterator[slice]:
    """A run of activity, cut in two again and again where its mean pattern changes most."""
    count = stop - start
    before = np.arange(shortest, count - shortest + 1)
    sums = np.cumsum(values[start:stop] - values[start:stop].mean(0), axis=0)[before - 1]
    explained = np.square(sums).mean(1) / (before * (count - before))
    if explained.max(initial=0) <= _LEAST_CHANGE:
        yield slice(start, stop)
        return
    cut = start + before[explained.argmax()]
    yield from _gestures(values, start, cut, shortest)
    yield from _gestures(values, cut, stop, shortest)
