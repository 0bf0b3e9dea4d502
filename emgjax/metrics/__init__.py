"""Arrays in, numbers and curves out. A number that is undefined is NaN.

Each metric stands alone, and takes the confidence first. `evaluate(outcomes(...))` gives all
those of windows by their names in results.csv, and `over_time` those of uncut signal.
"""

from emgjax.metrics._confidence import Rates, bmec, ece, fit_int, kl, mec, rates
from emgjax.metrics._movements import balanced_accuracy, gestures_found, held, onset_delay_ms
from emgjax.metrics._outcomes import Outcomes, evaluate, outcomes, pool
from emgjax.metrics._over_time import Replayed, over_time
from emgjax.metrics._paired import Difference, paired_difference
from emgjax.metrics._ranking import (
    accuracy_rejection_curve,
    auarc,
    auprc,
    auroc,
    fpr95,
    oscr,
    precision_recall_curve,
    roc_curve,
)
from emgjax.metrics._statistics import Contrast, Verdict, contrasts, one_way, repeated_measures
from emgjax.metrics._stream import stretch_starts

__all__ = [
    "Contrast",
    "Difference",
    "Outcomes",
    "Rates",
    "Replayed",
    "Verdict",
    "accuracy_rejection_curve",
    "auarc",
    "auprc",
    "auroc",
    "balanced_accuracy",
    "bmec",
    "contrasts",
    "ece",
    "evaluate",
    "fit_int",
    "fpr95",
    "gestures_found",
    "held",
    "kl",
    "mec",
    "one_way",
    "onset_delay_ms",
    "oscr",
    "outcomes",
    "over_time",
    "paired_difference",
    "pool",
    "precision_recall_curve",
    "rates",
    "repeated_measures",
    "roc_curve",
    "stretch_starts",
]


# isort: split
# What the runner builds on. These names are not public, and may change.
from emgjax.metrics._names import LOWER_IS_BETTER, NAMES, ON_VALIDATION
from emgjax.metrics._outcomes import evaluate_each
from emgjax.metrics._over_time import over_time_each
from emgjax.metrics._recall import recall_step
