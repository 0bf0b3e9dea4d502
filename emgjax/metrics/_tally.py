"""Counts of accepted windows at every threshold, so that one sort serves every curve.

Areas have a value for each group of windows. Curves are for a tally of one group.
"""

from typing import NamedTuple

import numpy as np

from emgjax.metrics._groups import Groups, share


class Tally(NamedTuple):
    """How many windows of each kind are accepted as the threshold falls.

    A group has (distinct confidences + 1) `levels`, over which its counts run from 0 to the total.
    `right` and `wrong` count known windows only.
    """

    right: np.ndarray
    wrong: np.ndarray
    unknown: np.ndarray
    levels: Groups

    @property
    def sides(self) -> tuple[np.ndarray, np.ndarray]:
        """Positives and negatives: known and unknown if both occur, else right and wrong."""
        open_set = self.total(self.unknown) > 0
        return self.right + self.wrong * open_set, np.where(open_set, self.unknown, self.wrong)

    def total(self, counts: np.ndarray) -> np.ndarray:
        """At each level, the last count of its group."""
        return np.repeat(counts[self.levels.sizes.cumsum() - 1], self.levels.sizes)

    def rate(self, counts: np.ndarray) -> np.ndarray:
        return share(counts, self.total(counts))

    def gains(self, values: np.ndarray) -> np.ndarray:
        """What each level adds to the one before."""
        gains = np.diff(values, prepend=0)
        gains[self.levels.firsts] = 0
        return gains

    def area(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The trapezoid area under each group's curve. NaN for a group without windows."""
        return self.levels.sum(self.gains(x) * (y - self.gains(y) / 2))


def tally(
    confidence: np.ndarray, correct: np.ndarray, known: np.ndarray, groups: Groups | None = None
) -> Tally:
    """Counts from (windows,) arrays, by default of one group. Ties are accepted together."""
    groups = groups or Groups(len(confidence))
    falling = [np.argsort(-part) for part in np.split(confidence, groups.firsts[1:])]
    order = np.concatenate(falling) + groups.firsts[groups.index]
    last_of_tie = np.diff(confidence[order], append=-np.inf) != 0
    last_of_tie[:-1] |= np.diff(groups.index) > 0
    ties = groups.among(last_of_tie)

    def running(kind: np.ndarray) -> np.ndarray:
        counts = np.append(0, kind[order].cumsum())
        return np.insert(
            counts[1:][last_of_tie] - counts[groups.firsts][ties.index], ties.firsts, 0
        )

    return Tally(
        running(correct), running(known & ~correct), running(~known), Groups(ties.sizes + 1)
    )


def roc_curve(counts: Tally) -> tuple[np.ndarray, np.ndarray]:
    """False and true positive rates, from (0, 0) to (1, 1)."""
    positive, negative = counts.sides
    return counts.rate(negative), counts.rate(positive)


def precision_recall_curve(counts: Tally) -> tuple[np.ndarray, np.ndarray]:
    """Recall and precision at each threshold."""
    return counts.rate(counts.sides[0])[1:], _precision(counts)[1:]


def accuracy_rejection_curve(counts: Tally) -> tuple[np.ndarray, np.ndarray]:
    """The share rejected, rising a window at a time, and the accuracy of the rest (Tam, Fig. 7)."""
    accuracy = _accuracy_of_the_surest(counts)[0][::-1]
    return np.arange(len(accuracy)) / len(accuracy), accuracy


def auroc(counts: Tally) -> np.ndarray:
    """The chance that a positive outscores a negative, a tie counting half."""
    return counts.area(*roc_curve(counts))


def auprc(counts: Tally) -> np.ndarray:
    """Average precision: each gain in recall, weighted by the precision there."""
    return counts.levels.sum(counts.gains(counts.rate(counts.sides[0])) * _precision(counts))


def auarc(counts: Tally) -> np.ndarray:
    """The mean height of the accuracy-rejection curve."""
    accuracy, windows = _accuracy_of_the_surest(counts)
    return windows.mean(accuracy)


def oscr(counts: Tally) -> np.ndarray:
    """The chance that a known window is classified correctly and outscores an unknown one."""
    classified = share(counts.right, counts.total(counts.right + counts.wrong))
    return counts.area(counts.rate(counts.unknown), classified)


def fpr95(counts: Tally) -> np.ndarray:
    """The false positive rate at the highest threshold that accepts 95% of the positives."""
    false, true = roc_curve(counts)
    return np.append(false, np.nan)[counts.levels.first_and_last(true >= 0.95)[0]]


def _precision(counts: Tally) -> np.ndarray:
    """Without negatives it says nothing, and is NaN."""
    positive, negative = counts.sides
    return share(positive, np.maximum(positive + negative, 1) * (counts.total(negative) > 0))


def _accuracy_of_the_surest(counts: Tally) -> tuple[np.ndarray, Groups]:
    """For each k, that of a group's k most confident windows. Unknown windows are wrong.

    Within a tie this is the expectation over all orders.
    """
    accepted = counts.right + counts.wrong + counts.unknown
    tied = Groups(counts.gains(accepted))
    windows = Groups(counts.levels.sum(tied.sizes))
    kept = windows.places + 1
    right_in_tie = share(counts.gains(counts.right), tied.sizes)[tied.index]
    right = counts.right[tied.index] - (accepted[tied.index] - kept) * right_in_tie
    return right / kept, windows
