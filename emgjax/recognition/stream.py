"""The first stages: from samples to filtered windows, and what is known of them without a model."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from emgjax import signal
from emgjax._common.arrays import namespace, running_max, when
from emgjax._common.errors import UserError
from emgjax._common.parallel import ahead
from emgjax._common.reasons import FLAT, GAIN, GAP, NONE
from emgjax._common.recording import Setup
from emgjax.recognition.pipeline import Pipeline
from emgjax.signal._filters import continue_filters

State = dict[str, Any]

# A flat line is this long, and repeats this many values, so that a few coarse channels cannot pass
# for one by chance. A real envelope at rest stays level for up to 90 ms (NinaPro DB1).
_FLAT_MS = 10
_FLAT_ENVELOPE_MS = 200
_FLAT_VALUES = 40
_FLAT_SAMPLES = 5
_LARGEST = 1e15  # Squares of more would overflow.
_BLOCK_VALUES = 1 << 21


class Cut(NamedTuple):
    """A block of windows. Each field has a row per window.

    Attributes:
        windows: (windows, channels, samples), filtered. Those that are `broken` are zeros.
        statistics: their `signal.channel_statistics`.
        level: their mean absolute values.
        broken: the reason why a window cannot be used at all, or 0.
        begins: true where the stages that have a memory start afresh.
    """

    windows: Any
    statistics: Any
    level: Any
    broken: Any
    begins: Any


def start_stream(pipeline: Pipeline) -> State:
    """The state of `cut`: as if all that came before had been a gap."""
    channels = pipeline.channels
    overlap = max(pipeline.span - pipeline.stride, 0)
    return {
        "unfiltered": np.full((overlap + 1, channels), np.nan, np.float32),
        "filtered": np.full((overlap + 1, channels), np.nan, np.float32),
        "filters": np.zeros((2 * len(pipeline.filters), channels)),
        "unchanged": np.array(0),
        "strides": np.array(0),
    }


def cut(pipeline: Pipeline, state: State, samples: Any) -> tuple[State, Cut]:
    """Whole strides of (samples, channels) -> the window that ends with each."""
    state, windows = _slid(pipeline, state, samples)
    return state, described(*windows)


def _slid(pipeline: Pipeline, state: State, samples: Any) -> tuple[State, tuple[Any, ...]]:
    """The part of `cut` that has a memory, and the arguments of `described`."""
    xp = namespace(samples)
    span = pipeline.span
    stride = pipeline.stride
    unfiltered = xp.concatenate([state["unfiltered"], samples])
    flat_from = flat_run(pipeline)
    before = unfiltered[-len(samples) - 1 : -1]

    place = xp.arange(len(samples))
    last_change = running_max(xp.where((samples != before).any(1), place, -state["unchanged"]))
    unchanged = place - last_change + 1
    usable = (xp.abs(samples) < _LARGEST).all(1) & (unchanged < flat_from)
    last_usable = xp.where(xp.isnan(state["filtered"][-1]), np.nan, before[0])
    filters, filtered = continue_filters(
        pipeline.filters, state["filters"], last_usable, samples, usable, stride
    )
    filtered = xp.concatenate([state["filtered"], filtered])

    kept = len(state["filtered"])
    first = len(state["filtered"]) + stride - span
    raw, clean = (signal.sliding_windows(x[first:], span, stride) for x in (unfiltered, filtered))
    strides = state["strides"] + xp.arange(1, len(samples) // stride + 1)
    state = {
        "unfiltered": unfiltered[-kept:].copy(),
        "filtered": filtered[-kept:].copy(),
        "filters": filters,
        "unchanged": xp.minimum(unchanged[-1], flat_from),
        "strides": xp.minimum(strides[-1], strides_per_window(pipeline)),
    }
    return state, (raw, clean, pipeline.setup, strides <= strides_per_window(pipeline))


def cuts(pipeline: Pipeline, samples: np.ndarray) -> Iterator[Cut]:
    """`cut` from the start on NumPy's arrays, a block at a time. There is a row for each stride.

    Filtering, describing and the caller's own work on successive blocks go on side by side.
    """
    size = strides_per_block(pipeline) * pipeline.stride
    samples = samples[: len(samples) - len(samples) % pipeline.stride]

    def slid() -> Iterator[tuple[Any, ...]]:
        state = start_stream(pipeline)
        for first in range(0, len(samples), size):
            with np.errstate(all="ignore"):
                state, windows = _slid(pipeline, state, samples[first : first + size])
            yield windows

    describe = np.errstate(all="ignore")(described)
    if len(samples) <= size:
        yield from itertools.starmap(describe, slid())
        return
    with threadpool_limits(1):  # BLAS threads on top of these would wait for each other.
        yield from ahead(itertools.starmap(describe, ahead(slid())))


def cut_pieces(pipeline: Pipeline, pieces: Sequence[np.ndarray]) -> Iterator[Cut]:
    """The whole windows of (samples, channels) pieces. Each piece begins afresh, after a gap."""
    stride = pipeline.stride
    gap = np.full((stride + len(lead_in(pipeline)), pipeline.channels), np.nan, np.float32)
    pieces = [piece[: len(piece) - (len(gap) + len(piece)) % stride] for piece in pieces]
    steps = np.array([(len(gap) + len(piece)) // stride for piece in pieces])
    step = np.arange(steps.sum()) - np.repeat(steps.cumsum() - steps, steps)
    window = step - strides_per_window(pipeline)
    joined = np.concatenate([part for piece in pieces for part in (gap, piece)], dtype=np.float32)
    for block in cuts(pipeline, joined):
        here, window = np.split(window, [len(block.level)])
        if (whole := here >= 0).any():
            yield Cut._make([*(rows[whole] for rows in block[:4]), here[whole] == 0])


def described(unfiltered: Any, filtered: Any, setup: Setup, begins: Any) -> Cut:
    """Windows (windows, channels, samples) before and after the filters, which mark gaps as NaN."""
    xp = namespace(filtered)
    statistics = signal.channel_statistics(unfiltered, filtered, setup)
    level = xp.abs(filtered).mean((1, 2))
    whole = level < _LARGEST

    def with_reasons() -> tuple[Any, Any]:
        huge = (xp.abs(unfiltered) >= _LARGEST).any((1, 2)) | (level >= _LARGEST)
        reason = xp.where(xp.isfinite(unfiltered).all((1, 2)), xp.where(huge, GAIN, FLAT), GAP)
        return xp.where(whole[:, None, None], filtered, 0), xp.where(whole, NONE, reason)

    windows, broken = when(~whole.all(), with_reasons, (filtered, xp.full(len(level), NONE)))
    return Cut(windows, statistics, level, broken, begins)


def strides_per_window(pipeline: Pipeline) -> int:
    """The step with this number, counted from 1, gives the first whole window."""
    return math.ceil(pipeline.span / pipeline.stride)


def strides_per_block(pipeline: Pipeline) -> int:
    """Enough to be worth a call, and few enough for the processor's cache."""
    return min(max(_BLOCK_VALUES // (pipeline.span * pipeline.channels), 256), 1024)


def lead_in(pipeline: Pipeline) -> np.ndarray:
    """The gap to put before a signal, so that its first window ends with a stride."""
    return np.full((-pipeline.span % pipeline.stride, pipeline.channels), np.nan, np.float32)


def flat_run(pipeline: Pipeline) -> int:
    """How many identical samples in a row are a flat line."""
    setup = pipeline.setup
    lasting = signal.to_samples(_FLAT_ENVELOPE_MS if setup.envelope else _FLAT_MS, setup.rate)
    enough = max(lasting, math.ceil(_FLAT_VALUES / pipeline.channels), _FLAT_SAMPLES)
    return min(enough, pipeline.span)


def as_samples(samples: Any, channels: int) -> Any:
    """Float32 (samples, channels). A vector is one sample, or the samples of one channel."""
    if not (type(samples) is np.ndarray and samples.dtype == np.float32):
        xp = namespace(samples)
        try:
            if xp.iscomplexobj(samples):
                raise TypeError("they are complex")
            with np.errstate(over="ignore"):
                samples = xp.asarray(samples, np.float32)
        except (TypeError, ValueError) as error:
            raise UserError(f"Samples must be an array of real numbers: {error}.") from None
    if samples.ndim == 1 and (channels == 1 or len(samples) in (0, channels)):
        samples = samples.reshape(-1, channels)
    if samples.ndim != 2 or samples.shape[1] != channels:
        raise UserError(
            f"This recogniser takes {channels} channels, as (samples, {channels}), but the signal "
            f"has shape {samples.shape}. Give it the channels it was trained on."
        )
    return samples
