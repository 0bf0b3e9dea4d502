"""Starting on a run of sure windows, and holding on while the movement stays the likeliest."""

import math
from typing import Any

import numpy as np

from emgjax._common.arrays import select
from emgjax._common.errors import UserError
from emgjax._common.parts import can
from emgjax.decisions._base import Step, Window

_TINY = 1e-3  # Milliseconds. It covers the rounding of a sum in float32.


def _start(classes: int, **settings: float) -> tuple[np.ndarray, ...]:
    """The last class and how long it has passed; the held one, how long it has lagged, how sure."""
    return tuple(np.array(value) for value in (-1, 0.0, -1, 0.0, 0.0))


@can(trace=True, start=_start)
def latch(
    state: Any, window: Window, *, onset_ms: float = 100.0, release_ms: float = 100.0
) -> Step:
    """Starts a movement that passes the threshold for `onset_ms` in a row, and then holds it.

    The movement is held whatever its confidence, until it has not been the likeliest class for
    `release_ms` in a row. That suits a model that smooths over time itself. While nothing is held,
    the window's own class is returned, and is accepted only if it is rest and passes the threshold.

    >>> from emgjax.decisions import Window, latch
    >>> state, acted = None, []
    >>> for gesture, confidence in ((2, 0.95), (2, 0.95), (2, 0.5), (3, 0.6), (3, 0.6)):
    ...     state, shown, _, accepted = latch(state, Window(gesture, confidence, 0.9, 0.1, 0.05))
    ...     acted.append(shown if accepted else None)
    >>> acted
    [None, 2, 2, 2, None]
    """
    if state is None:
        if not (0 < onset_ms < math.inf and 0 < release_ms < math.inf):
            raise UserError("decision.onset_ms and release_ms must be above 0 and finite.")
        state = -1, 0.0, -1, 0.0, 0.0
    (leader, sure_ms, held, absent_ms, held_confidence) = state
    gesture = window.gesture
    stride_ms = 1000 * window.stride
    moving = (gesture >= 0) & (gesture != (-1 if window.rest is None else window.rest))
    sure_ms = select(moving & window.passes, select(gesture == leader, sure_ms, 0) + stride_ms, 0.0)
    absent_ms = select(gesture == held, 0.0, absent_ms + stride_ms)
    holding = (held >= 0) & (absent_ms < release_ms - _TINY)
    started = select(sure_ms >= onset_ms - _TINY, gesture, -1)
    held, absent_ms = select(holding, (held, absent_ms), (started, 0.0))

    held_confidence = select(gesture == held, window.confidence, held_confidence)
    idle = gesture, window.confidence, select(moving, False, window.passes)
    shown, confidence, accepted = select(
        (held >= 0) & (gesture >= 0), (held, held_confidence, True), idle
    )
    return (gesture, sure_ms, held, absent_ms, held_confidence), shown, confidence, accepted
