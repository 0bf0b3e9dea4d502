"""Knowing a recording by its samples, whatever it is called and however it is cut or scaled."""

from collections.abc import Iterable

import numpy as np

_SPAN = 64  # Samples. Their rises and falls do not repeat by chance, even on one channel.
_ONE_IN = 16
_MULTIPLIER = 0x9E3779B97F4A7C15
_FEWEST_SHARED = 3
_LEAST_SHARE = 0.1


def marks_of(pieces: Iterable[np.ndarray]) -> np.ndarray:
    """Sorted hashes of where these (samples, channels) rise and fall, in some runs of samples.

    A hash's own value decides whether it is kept, so two cuts of one recording keep the same ones.
    """
    marks = [np.empty(0, np.uint32)]
    for piece in (piece for piece in pieces if len(piece) > _SPAN):
        rises = (piece[1:] > piece[:-1]).astype(np.uint64)
        powers = np.full(_SPAN + piece.shape[1], _MULTIPLIER, np.uint64).cumprod()
        # Mixing first keeps a channel's power from cancelling a sample's.
        samples = rises @ powers[_SPAN:]
        samples ^= samples >> np.uint64(29)
        hashes = np.lib.stride_tricks.sliding_window_view(samples, _SPAN) @ powers[:_SPAN]
        high = (hashes >> np.uint64(32)).astype(np.uint32)
        marks.append(high[high % _ONE_IN == 0])
    return np.unique(np.concatenate(marks))


def is_among(marks: np.ndarray, known: np.ndarray) -> bool:
    """Whether a good part of that signal is known. A few marks can come from any flat line."""
    if not len(known):
        return False
    shared = np.sum(known[known.searchsorted(marks) % len(known)] == marks)
    return bool(shared >= max(_FEWEST_SHARED, _LEAST_SHARE * len(marks)))
