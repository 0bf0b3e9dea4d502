"""Whether, how soon and how steadily the wearer's movements are acted on.

Arrays are (windows,), in time order. A movement is a run of one label within a stretch, where that
label is a known gesture other than rest. A metric that has nothing to count is NaN.
"""

import numpy as np
from numpy.typing import ArrayLike

from emgjax._common.errors import UserError
from emgjax.metrics._groups import Groups, share
from emgjax.metrics._stream import differs


def balanced_accuracy(label: ArrayLike, correct: ArrayLike) -> float:
    """The mean over the true labels of the share of their windows that is correct.

    Args:
        label: (windows,) true labels. Leave out windows of gestures that the model does not know.
        correct: (windows,) whether the prediction is right, before any rejection.

    >>> from emgjax.metrics import balanced_accuracy
    >>> balanced_accuracy(["rest", "rest", "rest", "fist"], [True, True, True, False])
    0.5
    """
    label, correct = _columns(label, correct)
    return balanced_accuracy_of(label, correct, Groups(len(label))).item()


def balanced_accuracy_of(label: np.ndarray, correct: np.ndarray, groups: Groups) -> np.ndarray:
    shares = by_label(label, correct, groups)[1]
    return share(np.nansum(shares, 1), np.isfinite(shares).sum(1))


def by_label(label: np.ndarray, flag: np.ndarray, groups: Groups) -> tuple[np.ndarray, np.ndarray]:
    """The labels, and (groups, labels) the share of their windows that are flagged, or NaN."""
    names, codes = np.unique(label, return_inverse=True)
    flagged, every = (groups.histogram(codes, len(names), weights) for weights in (flag, None))
    return names, share(flagged, every)


def gestures_found(
    label: ArrayLike, acted_rightly: ArrayLike, meant_to_move: ArrayLike, starts: ArrayLike
) -> float:
    """The share of movements that are acted on rightly at least once.

    Args:
        label: (windows,) true labels.
        acted_rightly: (windows,) whether the decision is accepted and correct.
        meant_to_move: (windows,) whether the label is a known gesture other than rest.
        starts: (windows,) True where a window does not follow on from the one before.

    >>> from emgjax.metrics import gestures_found
    >>> gestures_found([1, 1, 0, 2], [0, 1, 1, 0], [1, 1, 0, 1], [1, 0, 0, 0])
    0.5
    """
    return _alone(label, acted_rightly, meant_to_move, starts, 0.0)["gestures_found"]


def held(
    label: ArrayLike, acted_rightly: ArrayLike, meant_to_move: ArrayLike, starts: ArrayLike
) -> float:
    """The share of a movement's windows that are acted on rightly, averaged over movements.

    The arguments are those of `gestures_found`. A movement that is never found counts as 0.

    >>> from emgjax.metrics import held
    >>> held([1, 1, 0, 2], [0, 1, 1, 0], [1, 1, 0, 1], [1, 0, 0, 0])
    0.25
    """
    return _alone(label, acted_rightly, meant_to_move, starts, 0.0)["held"]


def onset_delay_ms(
    label: ArrayLike,
    acted_rightly: ArrayLike,
    meant_to_move: ArrayLike,
    starts: ArrayLike,
    stride: ArrayLike,
) -> float:
    """The median time from a movement's first window to the first that is acted on rightly.

    Movements that are never found are left out, so read it beside `gestures_found`, whose
    arguments it shares. `stride` is the seconds between windows: one number, or (windows,).

    >>> from emgjax.metrics import onset_delay_ms
    >>> onset_delay_ms([1, 1, 1, 2], [0, 0, 1, 0], [1, 1, 1, 1], [1, 0, 0, 0], 0.05)
    100.0
    """
    return _alone(label, acted_rightly, meant_to_move, starts, stride)["onset_delay_ms"]


def of_movements(
    label: np.ndarray,
    right: np.ndarray,
    moving: np.ndarray,
    starts: np.ndarray,
    seconds: np.ndarray,
    groups: Groups,
) -> dict[str, np.ndarray]:
    """Those three for each group, which must begin with one of `starts`."""
    begins = moving & (starts | differs(label) | differs(moving))
    movements = groups.among(begins)
    windows = Groups(np.bincount(begins[moving].cumsum())[1:])
    first_hit = windows.first_and_last(right[moving])[0]
    hit = first_hit >= 0
    delay = (first_hit - windows.firsts) * (1000 * seconds[begins])
    return {
        "gestures_found": movements.mean(hit),
        "onset_delay_ms": movements.among(hit).median(delay[hit]),
        "held": movements.mean(windows.mean(right[moving])),
    }


def _alone(
    label: ArrayLike, right: ArrayLike, moving: ArrayLike, starts: ArrayLike, stride: ArrayLike
) -> dict[str, float]:
    label, right, moving, starts = _columns(label, right, moving, starts)
    seconds = _columns(stride if np.ndim(stride) else np.full(len(label), stride), moving)[0]
    metrics = of_movements(label, right, moving, starts, seconds, Groups(len(label)))
    return {name: value.item() for name, value in metrics.items()}


def _columns(values: ArrayLike, *flags: ArrayLike) -> list[np.ndarray]:
    columns = [np.asarray(values), *(np.array(flag, bool) for flag in flags)]
    shapes = [column.shape for column in columns]
    if len(set(shapes)) > 1 or columns[0].ndim != 1:
        raise UserError(f"Each array needs one value per window, but their shapes are {shapes}.")
    return columns
