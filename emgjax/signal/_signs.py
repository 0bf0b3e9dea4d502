"""What sets muscle apart from a fault. The guard's fit and its check both measure it here."""

import functools
from typing import Any, NamedTuple

import numpy as np

from emgjax.signal._quality import COUPLING, LEVEL, ROUGHNESS, TINY

# Noise may copy the spectrum or the pattern of levels, so each is tested with and without.
_TESTS = np.array([[1, 1, 1, 1], [0, 1, 0, 1], [0, 0, 1, 1]], np.float32)


class Signs(NamedTuple):
    """Of each window. All but `shape` stay the same when the channels are turned round a ring.

    Attributes:
        level: (windows, channels).
        louder, quieter: (windows, channels), the levels of each channel's two neighbours.
        loudness: (windows,), the geometric mean of the levels.
        muscle: (windows, 4), chi-squared against independent noise on every channel. That noise is
            any; white; equally loud everywhere; both.
        shape: (windows, 3 * channels), all that a common gain leaves as it was.
    """

    level: np.ndarray
    louder: np.ndarray
    quieter: np.ndarray
    loudness: np.ndarray
    muscle: np.ndarray
    shape: np.ndarray


def measure(statistics: Any, samples: float, ignored: Any) -> Signs:
    """The signs of (windows, channels, 13), as if the `ignored` channels were like the others."""
    level, rough, coupling = (statistics[..., k] for k in (LEVEL, ROUGHNESS, COUPLING))
    xp, channels = statistics.__array_namespace__(), level.shape[1]
    before, after, share = _ring(channels)
    level, rough = _filled(level, ignored), _filled(rough, ignored)
    coupling = _filled(coupling, ignored | ignored[:, after])
    logs, roughness = xp.log(level + TINY), rough @ share
    mean = logs @ share
    pattern, fisher = logs - mean[:, None], xp.arctanh(0.999 * coupling)

    # Bartlett's count of independent samples, for a first-order process.
    colour = xp.minimum(xp.square(1 - roughness), 0.95)
    free = samples * (1 - colour) / (1 + colour)
    # Neighbours share a muscle, mostly with one sign, so the mean correlation counts again.
    shared = xp.vecdot(fisher, fisher) + xp.square(fisher @ share) * (2 * channels)
    uneven = xp.vecdot(pattern, pattern) * free * 2
    parts = xp.stack([shared * xp.maximum(free - 3, 1), colour * (samples * channels), uneven], 1)
    left, right = level[:, before], level[:, after]
    shape = xp.concatenate([pattern, xp.log(xp.abs(rough) + 1e-3), fisher], axis=1)
    sides = xp.maximum(left, right), xp.minimum(left, right)
    return Signs(level, *sides, xp.exp(mean), parts @ _TESTS, shape)


def noise_bounds(channels: int) -> np.ndarray:
    """(4,): what `Signs.muscle` of noise hardly ever exceeds."""
    mean = np.array([channels + 2, 1, channels - 1]) @ _TESTS
    return mean + 4 * np.sqrt(2 * mean + 16) + 14


def distance(shape: np.ndarray, centre: np.ndarray, whitener: np.ndarray) -> np.ndarray:
    """(windows,) squared Mahalanobis distances."""
    whitened = (shape - centre) @ whitener
    return (whitened * whitened).sum(-1)


def _filled(values: Any, ignored: Any) -> Any:
    xp = values.__array_namespace__()
    count = xp.maximum((~ignored).sum(1, values.dtype, keepdims=True), 1)
    return xp.where(ignored, xp.where(ignored, 0, values).sum(1, keepdims=True) / count, values)


@functools.cache
def _ring(channels: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each channel's two neighbours, and the weights of a mean."""
    order = np.arange(channels)
    return np.roll(order, 1), np.roll(order, -1), np.full(channels, 1 / channels, np.float32)
