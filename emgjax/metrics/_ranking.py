"""How well confidence orders windows, over all thresholds. Every array is (windows,)."""

import numpy as np
from numpy.typing import ArrayLike

from emgjax.metrics import _tally
from emgjax.metrics._checks import checked


def auroc(confidence: ArrayLike, positive: ArrayLike) -> float:
    """The chance that a positive window outscores a negative one, a tie counting half.

    Both are (windows,). The positives are the correct windows, or the known ones (Tam, Fig. 7). NaN
    without both positives and negatives.

    >>> from emgjax import metrics
    >>> round(metrics.auroc([0.92, 0.82, 0.62, 0.28], [True, False, True, False]), 2)
    0.75
    """
    return _tally.auroc(_counts(confidence, positive=positive)).item()


def auprc(confidence: ArrayLike, positive: ArrayLike) -> float:
    """Average precision: each gain in recall, weighted by the precision there.

    Both are (windows,). NaN without both positives and negatives. See Tam, Fig. 7.

    >>> from emgjax import metrics
    >>> round(metrics.auprc([0.92, 0.82, 0.62, 0.28], [True, False, True, False]), 2)
    0.83
    """
    return _tally.auprc(_counts(confidence, positive=positive)).item()


def fpr95(confidence: ArrayLike, positive: ArrayLike) -> float:
    """The false positive rate at the highest threshold that accepts 95% of the positives.

    Both are (windows,). NaN without both positives and negatives. It follows no one paper.

    >>> from emgjax import metrics
    >>> round(metrics.fpr95([0.92, 0.82, 0.62, 0.28], [True, False, True, False]), 2)
    0.5
    """
    return _tally.fpr95(_counts(confidence, positive=positive)).item()


def auarc(confidence: ArrayLike, correct: ArrayLike) -> float:
    """The mean height of the accuracy-rejection curve.

    Both are (windows,). It is the mean over k of the accuracy of the k most confident windows
    (Tam, Fig. 7).

    >>> from emgjax import metrics
    >>> round(metrics.auarc([0.92, 0.82, 0.62, 0.28], [True, False, True, False]), 2)
    0.67
    """
    return _tally.auarc(_counts(confidence, correct=correct)).item()


def roc_curve(confidence: ArrayLike, positive: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """False and true positive rates, from (0, 0) to (1, 1).

    Two (windows,) arrays give two of (distinct confidences + 1,). See Tam, Fig. 7.

    >>> from emgjax import metrics
    >>> false, true = metrics.roc_curve([0.9, 0.8, 0.6], [True, False, True])
    >>> false.tolist(), true.tolist()
    ([0.0, 0.0, 1.0, 1.0], [0.0, 0.5, 0.5, 1.0])
    """
    return _tally.roc_curve(_counts(confidence, positive=positive))


def precision_recall_curve(
    confidence: ArrayLike, positive: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    """Recall and precision at each threshold.

    Two (windows,) arrays give two of (distinct confidences,), from the highest down. See Tam, Fig.
    7.

    >>> from emgjax import metrics
    >>> recall, precision = metrics.precision_recall_curve([0.9, 0.8, 0.6], [True, False, True])
    >>> recall.tolist(), precision.round(2).tolist()
    ([0.5, 0.5, 1.0], [1.0, 0.5, 0.67])
    """
    return _tally.precision_recall_curve(_counts(confidence, positive=positive))


def accuracy_rejection_curve(
    confidence: ArrayLike, correct: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    """The share rejected, a window at a time, and the accuracy of the rest (Tam, Fig. 7).

    All are (windows,). Within a tie it is the expectation over all orders.

    >>> from emgjax import metrics
    >>> rejected, accuracy = metrics.accuracy_rejection_curve([0.9, 0.8, 0.6], [True, False, True])
    >>> rejected.round(2).tolist(), accuracy.round(2).tolist()
    ([0.0, 0.33, 0.67], [0.67, 0.5, 1.0])
    """
    return _tally.accuracy_rejection_curve(_counts(confidence, correct=correct))


def oscr(confidence: ArrayLike, correct: ArrayLike, known: ArrayLike) -> float:
    """The chance that a known window is classified correctly and outscores an unknown one.

    All are (windows,). It is the open-set classification rate of Liu et al. (IV-B), and NaN without
    both known and unknown windows.

    >>> from emgjax import metrics
    >>> metrics.oscr([0.9, 0.8, 0.3], correct=[True, False, False], known=[True, True, False])
    0.5
    """
    values, correct, known = checked(confidence, correct=correct, known=known)
    return _tally.oscr(_tally.tally(values, correct & known, known)).item()


def _counts(confidence: ArrayLike, **flag: ArrayLike) -> _tally.Tally:
    values, positive = checked(confidence, **flag)
    return _tally.tally(values, positive, np.ones_like(positive))
