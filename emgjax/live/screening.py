"""Before the model: rejecting bad signal, undoing a turn, and rebuilding dead electrodes."""

from typing import NamedTuple

import numpy as np

from emgjax import adaptation, signal
from emgjax.experiment.fitted.contents import Contents
from emgjax.live.stream import Cut

LARGEST = 1e15  # Squares of more would overflow.


class Screened(NamedTuple):
    """What the guard made of some windows.

    Attributes:
        verdict: its reasons also include "flat" and "quiet".
        windows: filtered, as the armband would have seen them in training. They are all finite.
        rebuilt: (windows, channels) which of those places are a dead electrode's.
    """

    verdict: signal.Verdict
    windows: np.ndarray
    rebuilt: np.ndarray


def screen(
    contents: Contents, cut: Cut, *, alone: bool = False, before: signal.Verdict | None = None
) -> Screened:
    """Consecutive windows that follow those of `before`, or else each one `alone`."""
    setup, (count, channels, _) = contents.setup, cut.filtered.shape
    if contents.guarded:
        statistics = signal.channel_statistics(cut.unfiltered, cut.filtered, setup)
        verdict = signal.check_signal(contents.limits or None, statistics, setup)
        verdict = verdict if alone else signal.hold_faults(verdict, before)
    else:
        no = np.zeros((count, channels), bool)
        verdict = signal.Verdict(np.full(count, ""), np.full(count, -1), no, no[:, 0], no[:, 0])
    level = np.abs(cut.filtered).mean((1, 2), np.float64)
    whole = level < LARGEST
    reason = np.where(level <= contents.quiet_level, "quiet", verdict.reason)
    if not whole.all():
        gap = ~np.isfinite(cut.unfiltered).all((1, 2))
        reason = np.where(whole, reason, np.where(gap, "gap", np.where(level > 0, "gain", "flat")))
    dead = verdict.dead & (reason == "")[:, None]
    verdict = verdict._replace(
        reason=reason, dead=dead, channel=np.where(whole, verdict.channel, -1)
    )

    windows = np.where(whole[:, None, None], cut.filtered, 0)
    if not dead.any():
        return Screened(verdict, adaptation.undo_turn(windows, setup, contents.turn), dead)
    windows, alive = (
        adaptation.undo_turn(x, setup, contents.turn)
        for x in (windows * ~dead[..., None], (~dead[..., None]).astype(np.float32))
    )
    rebuilt = alive[..., 0] == 0
    return Screened(
        verdict, signal.repair_channels(contents.repair or None, windows, rebuilt, setup), rebuilt
    )
