"""Adding evidence up: a bounded cumulative sum per movement, with a latch."""

import math
from typing import Any

import numpy as np

from emgjax._common.arrays import namespace, plain, select
from emgjax._common.errors import UserError
from emgjax._common.parts import can
from emgjax.decisions._base import Step, Window

_FULL_EVIDENCE = 1.5  # Deviations. No window counts for more, so that no outlier acts alone.
_RESERVE = 1.6  # The most that a held movement stores, in units of what started it.
_FADING = 0.5  # What a movement loses while another leads, against 1 gained by a sure window.
_TINY = 1e-3  # Milliseconds. It covers the rounding of a sum in float32.


def _start(classes: int, **settings: float) -> tuple[np.ndarray, ...]:
    """Each class's sum, the class that is held or -1, and its last confidence."""
    return np.zeros(classes), np.array(-1), np.array(0.0)


@can(trace=True, start=_start)
def accumulate(
    state: Any,
    window: Window,
    *,
    onset_ms: float = 125.0,
    release_ms: float = 100.0,
    lenience: float = 0.5,
) -> Step:
    """Starts a movement once evidence for it has added up, and holds it until that is spent.

    A window is worth e = clip(((confidence - threshold) / spread + lenience) / 1.5, -1, 1). The
    leading movement's sum gains e * stride, and the others lose stride / 2. Sums are times, so the
    settings mean the same at any stride. A movement starts when its sum reaches `onset_ms` and no
    other is held. It may then store 1.6 times that, and is let go at 0.

    Stopping is safer than starting, so rest needs no evidence: it empties any sum within
    `release_ms`, as unusable windows do. While nothing is held, the window's own class is returned,
    and is accepted only if it is rest and passes the threshold.

    Args:
        state: None at first, then what the last call returned.
        window: the newest.
        onset_ms: how much sure signal starts a movement. More gives fewer false starts, later.
        release_ms: the longest that a movement outlasts the beginning of rest.
        lenience: how many deviations below the threshold a window still counts in favour. More
            finds weak gestures, and acts on more gestures that the model does not know.

    >>> from emgjax.decisions import Window, accumulate
    >>> state, acted = None, []
    >>> for gesture in (2, 2, 2, 3, 2):
    ...     state, shown, _, accepted = accumulate(state, Window(gesture, 0.9, 0.6, 0.1, 0.05))
    ...     acted.append(shown if accepted else None)
    >>> acted
    [None, None, 2, 2, 2]
    """
    if state is None:
        _check(onset_ms, release_ms, lenience)
        state = (), -1, 0.0
    (sums, held, held_confidence) = state
    gesture = window.gesture
    xp = namespace(gesture)
    stride_ms = 1000 * window.stride
    most = _RESERVE * onset_ms
    if isinstance(sums, tuple):  # A class gets its sum when it is first seen.
        sums += (0.0,) * (max(gesture, 0) + 1 - len(sums))
    moving = (gesture >= 0) & (gesture != (-1 if window.rest is None else window.rest))

    before = xp.asarray(sums)
    led = before[gesture] + stride_ms * _evidence(window, lenience)
    led = _at_most(plain(led), select(gesture == held, most, onset_ms))
    faded = before - stride_ms * select(moving, _FADING, most / release_ms)
    sums = xp.where(xp.arange(len(before)) == select(moving, gesture, -1), led, faded)
    sums = plain(sums * (sums > _TINY))
    started = select(moving & (led >= onset_ms - _TINY), gesture, -1)
    held = select((held >= 0) & (sums[held] > 0), held, started)

    acting = (held >= 0) & (gesture >= 0)
    held_confidence = select(acting & (gesture == held), window.confidence, held_confidence)
    idle = gesture, window.confidence, select(moving, False, window.passes)
    shown, confidence, accepted = select(acting, (held, held_confidence, True), idle)
    return (sums, held, held_confidence), shown, confidence, accepted


def _evidence(window: Window, lenience: float) -> Any:
    """From -1 to 1."""
    # Posteriors crowd against 1 and their threshold with them. Certainty must still count in full.
    scale = _at_most(window.spread, 1 - window.threshold)
    excess = (window.confidence - window.threshold) / select(scale > 0, scale, 1.0)
    worth = (excess + lenience) / _FULL_EVIDENCE
    graded = select(worth > -1, _at_most(worth, 1.0), -1.0)
    return select(scale > 0, graded, select(window.passes, 1.0, -1.0))


def _at_most(value: Any, limit: Any) -> Any:
    return select(limit < value, limit, value)


def _check(onset_ms: float, release_ms: float, lenience: float) -> None:
    for name, value in (("onset_ms", onset_ms), ("release_ms", release_ms)):
        if not 0 < value < math.inf:
            raise UserError(f"decision.{name} must be above 0 and finite, not {value!r}.")
    if not math.isfinite(lenience):
        raise UserError(f"decision.lenience must be a finite number, not {lenience!r}.")
