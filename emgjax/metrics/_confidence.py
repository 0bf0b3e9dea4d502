"""What the values of a confidence in [0, 1] say, and what a threshold on it does.

Every array argument is (windows,). Equation numbers are those of Bao et al. A function whose name
ends in `_of` gives a value for each group of windows.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from emgjax.metrics._checks import as_flags, check_bounded, checked
from emgjax.metrics._groups import Groups, share

KL_BINS = 35
CALIBRATION_BINS = 15
THRESHOLDS = np.arange(21) / 20


class Rates(NamedTuple):
    """What a threshold achieves (Bao, II-E). `rates` makes one.

    Attributes:
        tar: the share of correct windows that are accepted (eq. 8).
        trr: the share of wrong windows that are rejected (eq. 8).
        fit: tar + trr - 1 (eq. 9).
        err: the share of all windows that are wrong and accepted (eq. 11).

    >>> from emgjax import metrics
    >>> metrics.rates(accepted=[True, False], correct=[True, False]).fit
    1.0
    """

    tar: float
    trr: float
    fit: float
    err: float


def histogram(confidence: np.ndarray, bins: int, groups: Groups, weights: np.ndarray) -> np.ndarray:
    """(groups, bins) summed weights in equal bins over [0, 1]."""
    return groups.histogram(np.clip((confidence * bins).astype(int), 0, bins - 1), bins, weights)


def kl(confidence: ArrayLike, positive: ArrayLike) -> float:
    """KL(negatives || positives) between confidence histograms, in nats (Tam, Table II).

    Each histogram gains one window, spread evenly, so that an empty bin is not infinitely far.

    Both are (windows,). There are 35 equal bins on [0, 1], so do not compare it with published
    values. NaN without both positives and negatives.

    >>> from emgjax import metrics
    >>> round(metrics.kl([0.92, 0.82, 0.62, 0.28], [True, False, True, False]), 2)
    2.39
    """
    confidence, positive = checked(confidence, positive=positive)
    check_bounded(confidence)
    return kl_of(confidence, positive, Groups(len(confidence))).item()


def kl_of(confidence: np.ndarray, positive: np.ndarray, groups: Groups) -> np.ndarray:
    counts = np.array([histogram(confidence, KL_BINS, groups, s) for s in (~positive, positive)])
    totals = counts.sum(2, keepdims=True)
    p, q = (counts + 1 / KL_BINS) / (totals + 1)
    return np.where(totals.all((0, 2)), np.sum(p * np.log(p / q), 1), np.nan)


def calibration_bins(confidence: np.ndarray, correct: np.ndarray, groups: Groups) -> np.ndarray:
    """(3, groups, bins) each bin's windows, summed confidence and correct windows."""
    weights = np.ones(len(correct)), confidence, correct
    return np.stack([histogram(confidence, CALIBRATION_BINS, groups, each) for each in weights])


def ece(confidence: ArrayLike, correct: ArrayLike) -> float:
    """Expected calibration error: |accuracy - confidence| of each bin, weighted by its size.

    Both are (windows,). There are 15 equal bins on [0, 1]. It follows no one paper.

    >>> from emgjax import metrics
    >>> round(metrics.ece([0.92, 0.82, 0.62, 0.28], [True, False, True, False]), 2)
    0.39
    """
    confidence, correct = checked(confidence, correct=correct)
    check_bounded(confidence)
    return ece_of(confidence, correct, Groups(len(confidence))).item()


def ece_of(confidence: np.ndarray, correct: np.ndarray, groups: Groups) -> np.ndarray:
    _, stated, right = calibration_bins(confidence, correct, groups)
    return share(np.abs(stated - right).sum(1), groups.sizes)


def mec(confidence: ArrayLike, correct: ArrayLike) -> float:
    """Mean effective confidence (Bao, eq. 4): confidence counts for if right, and against if wrong.

    Both are (windows,).

    >>> from emgjax import metrics
    >>> round(metrics.mec([0.92, 0.82, 0.62, 0.28], [True, False, True, False]), 2)
    0.11
    """
    confidence, correct = checked(confidence, correct=correct)
    return mec_of(confidence, correct, Groups(len(confidence))).item()


def mec_of(confidence: np.ndarray, correct: np.ndarray, groups: Groups) -> np.ndarray:
    return groups.mean(np.where(correct, confidence, -confidence))


def bmec(confidence: ArrayLike, correct: ArrayLike) -> float:
    """Balanced MEC (Bao, eq. 5): the mean confidence when right, less that when wrong.

    Both are (windows,). NaN without both right and wrong windows.

    >>> from emgjax import metrics
    >>> round(metrics.bmec([0.92, 0.82, 0.62, 0.28], [True, False, True, False]), 2)
    0.22
    """
    confidence, correct = checked(confidence, correct=correct)
    return bmec_of(confidence, correct, Groups(len(confidence))).item()


def bmec_of(confidence: np.ndarray, correct: np.ndarray, groups: Groups) -> np.ndarray:
    return groups.mean(confidence, correct) - groups.mean(confidence, ~correct)


def rates(accepted: ArrayLike, correct: ArrayLike) -> Rates:
    """What one choice of accepted windows achieves.

    Both are (windows,) booleans. See Bao, II-E.

    >>> from emgjax import metrics
    >>> metrics.rates(accepted=[True, True, True, False], correct=[True, True, False, False])
    Rates(tar=1.0, trr=0.5, fit=0.5, err=0.25)
    """
    accepted = as_flags("accepted", accepted, np.size(accepted))
    correct = as_flags("correct", correct, len(accepted))
    return Rates(*rates_of(accepted, correct, Groups(len(correct)))[:, 0].tolist())


def rates_of(accepted: np.ndarray, correct: np.ndarray, groups: Groups) -> np.ndarray:
    """(4, groups) the fields of `Rates`."""
    tar = groups.mean(accepted, correct)
    trr = groups.mean(~accepted, ~correct)
    return np.stack([tar, trr, tar + trr - 1, groups.mean(accepted & ~correct)])


def rates_by_threshold(confidence: np.ndarray, correct: np.ndarray, groups: Groups) -> np.ndarray:
    """(4, groups, thresholds) the fields of `Rates` at each of `THRESHOLDS` (Fig. 4)."""
    reached = np.searchsorted(THRESHOLDS, confidence, side="right") - 1
    right, wrong = (
        groups.histogram(reached, len(THRESHOLDS), side)[:, ::-1].cumsum(1)[:, ::-1]
        for side in (correct, ~correct)
    )
    tar = share(right, right[:, :1])
    trr = 1 - share(wrong, wrong[:, :1])
    return np.stack([tar, trr, tar + trr - 1, share(wrong, groups.sizes[:, None])])


def fit_int(confidence: ArrayLike, correct: ArrayLike) -> float:
    """FitInt: the trapezoid area under Fit against the threshold (Bao, Fig. 7).

    Both are (windows,), and the thresholds are 0, 0.05, ..., 1. The paper prints it x100. NaN
    without both right and wrong windows.

    >>> from emgjax import metrics
    >>> round(metrics.fit_int([0.92, 0.82, 0.62, 0.28], [True, False, True, False]), 3)
    0.225
    """
    confidence, correct = checked(confidence, correct=correct)
    check_bounded(confidence)
    return fit_int_of(confidence, correct, Groups(len(confidence))).item()


def fit_int_of(confidence: np.ndarray, correct: np.ndarray, groups: Groups) -> np.ndarray:
    _, _, fit, _ = rates_by_threshold(confidence, correct, groups)
    return np.trapezoid(fit, THRESHOLDS)
