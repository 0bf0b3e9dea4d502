"""Operating points: the least confidence at which to act, set on validation decisions."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from emgjax._common.errors import UserError, look_up
from emgjax.scoring._base import Scored

_NO_CONFIDENCE = 1e-9


def for_acceptance(confidence: np.ndarray, correct: np.ndarray | None, target: float) -> float:
    """The highest threshold that accepts at least `target` of the windows (Wu's recall factor)."""
    accepted = int(np.ceil(round(target * len(confidence), 9)))
    return float(np.sort(confidence)[-accepted]) if accepted else np.inf


def for_error(confidence: np.ndarray, correct: np.ndarray, target: float) -> float:
    """The lowest threshold at which at most `target` of the accepted windows are wrong."""
    levels, right, wrong = _accepted_counts(confidence, correct)
    allowed = levels[wrong <= target * (right + wrong)]
    return float(allowed.min()) if allowed.size else np.inf


def for_best_fit(confidence: np.ndarray, correct: np.ndarray, target: float) -> float:
    """The threshold with the largest Fit = TAR + TRR - 1 (Bao, eq. 9). It takes no target.

    Without errors to reject, that is the one that accepts every validation window.
    """
    levels, right, wrong = _accepted_counts(confidence, correct)
    return float(levels[np.argmax(right / max(right[0], 1) - wrong / max(wrong[0], 1))])


def fixed(confidence: np.ndarray, correct: np.ndarray, target: float) -> float:
    """The target itself, for a model whose confidences mean the same for every wearer."""
    return target


RULES: dict[str, Callable[[np.ndarray, np.ndarray, float], float]] = {
    "acceptance": for_acceptance,
    "error": for_error,
    "best_fit": for_best_fit,
    "fixed": fixed,
}


def fit_thresholds(
    held_out: Scored,
    classes: int,
    *,
    rule: str = "acceptance",
    target: float = 0.9,
    per_class: bool = False,
    margin: float | None = None,
    blocks: ArrayLike | None = None,
) -> np.ndarray:
    """(classes,) the least confidence at which to accept each predicted class.

    It is infinite if no held-out window has any confidence, as when embeddings have collapsed.

    Args:
        held_out: scores of windows that the model has not seen, as from `calibrate`.
        classes: how many there are.
        rule: "acceptance" accepts `target` of the windows (Wu's recall factor), "error" lets at
            most `target` of the accepted be wrong, "best_fit" maximises Bao's Fit (eq. 9), and
            "fixed" takes `target` as the threshold.
        per_class: set each class's threshold on the windows that were predicted as it.
        margin, blocks: with a margin, such as 0.05, "acceptance" leaves room for drift. It meets
            the target in each of `blocks`, (windows,) numbers for stretches of time, and lies at
            least about `margin` of the way below the usual threshold.

    >>> from emgjax import scoring
    >>> held_out = scoring.Scored([0, 0, 1, 1], [0, 1, 1, 1], [0.9, 0.3, 0.6, 0.8])
    >>> scoring.fit_thresholds(held_out, 2, rule="error", target=0.0).tolist()
    [0.6, 0.6]
    """
    choose = look_up("rule", rule, RULES)
    if not 0 <= target <= 1:
        raise UserError(f"target must be a fraction between 0 and 1, not {target}.")
    label, prediction, confidence = map(np.asarray, held_out)
    correct = label == prediction
    blocks = np.zeros(len(label)) if blocks is None else np.asarray(blocks)

    if confidence.max(initial=0) < _NO_CONFIDENCE:
        return np.full(classes, np.inf)

    def threshold(rows: np.ndarray | slice) -> float:
        share = target
        if margin is not None and rule == "acceptance":
            share = target_with_margin(confidence[rows], blocks[rows], target=target, margin=margin)
        return choose(confidence[rows], correct[rows], share)

    thresholds = np.full(classes, threshold(slice(None)))
    if per_class:
        for index in range(classes):
            if (own := prediction == index).any():
                thresholds[index] = threshold(own)
    return thresholds


def accept(prediction: ArrayLike, confidence: ArrayLike, thresholds: ArrayLike) -> np.ndarray:
    """(windows,) whether each confidence reaches its predicted class's threshold (Bao, eq. 7).

    `prediction` holds indices into `thresholds`.

    >>> from emgjax import scoring
    >>> scoring.accept([0, 1, 1], [0.6, 0.6, 0.9], thresholds=[0.5, 0.8]).tolist()
    [True, False, True]
    """
    return np.asarray(confidence) >= np.asarray(thresholds)[np.asarray(prediction)]


def target_with_margin(
    confidence: ArrayLike, block: ArrayLike, *, target: float, margin: float = 0.05
) -> float:
    """The share of held-out windows to accept, so that about `target` of later ones are.

    Confidence drifts from one repetition to the next, and the windows of one contraction move
    together, so the quantile of all held-out windows is too high for those that come after them.
    The share returned is that which passes the lower of two levels:

    - the highest at which `target` of *every* block is accepted;
    - the pooled quantile q, less `margin` * min(q, 2 (1 - q)). Blocks that happen to agree show no
      drift, and a narrow spread loses most by it. The margin vanishes towards 1, where posteriors
      crowd.

    Args:
        confidence: (windows,) held-out confidences, from 0 to 1.
        block: (windows,) which stretch of time each is from: a repetition, or a run of them. Each
            should hold every gesture. Four do well; with many more, the worst is too low.
        target: the share of later windows to accept.
        margin: as above. With 0 and one block, nothing changes.
    """
    values = np.asarray(confidence, np.float64)
    blocks = np.asarray(block)
    if values.ndim != 1 or not len(values) or blocks.shape != values.shape:
        raise UserError(
            f"confidence and block need one value for each of one or more windows, but their "
            f"shapes are {values.shape} and {blocks.shape}."
        )
    if not (0 <= target <= 1 and 0 <= margin <= 1):
        raise UserError(f"target and margin must be from 0 to 1, not {target} and {margin}.")
    if not target:
        return 0.0
    pooled = for_acceptance(values, None, target)
    worst = min(for_acceptance(values[blocks == each], None, target) for each in np.unique(blocks))
    return float(np.mean(values >= min(worst, pooled - margin * min(pooled, 2 * (1 - pooled)))))


def _accepted_counts(
    confidence: np.ndarray, correct: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Ascending thresholds, and how many right and wrong windows each accepts."""
    levels, level = np.unique(confidence, return_inverse=True)
    right, wrong = (np.bincount(level, kind)[::-1].cumsum()[::-1] for kind in (correct, ~correct))
    return levels, right, wrong
