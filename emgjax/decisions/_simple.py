"""The two usual rules: each window alone, and a majority of the latest."""

from typing import Any

import numpy as np

from emgjax._common.arrays import namespace, plain
from emgjax._common.errors import UserError
from emgjax._common.parts import can
from emgjax.decisions._base import Step, Window

_REJECTED = -1
_NOT_CAST = -2
_VOTERS = 7


@can(trace=True, start=lambda classes: (), forget=True)
def threshold(state: None, window: Window) -> Step:
    """Acts on every window whose confidence reaches the threshold (Bao, eq. 7).

    >>> from emgjax.decisions import Window, threshold
    >>> threshold(None, Window(2, 0.8, threshold=0.6, spread=0.1, stride=0.05))
    (None, 2, 0.8, True)
    """
    return None, window.gesture, window.confidence, window.passes


def _start_vote(classes: int = 0, *, voters: int = _VOTERS) -> tuple[np.ndarray, ...]:
    """The outcomes, classes and confidences of the latest windows, newest first."""
    if isinstance(voters, bool) or not hasattr(voters, "__index__") or voters < 1:
        raise UserError(f"decision.voters is a number of windows from 1 up, not {voters!r}.")
    return np.full(voters, _NOT_CAST), np.full(voters, -1), np.zeros(voters)


@can(trace=True, start=_start_vote)
def vote(state: Any, window: Window, *, voters: int = _VOTERS) -> Step:
    """The latest of the last `voters` windows to have the commonest outcome.

    An outcome is an accepted class, or "rejected". A tie goes to the most recent. An unusable
    window is rejected whatever the others say, and votes so afterwards.

    >>> from emgjax.decisions import Window, vote
    >>> state = None
    >>> for gesture in (2, 2, 3):
    ...     state, *decision = vote(state, Window(gesture, 0.8, 0.6, 0.1, 0.05), voters=3)
    >>> decision
    [2, 0.8, True]
    """
    xp = namespace(window.gesture)
    before = _start_vote(voters=voters) if state is None else state
    newest = xp.where(window.passes, window.gesture, _REJECTED), window.gesture, window.confidence
    outcomes, gestures, confidences = (
        xp.append(value, xp.asarray(older)[:-1])
        for value, older in zip(newest, before, strict=True)
    )
    support = (outcomes[:, None] == outcomes).sum(1) * (outcomes != _NOT_CAST)
    winner = support.argmax() * (window.gesture >= 0)
    state = tuple(map(plain, (outcomes, gestures, confidences)))
    return state, plain(gestures[winner]), plain(confidences[winner]), plain(outcomes[winner] >= 0)
