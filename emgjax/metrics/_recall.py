"""Wu's ROC, in which one recall factor sets every class's threshold."""

import numpy as np

from emgjax.metrics._groups import Groups, share

RECALL_STEPS = 100


def recall_step(
    prediction: np.ndarray,
    confidence: np.ndarray,
    validation_prediction: np.ndarray,
    validation_confidence: np.ndarray,
) -> np.ndarray:
    """(windows,) the least recall factor, in percent, at which each is accepted; 101 if none.

    At factor r, a class's threshold accepts r of the validation windows predicted as it (Wu).
    A class that was never predicted there takes its threshold from all of them.
    """
    steps = np.full(len(prediction), RECALL_STEPS + 1)
    if not len(validation_confidence):
        return steps
    percent = np.arange(1, RECALL_STEPS + 1)
    for name in np.unique(prediction):
        own = validation_confidence[validation_prediction == name]
        falling = np.sort(-(own if len(own) else validation_confidence))
        thresholds = falling[(percent * len(falling) - 1) // RECALL_STEPS]
        rows = prediction == name
        steps[rows] = 1 + np.searchsorted(thresholds, -confidence[rows])
    return steps


def recall_roc_curves(steps: np.ndarray, known: np.ndarray, groups: Groups) -> np.ndarray:
    """(2, groups, steps) unknown and known windows accepted as the factor rises (Wu, Fig. 9)."""
    counts = np.cumsum([groups.histogram(steps, RECALL_STEPS + 2, s) for s in (~known, known)], 2)
    return share(counts, counts[..., -1:])
