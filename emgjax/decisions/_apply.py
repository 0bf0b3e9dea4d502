"""Running any rule: on one window live, or on arrays of them."""

import operator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emgjax._common.arrays import is_traced, namespace, scan, select
from emgjax._common.errors import UserError
from emgjax._common.parts import ability
from emgjax.decisions._base import Rule, Step, Window


def decide(rule: Rule, state: Any, window: Window) -> Step:
    """One step of `rule`, checked. Whatever the rule says, an unusable window is not accepted.

    Give a rule its settings with `functools.partial`.

    >>> from emgjax.decisions import Window, decide
    >>> def always(state, window):
    ...     return None, 0, 1.0, True
    >>> decide(always, None, Window(-1, 0.0, 0.6, 0.1, 0.05))
    (None, -1, 0.0, False)
    """
    step = rule(state, window)
    try:
        state, gesture, confidence, accepted = step
        if not is_traced(window.gesture):
            gesture = operator.index(gesture)
            confidence = float(confidence)
            accepted = bool(accepted)
    except (TypeError, ValueError):
        raise UserError(
            f"A decision rule returns (state, class index, confidence, accepted), not {step!r:.80}."
        ) from None
    usable = (window.gesture >= 0) & (gesture >= 0)
    return state, *select(usable, (gesture, confidence, accepted), (-1, 0.0, False))


def decide_all(
    rule: Rule,
    gesture: ArrayLike,
    confidence: ArrayLike,
    starts: ArrayLike,
    *,
    thresholds: ArrayLike,
    spread: ArrayLike,
    stride: float,
    rest: int | None = None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`decide` on each window in turn. Returns (windows,) class indices, confidences and accepted.

    Args:
        rule: with its settings bound by `functools.partial`.
        gesture: (windows,) class indices in time order, and -1 for an unusable window.
        confidence: (windows,) from 0 to 1.
        starts: (windows,) True where the rule begins afresh, as at a new recording.
        thresholds: one number, or (windows,): that of each window's class.
        spread: one number, or (windows,). This and the others are as in `Window`.
        stride: seconds between windows.
        rest: the index of the class that means no movement.

    >>> from emgjax.decisions import decide_all, vote
    >>> classes, _, accepted = decide_all(
    ...     vote, [1, 1, 2, 2], [0.9] * 4, [1, 0, 0, 1], thresholds=0.5, spread=0.1, stride=0.05
    ... )
    >>> classes.tolist(), bool(accepted.all())
    ([1, 1, 1, 2], True)
    """
    classes = np.asarray(gesture)
    begins = np.asarray(starts, bool)
    sure, least, deviation = (np.asarray(x, np.float64) for x in (confidence, thresholds, spread))
    if classes.ndim != 1 or (classes.size and classes.dtype.kind not in "iu"):
        raise UserError("gesture must be (windows,) class indices, with -1 for an unusable window.")
    shapes = {sure.shape, begins.shape, *(x.shape for x in (least, deviation) if x.ndim)}
    if shapes != {classes.shape}:
        raise UserError(
            f"confidence, starts, thresholds and spread need a value for each of {len(classes)} "
            f"windows, but their shapes include {sorted(shapes - {classes.shape})}."
        )
    if not 0 < stride < np.inf:
        raise UserError(f"stride must be a positive number of seconds, not {stride!r}.")

    if not len(classes):
        return np.zeros(0, int), np.zeros(0), np.zeros(0, bool)
    columns = np.broadcast_arrays(classes.astype(int), sure, least, deviation)
    return decide_in_turn(rule, None, None, Window._make([*columns, stride, rest]), begins)[1]


def decide_in_turn(
    rule: Rule, fresh: Any, state: Any, windows: Any, starts: Any
) -> tuple[Any, Any]:
    """The last state and the decisions, for a `Window` of (windows,) arrays. It can be traced.

    The state becomes `fresh` wherever `starts` is true.
    """
    if ability(rule, "forget"):  # The rule has no memory, so all windows can go at once.
        xp = namespace(windows.gesture)
        usable = windows.gesture >= 0
        _, gesture, confidence, accepted = rule(None, windows)
        return state, (xp.where(usable, gesture, -1), xp.where(usable, confidence, 0), accepted)

    def advance(state: Any, start: Any, *window: Any) -> tuple[Any, Any]:
        step = decide(rule, select(start, fresh, state), Window(*window, *windows[4:]))
        return step[0], step[1:]

    state, decisions = scan(advance, state, starts, *windows[:4])
    return state, tuple(decisions)


def start_state(rule: Rule, classes: int) -> tuple[np.ndarray, ...] | None:
    """The first state, in arrays that keep their size. None for a rule that JAX cannot trace."""
    if not (start := ability(rule, "start")):
        return None
    rule(None, Window(-1, 0.0, 0.0, 0.0, 1.0))  # It checks its settings on a first window.
    return start(classes, **getattr(rule, "keywords", {}))
