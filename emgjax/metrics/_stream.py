"""Decisions as the wearer meets them: one after another. Arrays are (windows,), in time order."""

import numpy as np

VOTERS = 7


def stretch_starts(recording: np.ndarray, time: np.ndarray, stride: float) -> np.ndarray:
    """True where a window does not follow on from the one before: a new recording, or a gap.

    `recording` and `time` are (windows,), and `stride` is the usual step of `time`.

    >>> import numpy as np
    >>> from emgjax import metrics
    >>> metrics.stretch_starts(np.zeros(3), np.array([0.1, 0.2, 0.9]), 0.1).tolist()
    [True, False, True]
    """
    step = np.diff(time, prepend=-np.inf)
    return differs(recording) | (step <= 0) | (step > 1.5 * stride)


def majority_vote(prediction: np.ndarray, starts: np.ndarray, voters: int = VOTERS) -> np.ndarray:
    """The commonest of each decision and those just before it in its stretch (Bao, Table VII).

    A tie goes to the most recent.
    """
    row = np.arange(len(prediction))
    first = np.maximum.accumulate(np.where(starts, row, 0))
    earlier = row - np.arange(voters)[:, None]
    present = earlier >= first
    ballots = np.unique(prediction, return_inverse=True)[1][np.maximum(earlier, 0)]
    support = ((ballots[:, None] == ballots) & present).sum(axis=1, dtype=np.int16)
    return prediction[row - np.argmax(support * present, axis=0)]


def switches(label: np.ndarray, moving: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """True where the movement differs from that of the window before, within a stretch.

    All the ways of not moving (rest, a rejection) are one state.
    """
    return ~starts & (differs(moving) | (moving & differs(label)))


def onsets(prediction: np.ndarray, active: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """True at the first window of each run of `active` windows with one predicted label."""
    return active & (starts | switches(prediction, active, starts))


def differs(values: np.ndarray) -> np.ndarray:
    """From the value before. The first does."""
    return np.append(True, values[1:] != values[:-1])[: len(values)]
