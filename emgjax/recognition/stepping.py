"""`start`, `step` and `replay`. A step is a block of one stride, and a replay many long blocks."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np

from emgjax._common.arrays import is_traced, like, namespace, scan
from emgjax._common.errors import UserError
from emgjax.recognition.judging import Output, judge, start_judging
from emgjax.recognition.pipeline import Pipeline, pipeline_of
from emgjax.recognition.stream import (
    State,
    as_samples,
    cut,
    cuts,
    described,
    lead_in,
    start_stream,
    strides_per_block,
    strides_per_window,
)
from emgjax.signal import filter_windows


def start(pipeline: Pipeline) -> dict[str, Any]:
    """The state before the first sample: arrays, in plain dicts and tuples.

    >>> import numpy as np
    >>> from emgjax import classifiers, recognition, signal, training
    >>> lda = classifiers.fit_lda(np.array([[1.0], [1.2], [3.0], [3.2]]), np.array([0, 0, 1, 1]))
    >>> parts = training.Direct("lda"), {"params": lda}, "distance_ratio", {}, [0.5, 0.5]
    >>> setup = signal.Setup("mine", 200, (1, 1), prefiltered=True)
    >>> pipeline = recognition.Pipeline(setup, *parts, inputs="mav")
    >>> sorted(recognition.start(pipeline))
    ['fault', 'rule', 'stream', 'waiting']
    """
    return first_state(pipeline_of(pipeline), watching=True)


def first_state(pipeline: Pipeline, *, watching: bool) -> State:
    """Without `watching`, for a caller that does not ask whether the armband has moved."""
    cutting = {"waiting": lead_in(pipeline), "stream": start_stream(pipeline)}
    return cutting | start_judging(pipeline, watching=watching)


def step(pipeline: Pipeline, state: dict[str, Any], chunk: Any) -> tuple[dict[str, Any], Output]:
    """The next state and the decision, after unfiltered (`pipeline.stride`, channels) samples.

    Windows begin at multiples of the stride, and the decision is for the latest that is whole.
    Before the first, the reason is "gap" and nothing is accepted. Give NaN for a missing sample.

    >>> import numpy as np
    >>> from emgjax import classifiers, recognition, signal, training
    >>> lda = classifiers.fit_lda(np.array([[1.0], [1.2], [3.0], [3.2]]), np.array([0, 0, 1, 1]))
    >>> parts = training.Direct("lda"), {"params": lda}, "distance_ratio", {}, [0.5, 0.5]
    >>> setup = signal.Setup("mine", 200, (1, 1), prefiltered=True)
    >>> pipeline = recognition.Pipeline(setup, *parts, inputs="mav")
    >>> strong = 4 * np.random.default_rng(0).normal(size=(50, 1))
    >>> state = recognition.start(pipeline)
    >>> for chunk in np.split(strong, 5):
    ...     state, out = recognition.step(pipeline, state, chunk)
    >>> int(out.gesture), bool(out.accepted)
    (1, True)
    """
    pipeline = pipeline_of(pipeline)
    chunk = as_samples(chunk, pipeline.channels)
    if len(chunk) != pipeline.stride:
        raise UserError(f"A step takes one stride, {pipeline.stride} samples, not {len(chunk)}.")
    state, out = _run(_advance, pipeline, state, chunk)
    return state, jax.tree.map(lambda rows: rows[0], out)


def replay(pipeline: Pipeline, signal: Any) -> Output:
    """What `step` gives for each whole stride of unfiltered (samples, channels), from `start`.

    >>> import numpy as np
    >>> from emgjax import classifiers, recognition, signal, training
    >>> lda = classifiers.fit_lda(np.array([[1.0], [1.2], [3.0], [3.2]]), np.array([0, 0, 1, 1]))
    >>> parts = training.Direct("lda"), {"params": lda}, "distance_ratio", {}, [0.5, 0.5]
    >>> setup = signal.Setup("mine", 200, (1, 1), prefiltered=True)
    >>> pipeline = recognition.Pipeline(setup, *parts, inputs="mav")
    >>> strong = 4 * np.random.default_rng(0).normal(size=(50, 1))
    >>> recognition.replay(pipeline, strong).accepted.tolist()
    [False, False, False, True, True]
    """
    pipeline = pipeline_of(pipeline)
    signal = as_samples(signal, pipeline.channels)
    if len(signal) < pipeline.stride:
        raise UserError(f"The signal has {len(signal)} samples, and a stride {pipeline.stride}.")
    return _run(_advance_in_blocks, pipeline, start(pipeline), signal)


def judge_recording(pipeline: Pipeline, samples: Any) -> tuple[np.ndarray, Output]:
    """The end in seconds, and the decision, of every whole window of a recording."""
    recording = as_samples(samples, pipeline.channels)
    if len(recording) < pipeline.span:
        raise UserError(f"The signal has shape {np.shape(samples)}: less than one window.")
    # A step holds back what follows its window, so as much again brings out the last window.
    held_back = lead_in(pipeline)
    whole = np.concatenate([recording, held_back]) if len(held_back) else recording
    out = _run(_advance_in_blocks, pipeline, first_state(pipeline, watching=False), whole)
    out = jax.tree.map(lambda rows: rows[strides_per_window(pipeline) - 1 :], out)
    ends = pipeline.span + pipeline.stride * np.arange(len(out.gesture))
    return ends / pipeline.setup.rate, out


def judge_windows(pipeline: Pipeline, windows: Any, *, filtered: bool) -> Output:
    """Ready-cut (windows, channels, samples), each alone, and filtered unless it is already."""
    windows = np.asarray(windows, np.float32)
    if windows.shape[1:] != (pipeline.channels, pipeline.span) or not len(windows):
        raise UserError(
            f"This model takes windows of shape (n, {pipeline.channels}, {pipeline.span}), which "
            f"is (windows, channels, samples), not {windows.shape}."
        )
    pipeline = dataclasses.replace(pipeline, rule="threshold", drift=None)
    if filtered and len(pipeline.filters):
        # The guard's limits are those of the signal as the device gives it.
        pipeline = dataclasses.replace(pipeline, guard=None)
    state = start_judging(pipeline, watching=False)
    outs = []
    for block in np.array_split(windows, -(-len(windows) // strides_per_block(pipeline))):
        after = block if filtered else filter_windows(pipeline.filters, block)
        with np.errstate(all="ignore"):
            alone = described(block, after, pipeline.setup, begins=np.ones(len(block), bool))
            outs.append(judge(pipeline, state, alone)[1])
    return jax.tree.map(lambda *rows: np.concatenate(rows), *outs)


def _run(function: Any, pipeline: Pipeline, state: State, samples: Any) -> Any:
    """All in NumPy, or all traced if anything is."""
    if is_traced(samples, *jax.tree.leaves((pipeline, state))):
        with jax.default_matmul_precision("float32"), np.errstate(all="ignore"):
            return jax.jit(functools.partial(function, pipeline))(state, samples)
    pipeline, state = jax.tree.map(_to_numpy, (pipeline, state))
    with np.errstate(all="ignore"):
        return function(pipeline, state, samples)


def _to_numpy(leaf: Any) -> Any:
    return np.asarray(leaf) if isinstance(leaf, jax.Array) else leaf


def _advance(pipeline: Pipeline, state: State, samples: Any) -> tuple[State, Output]:
    # Where a window is no whole number of strides, the samples after its end wait for the next.
    queue = namespace(samples).concatenate([state["waiting"], samples])
    stream, block = cut(pipeline, state["stream"], queue[: len(samples)])
    following, out = judge(pipeline, state, block)
    return like(state, following | {"stream": stream, "waiting": queue[len(samples) :]}), out


def _advance_in_blocks(pipeline: Pipeline, state: State, signal: Any) -> Output:
    """Blocks of one size bound the memory, and are compiled once."""
    strides = len(signal) // pipeline.stride
    if not is_traced(signal):
        queue = np.concatenate([state["waiting"], signal])[: strides * pipeline.stride]
        outs = []
        for block in cuts(pipeline, queue):
            state, out = judge(pipeline, state, block)
            outs.append(out)
        return jax.tree.map(lambda *rows: np.concatenate(rows), *outs)
    count = -(-strides // strides_per_block(pipeline))
    size = -(-strides // count) * pipeline.stride
    signal = signal[: strides * pipeline.stride]
    padded = jax.numpy.pad(
        signal, ((0, count * size - len(signal)), (0, 0)), constant_values=np.nan
    )
    blocks = padded.reshape(count, size, -1)
    _, columns = scan(functools.partial(_advance, pipeline), state, blocks)
    return jax.tree.map(lambda rows: rows.reshape(-1, *rows.shape[2:])[:strides], Output(*columns))
