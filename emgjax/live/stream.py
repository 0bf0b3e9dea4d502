"""From chunks of any size to the windows that a run would have cut from the same signal."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from emgjax._common.errors import UserError
from emgjax._common.recording import Setup
from emgjax.experiment.fitted.contents import Contents
from emgjax.signal import Filter, sliding_windows, to_samples

# A flat line is this long, and repeats this many values, so that a few coarse channels cannot pass
# for one by chance. A real envelope at rest stays level for up to 90 ms (NinaPro DB1).
_FLAT_MS, _FLAT_ENVELOPE_MS, _FLAT_VALUES, _FLAT_SAMPLES = 10, 200, 40, 5


class Cut(NamedTuple):
    """Windows (windows, channels, samples) before and after the filters, and their ends in seconds.

    A filtered window holds NaN if it touches a gap or a flat line.
    """

    time: np.ndarray
    unfiltered: np.ndarray
    filtered: np.ndarray

    def pieces(self, size: int) -> list["Cut"]:
        firsts = range(0, len(self.time), size)
        return [Cut(*(array[first : first + size] for array in self)) for first in firsts]


class Stream:
    """One signal's progress through the filters and into windows. It keeps about one window."""

    def __init__(self, contents: Contents) -> None:
        setup, options = contents.setup, contents.method.signal
        self._rate, self._channels, self.span = setup.rate, math.prod(setup.grid), contents.span
        self._stride = to_samples(options.stride_ms, setup.rate)
        self._flat_run = min(flat_run(setup), self.span)
        self._filter = Filter(contents.method.filters(setup), self._stride)
        self._recent = np.empty((2 * self._channels, 0), np.float32)
        self._last_sample = np.full((1, self._channels), np.nan, np.float32)
        self._waiting = np.empty((0, self._channels), np.float32)
        self._seen, self._last_change, self._next_end = 0, 0, self.span

    def push(self, samples: ArrayLike) -> Cut:
        """The windows that `samples` complete."""
        with np.errstate(over="ignore"):
            return self._advance(self._checked(samples))

    def one_by_one(self, samples: ArrayLike) -> list[Cut]:
        """`push`, with a cut for each window. Use only one of the two on a stream.

        Samples wait until their window is complete, so however they come, they are filtered alike.
        """
        with np.errstate(over="ignore"):
            chunk, cuts = self._checked(samples), []
            chunk = np.concatenate([self._waiting, chunk]) if len(self._waiting) else chunk
            while len(chunk) >= (needed := self._next_end - self._seen):
                cuts.append(self._advance(chunk[:needed]))
                chunk = chunk[needed:]
        self._waiting = chunk.copy()
        return cuts

    def _advance(self, chunk: np.ndarray) -> Cut:
        signal, channels = self._recent, self._channels
        if len(chunk):
            both = np.concatenate([chunk.T, self._filter(self._flat_as_gaps(chunk)).T])
            signal = np.concatenate([signal, both], axis=1)
        self._seen += len(chunk)
        self._recent, ends = signal[:, -self.span :].copy(), self._ends()
        signal = signal[:, ends[0] - self.span - self._seen :] if ends else signal[:, :0]
        if len(ends) > 1:
            windows = sliding_windows(signal.T, self.span, self._stride)
        else:
            windows = signal[:, : self.span].reshape(len(ends), 2 * channels, self.span)
        return Cut(np.array(ends) / self._rate, windows[:, :channels], windows[:, channels:])

    def _ends(self) -> range:
        ends = range(self._next_end, self._seen + 1, self._stride)
        self._next_end += len(ends) * self._stride
        return ends

    def _flat_as_gaps(self, chunk: np.ndarray) -> np.ndarray:
        """NaN from the sample at which all channels have been constant for too long."""
        changed = (chunk != np.concatenate([self._last_sample, chunk[:-1]])).any(axis=1)
        self._last_sample = chunk[-1:].copy()
        if changed.all():
            self._last_change = self._seen + len(chunk) - 1
            return chunk
        place = self._seen + np.arange(len(chunk))
        last_change = np.maximum.accumulate(np.where(changed, place, self._last_change))
        self._last_change = last_change[-1]
        return np.where((place - last_change + 1 >= self._flat_run)[:, None], np.nan, chunk)

    def _checked(self, samples: ArrayLike) -> np.ndarray:
        try:
            if np.iscomplexobj(samples):
                raise TypeError("they are complex")
            chunk = np.asarray(samples, np.float32)
        except (TypeError, ValueError) as error:
            raise UserError(f"Samples must be an array of real numbers: {error}.") from None
        if chunk.ndim == 1 and (self._channels == 1 or len(chunk) in (0, self._channels)):
            chunk = chunk.reshape(-1, self._channels)
        if chunk.ndim != 2 or chunk.shape[1] != self._channels:
            raise UserError(
                f"This recogniser takes {self._channels} channels, as (samples, {self._channels}), "
                f"but the signal has shape {chunk.shape}. Give it the channels it was trained on."
            )
        return chunk


def flat_run(setup: Setup) -> int:
    """How many identical samples in a row are a flat line."""
    lasting = to_samples(_FLAT_ENVELOPE_MS if setup.envelope else _FLAT_MS, setup.rate)
    return max(lasting, math.ceil(_FLAT_VALUES / math.prod(setup.grid)), _FLAT_SAMPLES)
