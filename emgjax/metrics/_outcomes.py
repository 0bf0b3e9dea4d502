"""Every metric by name, for one fold or for several pooled."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from emgjax._common.errors import UserError
from emgjax.metrics import _confidence, _movements, _recall, _stream, _tally
from emgjax.metrics._checks import check_bounded, checked
from emgjax.metrics._groups import Groups, as_rows, share


class Outcomes(NamedTuple):
    """What happened to each test window, in a form that pools. `outcomes` makes one.

    Each field is (windows,), but for the last two.

    Attributes:
        decided: the gesture that is acted on, if `accepted`.
        moving: accepted, and not decided to be rest.
        meant_to_move: truly a known gesture other than rest.
        starts: see `_stream.stretch_starts`.
        vote_correct: whether the majority vote is right.
        recall_step: see `_recall.recall_step`.
        seconds: the time that the window's decision stands for.
        validation_correct, validation_confidence: a row per validation window.

    >>> from emgjax import metrics
    >>> metrics.outcomes([0, 1, 1], [0, 1, 0], [0.9, 0.8, 0.3]).correct.tolist()
    [True, True, False]
    """

    label: np.ndarray
    prediction: np.ndarray
    confidence: np.ndarray
    correct: np.ndarray
    known: np.ndarray
    accepted: np.ndarray
    steady: np.ndarray
    decided: np.ndarray
    moving: np.ndarray
    meant_to_move: np.ndarray
    starts: np.ndarray
    vote_correct: np.ndarray
    recall_step: np.ndarray
    seconds: np.ndarray
    validation_correct: np.ndarray
    validation_confidence: np.ndarray

    @property
    def positive(self) -> np.ndarray:
        """What confidence should pick out: known windows if some are not, else correct ones."""
        return self.correct if self.known.all() else self.known


def outcomes(
    label: ArrayLike,
    prediction: ArrayLike,
    confidence: ArrayLike,
    *,
    accepted: ArrayLike | None = None,
    decided: ArrayLike | None = None,
    known: ArrayLike | None = None,
    steady: ArrayLike | None = None,
    rest: object = None,
    stride: float = 0.05,
    recording: ArrayLike | None = None,
    time: ArrayLike | None = None,
    validation: tuple[ArrayLike, ArrayLike, ArrayLike] = ((), (), ()),
) -> Outcomes:
    """One model's decisions on (windows,) in time order, ready for `evaluate` and `pool`.

    Args:
        label, prediction: the true and the predicted gesture, as numbers or words.
        confidence: from 0 to 1.
        accepted: whether the decision was acted on. By default all are.
        decided: the gesture acted on, where a rule over time has chosen another than `prediction`.
        known: whether the model was trained on the true gesture. By default it was.
        steady: False for a window that touches a transition. By default none does.
        rest: the label that means no movement, if there is one.
        stride: seconds between neighbouring windows.
        recording, time: which recording each window is from, and its end there in seconds. By
            default the windows follow each other without a break.
        validation: the label, prediction and confidence of the held-out windows.

    >>> from emgjax import metrics
    >>> label, prediction = ["rest", "fist", "fist"], ["rest", "fist", "point"]
    >>> seen = metrics.outcomes(label, prediction, [0.9, 0.8, 0.3], accepted=[1, 1, 0], rest="rest")
    >>> seen.moving.tolist()
    [False, True, False]
    """
    label = np.asarray(label)
    prediction = np.asarray(prediction)
    count = np.size(confidence)
    decided = prediction if decided is None else np.asarray(decided)
    if not label.shape == prediction.shape == decided.shape == (count,):
        raise UserError(
            f"label and prediction must have one value for each of {count} confidences, but are "
            f"{label.shape} and {prediction.shape}."
        )
    flags = {"accepted": accepted, "known": known, "steady": steady}
    confidence, accepted, known, steady = checked(
        confidence, **{name: np.ones(count, bool) if f is None else f for name, f in flags.items()}
    )
    starts = _stream.stretch_starts(
        np.zeros(count) if recording is None else np.asarray(recording),
        stride * np.arange(count) if time is None else np.asarray(time),
        stride,
    )
    held_label, held_prediction, held_confidence = map(np.asarray, validation)
    return Outcomes(
        label=label,
        prediction=prediction,
        confidence=confidence,
        correct=known & (label == prediction),
        known=known,
        accepted=accepted,
        steady=steady,
        decided=decided,
        moving=accepted & (decided != rest),
        meant_to_move=known & (label != rest),
        starts=starts,
        vote_correct=_stream.majority_vote(prediction, starts) == label,
        recall_step=_recall.recall_step(prediction, confidence, held_prediction, held_confidence),
        seconds=np.full(count, stride),
        validation_correct=held_label == held_prediction,
        validation_confidence=held_confidence,
    )


def pool(folds: Sequence[Outcomes]) -> Outcomes:
    """The windows of several folds as one.

    >>> from emgjax import metrics
    >>> folds = metrics.outcomes([0, 1], [0, 1], [0.9, 0.8]), metrics.outcomes([1], [0], [0.3])
    >>> round(metrics.evaluate(metrics.pool(folds))["accuracy"], 2)
    0.67
    """
    return Outcomes(*map(np.concatenate, zip(*folds, strict=True)))


def evaluate(seen: Outcomes) -> dict[str, float]:
    """The metrics that apply to these windows, NaN where undefined. Empty without windows.

    `seen` is from `outcomes` or `pool`. The names are those of results.csv, and docs/metrics.md
    gives each one's definition and source.

    >>> from emgjax import metrics
    >>> scores = metrics.evaluate(metrics.outcomes([0, 1, 1], [0, 1, 0], [0.9, 0.8, 0.3]))
    >>> round(scores["accuracy"], 2), scores["auroc"]
    (0.67, 1.0)
    """
    return evaluate_each(seen, [len(seen.label)], [len(seen.validation_correct)])[0]


def evaluate_each(
    seen: Outcomes, sizes: Sequence[int], validation_sizes: Sequence[int]
) -> list[dict[str, float]]:
    """`evaluate` for many members at once, from their pooled outcomes and how many each has."""
    if not len(seen.label):
        return [{} for _ in sizes]
    check_bounded(seen.confidence)
    groups = Groups(sizes)
    counts = _tally.tally(seen.confidence, seen.correct, seen.known, groups)
    open_set = groups.sum(~seen.known) > 0
    positive = np.where(open_set[groups.index], seen.known, seen.correct)
    scored = seen.confidence, seen.correct, groups
    columns = {
        "accuracy": groups.mean(seen.correct, seen.known),
        "balanced_accuracy": _movements.balanced_accuracy_of(
            seen.label[seen.known], seen.correct[seen.known], groups.among(seen.known)
        ),
        "auroc": _tally.auroc(counts),
        "auprc": _tally.auprc(counts),
        "auarc": _tally.auarc(counts),
        "kl": _confidence.kl_of(seen.confidence, positive, groups),
        "ece": _confidence.ece_of(*scored),
        "mec": _confidence.mec_of(*scored),
        "bmec": _confidence.bmec_of(*scored),
        "fit_int": _confidence.fit_int_of(*scored),
        **_at_operating_point(seen, groups),
        **_on_validation(seen, Groups(validation_sizes)),
    }
    rows = as_rows(columns)
    steady = groups.mean(seen.correct, seen.known & seen.steady)
    for place in np.flatnonzero(groups.sum(~seen.steady)):
        rows[place]["steady_accuracy"] = steady[place].item()
    if open_set.any():
        unknown = _on_unknown(seen, counts, groups, np.array(validation_sizes) > 0)
        for place in np.flatnonzero(open_set):
            rows[place] |= unknown[place]
    return [row if size else {} for row, size in zip(rows, sizes, strict=True)]


def _at_operating_point(seen: Outcomes, groups: Groups) -> dict[str, np.ndarray]:
    right = seen.known & (seen.decided == seen.label)
    acted_rightly = right & seen.accepted
    mistakes = _stream.onsets(seen.decided, seen.moving & ~right, seen.starts)
    switches = groups.sum(_stream.switches(seen.decided, seen.moving, seen.starts))
    intended = groups.sum(_stream.switches(seen.label, seen.meant_to_move, seen.starts))
    rates = _confidence.rates_of(seen.accepted, right, groups)
    return {
        **dict(zip(_confidence.Rates._fields, rates, strict=True)),
        "err_unrejected": groups.mean(~seen.correct),
        "err_vote": groups.mean(~seen.vote_correct),
        "acceptance": groups.mean(seen.accepted, seen.known),
        "accepted_accuracy": groups.mean(right, seen.known & seen.accepted),
        "target_accuracy": groups.mean(acted_rightly, seen.known),
        "active_error": groups.mean(~right, seen.moving),
        "false_activations_per_minute": share(60 * groups.sum(mistakes), groups.sum(seen.seconds)),
        # Changes of output beyond those that the wearer intended, per decision, as in LibEMG.
        "instability": share(np.maximum(switches - intended, 0), groups.sizes),
        **_movements.of_movements(
            seen.label, acted_rightly, seen.meant_to_move, seen.starts, seen.seconds, groups
        ),
    }


def _on_validation(seen: Outcomes, groups: Groups) -> dict[str, np.ndarray]:
    correct = seen.validation_correct.astype(bool)
    counts = _tally.tally(seen.validation_confidence, correct, np.ones_like(correct), groups)
    return {"validation_accuracy": groups.mean(correct), "validation_auroc": _tally.auroc(counts)}


def _on_unknown(
    seen: Outcomes, counts: _tally.Tally, groups: Groups, validated: np.ndarray
) -> list[dict[str, float]]:
    unknown = ~seen.known
    false, true = _recall.recall_roc_curves(seen.recall_step, seen.known, groups)
    columns = {
        "oscr": _tally.oscr(counts),
        "fpr95": _tally.fpr95(counts),
        "recall_auroc": np.where(validated, np.trapezoid(true, false), np.nan),
        "unknown_rejection": groups.mean(~seen.accepted, unknown),
    }
    names, shares = _movements.by_label(
        seen.label[unknown], ~seen.accepted[unknown], groups.among(unknown)
    )
    return [
        row | {f"rejection:{n}": x for n, x in zip(names, rejected, strict=True) if not np.isnan(x)}
        for row, rejected in zip(as_rows(columns), shares.tolist(), strict=True)
    ]
