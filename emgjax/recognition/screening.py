"""Before the model: rejecting bad signal, undoing a turn, and rebuilding dead electrodes."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from emgjax import adaptation, signal
from emgjax._common.arrays import namespace, when
from emgjax._common.reasons import FLAT, GAP, NONE, QUIET
from emgjax.recognition.classes import Classes
from emgjax.recognition.pipeline import Pipeline
from emgjax.recognition.stream import Cut, as_samples, cut_pieces
from emgjax.signal._faults import hold, judge
from emgjax.signal._quality import COLUMNS
from emgjax.signal._repair import rebuild


class Screened(NamedTuple):
    """Windows that are ready for any model. Each field has a row per window.

    Attributes:
        reason, doubtful, dead, channel: as in `signal.Verdict`, with reasons as codes.
        begins: as in `Cut`.
        restarts: true where a model's memory starts afresh.
        inputs: the model's, of the mended `windows`.
        rebuilt: (windows, channels) the places that dead electrodes now lie in.
    """

    reason: Any
    doubtful: Any
    dead: Any
    begins: Any
    restarts: Any = None
    inputs: Any = None
    rebuilt: Any = None
    channel: Any = None
    windows: Any = None


def screen(pipeline: Pipeline, fault: Any, cut: Cut) -> tuple[Any, Screened]:
    """The fault in force after these windows, and all that the stages before the model give."""
    following, verdict = check(pipeline, fault, cut)
    windows, rebuilt = mend(pipeline, cut.windows, verdict.dead)
    # After a gap the model starts afresh. Doing so after any fault would cost it the context by
    # which it knows loud daily activity.
    before = namespace(cut.level).append(fault[0], verdict.reason[:-1])
    return following, Screened(
        *(verdict.reason, verdict.doubtful, verdict.dead, cut.begins),
        restarts=cut.begins | (before == GAP) | (before == FLAT),
        inputs=Classes.of(pipeline).inputs(windows),
        rebuilt=rebuilt,
        channel=verdict.channel,
        windows=windows,
    )


def screen_pieces(pipeline: Pipeline, pieces: Sequence[np.ndarray]) -> Screened:
    """`screen` for all the windows of `cut_pieces`, without their `channel` and their samples."""
    fault = start_guard()
    blocks = []
    for block in cut_pieces(pipeline, pieces):
        with np.errstate(all="ignore"):
            fault, screened = screen(pipeline, fault, block)
        blocks.append(screened[:-2])
    return Screened(*map(np.concatenate, zip(*blocks, strict=True)))


def unguarded(inputs: np.ndarray, begins: np.ndarray, channels: int) -> Screened:
    """Inputs that the guard has no say in, as the papers score their windows."""
    no = np.zeros((len(inputs), channels), bool)
    return Screened(np.full(len(no), NONE), no[:, 0], no, begins, begins, inputs, no)


def start_guard() -> tuple[Any, Any]:
    """The reason and the channel of the fault that is in force."""
    return np.array(NONE), np.array(-1)


def check(pipeline: Pipeline, fault: Any, cut: Cut) -> tuple[Any, signal.Verdict]:
    """The fault in force after these windows, and the guard's verdict, with reasons as codes."""
    xp = namespace(cut.level)
    no = cut.broken < 0
    reason = xp.full(len(no), NONE)
    channel = xp.full(len(no), -1)
    doubtful = no
    suspect = no
    dead = xp.zeros(cut.windows.shape[:2], bool)
    if pipeline.guarded:
        findings = judge(pipeline.guard, cut.statistics, pipeline.setup.envelope)
        reason, channel, dead, doubtful, suspect = findings
    whole = cut.broken == NONE
    reason = xp.where(whole, reason, cut.broken)
    channel = xp.where(whole, channel, -1)
    # A lasting fault flickers, so it stays in force until a window is clear of suspicion.
    settled = (reason != NONE) | ~suspect | cut.begins
    reason = hold(reason, fault[0], settled)
    channel = hold(channel, fault[1], settled)
    fault = reason[-1], channel[-1]
    reason = xp.where(whole & (cut.level <= pipeline.quiet_level), QUIET, reason)
    usable = reason == NONE
    return fault, signal.Verdict(
        reason, channel, dead & usable[:, None], doubtful & usable, suspect
    )


def mend(pipeline: Pipeline, windows: Any, dead: Any) -> tuple[Any, Any]:
    """The windows as the armband would have seen them in training, and which places are rebuilt.

    `dead` is (windows, channels).
    """
    xp = namespace(windows)
    setup = pipeline.setup

    def turned(windows: Any) -> Any:
        return adaptation.undo_turn(windows, setup, pipeline.turn)

    silenced = when(dead.any(), lambda: windows * ~dead[..., None], windows)
    windows = turned(silenced)

    def repaired() -> tuple[Any, Any]:
        rebuilt = turned(xp.asarray(~dead[..., None], np.float32))[..., 0] == 0
        return rebuild(pipeline.repair, windows, rebuilt, setup.envelope), rebuilt

    return when(dead.any(), repaired, (windows, dead))


def screen_example(pipeline: Pipeline, samples: Any) -> tuple[np.ndarray, ...]:
    """The reasons, mended windows and statistics of a short recording, such as an example."""
    fault = start_guard()
    channels = pipeline.channels
    none = np.empty((0, channels, pipeline.span), np.float32)
    parts = [(np.empty(0, int), none, np.empty((0, channels, COLUMNS), np.float32))]
    for cut in cut_pieces(pipeline, [as_samples(samples, channels)]):
        with np.errstate(all="ignore"):
            fault, verdict = check(pipeline, fault, cut)
        parts.append((verdict.reason, mend(pipeline, cut.windows, verdict.dead)[0], cut.statistics))
    return tuple(np.concatenate(column) for column in zip(*parts, strict=True))


def inputs_of(pipeline: Pipeline, windows: np.ndarray) -> np.ndarray:
    """The model's inputs for filtered (windows, channels, samples), with any turn undone."""
    return Classes.of(pipeline).inputs(adaptation.undo_turn(windows, pipeline.setup, pipeline.turn))


def usable_inputs(pipeline: Pipeline, samples: Any) -> np.ndarray:
    """The model's inputs for a recording's windows, but those with a gap, flat or quiescent."""
    reason, windows, _ = screen_example(dataclasses.replace(pipeline, guarded=False), samples)
    if reason.all():
        return np.empty((0, *pipeline._input_shape), np.float32)
    return Classes.of(pipeline).inputs(windows[reason == NONE])
