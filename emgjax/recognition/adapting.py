"""A pipeline and a little new signal -> a pipeline for a new wearing, or with new gestures."""

import dataclasses
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emgjax import adaptation, scoring, signal
from emgjax._common.errors import UserError, Warn, blame, log_warning
from emgjax._common.reasons import REASONS
from emgjax._common.rows import evenly
from emgjax.losses import Outputs
from emgjax.recognition.classes import Classes
from emgjax.recognition.fitting import adjust
from emgjax.recognition.pipeline import Calibration, Pipeline, name_of
from emgjax.recognition.screening import screen_example

_FEWEST_WINDOWS = 3
_MOST_JUDGED = 300
_ONE_CLASS = 0.9  # A calibration with this share of windows in one class shows only that class.
_SCARCE = 0.2  # Of the movements' mean number of windows.
_FEWEST_OF_A_GESTURE = 4
_POOR_FIT = 0.71  # Just above the floor of `expected_confidences`.
_ON_THE_SCORERS_SCALE = "fixed", "budget"


class UnusableSignal(UserError):
    """An example or a calibration is too short, or mostly bad signal."""


def adapt(
    pipeline: Pipeline,
    signal: ArrayLike | Mapping[int, ArrayLike],
    kind: Callable[..., Any] | None = None,
    *,
    names: Sequence[object] | None = None,
    warn: Warn = log_warning,
) -> Pipeline:
    """The pipeline for the armband as it sits now: its turn, its class means and its thresholds.

    It starts from the model as it was trained, so one wearing's changes never add to another's.

    Args:
        signal: unfiltered (samples, channels) in which every gesture is made, or {class index:
            signal}. A row of NaN separates two takes.
        kind: a function like those of `adaptation`. By default the one that suits `signal`.
        names: what messages call each class. By default, its index.

    >>> import emgjax, numpy as np
    >>> from emgjax import protocols, recognition, signal, training
    >>> data = emgjax.load_dataset("simulated", subjects=[1])
    >>> inputs, windows = signal.prepare(data, "mav")
    >>> (member,) = training.fit(training.Direct(), inputs, windows, protocols.holdout(windows))
    >>> pipeline = recognition.calibrate(member, data, inputs="mav")
    >>> turned = np.roll(data.read(1)[0].signal.reshape(-1, 4, 16), 3, axis=2).reshape(-1, 64)
    >>> round(recognition.adapt(pipeline, turned).turn.electrodes)
    3
    """
    if not pipeline.reference:
        raise UserError(
            "This pipeline has no `reference` to find a turn by. Take it from "
            "`recognition.calibrate` with the recordings, or give it `adaptation.fit_reference`."
        )
    names = names or range(len(pipeline.thresholds))
    # The turn is found afresh, and with it unknown a dead electrode's neighbours must do.
    as_worn = dataclasses.replace(pipeline, turn=adaptation.Turn(), repair=None)
    labels = None
    if isinstance(signal, Mapping):
        _check_classes(signal, len(names))
        takes = [_usable(as_worn, signal[k], f"The signal of gesture {names[k]}") for k in signal]
        windows = np.concatenate(takes)
        labels = np.repeat(list(signal), [len(take) for take in takes])
    else:
        windows = _usable(as_worn, signal, "The calibration")
        windows = windows[adaptation.not_resting(dict(pipeline.reference), windows, pipeline.setup)]
        if not len(windows):
            raise UserError("The calibration holds only rest, which this model does not know.")
    return _adapted(_as_trained(pipeline), kind or kind_for(signal), windows, labels, names, warn)


def kind_for(signal: Any) -> Callable[..., Any]:
    """The shipped adaptation that takes such a signal."""
    if not isinstance(signal, Mapping):
        return adaptation.unlabelled
    return adaptation.one_gesture if len(signal) == 1 else adaptation.labelled


def _adapted(
    pipeline: Pipeline,
    kind: Callable[..., Any],
    windows: np.ndarray,
    labels: np.ndarray | None,
    names: Sequence[object],
    warn: Warn,
) -> Pipeline:
    classes = Classes.of(pipeline)
    means = classes.means
    setup = pipeline.setup

    def encode(windows: np.ndarray) -> Any:
        return classes.encode(classes.inputs(windows))

    fitted = adaptation.Fitted(setup, dict(pipeline.reference or {}))
    if means is not None:
        fitted = fitted._replace(
            embed=lambda x: classes.points(encode(x)), means=means, spread=classes.spread
        )
    with blame(f"Adaptation {name_of(kind)!r}"):
        turn, new_means = kind(fitted, windows, labels)
        if np.shape(new_means) != getattr(means, "shape", ()):
            raise UserError("An adaptation must return means of the shape that it was given.")

    judged = evenly(np.arange(len(windows)), _MOST_JUDGED)
    encoded = encode(adaptation.undo_turn(windows[judged], setup, turn))
    before = after = classes.score(classes.outputs(encoded))
    as_trained = {}
    if means is not None:
        after = classes.score_at(classes.points(encoded), new_means)
        pipeline = classes.moved(new_means)
        as_trained["means"] = means
    if labels is None:
        counts = np.bincount(after[0], minlength=len(names)) * len(windows) / len(judged)
        _warn_of_missing(counts, pipeline.rest, names, warn)

    calibration = pipeline.calibration
    if (held_out := calibration.held_out) is not None:
        as_trained["confidence"] = held_out.confidence
        # Rest alone, or one unnamed gesture, says nothing of how clear the others will be.
        telling = labels is not None or np.bincount(before[0]).max() < _ONE_CLASS * len(judged)
        if telling and calibration.point.get("rule") not in _ON_THE_SCORERS_SCALE:
            classes_judged = None if labels is None else labels[judged]
            held_out = _lowered(held_out, before[1], after[1], classes_judged, warn)
    calibration = calibration._replace(held_out=held_out, as_trained=as_trained)
    turn = adaptation.Turn(float(turn[0]), bool(turn[1]), float(turn[2]))
    return adjust(pipeline, turn=turn, calibration=calibration, warn=lambda doubt: None)


def _lowered(held_out: Any, before: Any, after: Any, labels: Any, warn: Warn) -> scoring.Scored:
    """Confidence is lower in a new wearing, so the held-out decisions' is lowered by as much."""
    trained = held_out.confidence
    expected = adaptation.expected_confidences(trained, held_out.label, before, after, labels)
    if np.mean(expected < _POOR_FIT * trained) > 0.5:
        warn(
            "The calibration fits the trained gestures poorly, so the thresholds are as low as "
            "they go. Check that the right gestures were made, and record it again."
        )
    return held_out._replace(confidence=expected)


def _as_trained(pipeline: Pipeline) -> Pipeline:
    calibration = pipeline.calibration
    if "means" in (before := calibration.as_trained):
        pipeline = Classes.of(pipeline).moved(before["means"])
    if "confidence" in before:
        held_out = calibration.held_out._replace(confidence=before["confidence"])
        calibration = calibration._replace(held_out=held_out)
    return dataclasses.replace(pipeline, calibration=calibration)


def _warn_of_missing(
    counts: np.ndarray, rest: int | None, names: Sequence[object], warn: Warn
) -> None:
    """`counts` has how many of an unlabelled calibration's windows went to each class."""
    movements = np.flatnonzero(np.arange(len(counts)) != rest)
    least = max(_SCARCE * counts[movements].mean(), _FEWEST_OF_A_GESTURE)
    if missing := " or ".join(
        f"gesture {names[k]}" for k in movements.tolist() if counts[k] < least
    ):
        warn(
            f"The calibration has little or nothing that looks like {missing}, which may be "
            "recognised poorly. Record a few seconds of every gesture, and if the same ones are "
            "still not found, calibrate with labels."
        )


def enrol(
    pipeline: Pipeline,
    examples: Mapping[int, ArrayLike],
    *,
    names: Sequence[object] | None = None,
    warn: Warn = log_warning,
) -> Pipeline:
    """The pipeline with each of these classes at the mean of its example (Tam, III-D).

    The encoder stays as it is. A scorer that cannot follow gives way to `nearest_centroid`.

    Args:
        examples: {class index: unfiltered (samples, channels), with the gesture held throughout}.
            The index after the last adds a class.
        names: as for `adapt`, with the new classes too.

    >>> import emgjax, numpy as np
    >>> from emgjax import protocols, recognition, signal, training
    >>> data = emgjax.load_dataset("simulated", subjects=[1])
    >>> inputs, windows = signal.prepare(data, "mav")
    >>> (member,) = training.fit(training.Direct(), inputs, windows, protocols.holdout(windows))
    >>> pipeline = recognition.calibrate(member, data.setup, inputs="mav")
    >>> known, new = len(pipeline.thresholds), np.random.default_rng(0).normal(size=(1000, 64))
    >>> len(recognition.enrol(pipeline, {known: new}).thresholds) - known
    1
    """
    count = len({*range(len(pipeline.thresholds)), *examples}) if examples else 0
    _check_classes(examples, count)
    names = names or range(count)
    # An example may be unlike any gesture that the guard's limits come from.
    unlimited = dataclasses.replace(pipeline, guard=None)
    if Classes.of(pipeline).means is None:
        pipeline = _by_nearest_centroid(pipeline, warn)
    classes = Classes.of(pipeline)
    setup = pipeline.setup
    guard = pipeline.guard
    reference = pipeline.reference
    as_trained = dict(pipeline.calibration.as_trained)
    means = dict(enumerate(classes.means))
    trained_means = dict(enumerate(as_trained.get("means", ())))
    for index in sorted(examples):
        windows = _usable(unlimited, examples[index], f"The signal of gesture {names[index]}")
        if guard and index != pipeline.rest:
            guard = signal.widen_guard(guard, screen_example(unlimited, examples[index])[2], setup)
        if reference:
            reference = adaptation.update_reference(dict(reference), windows, index, setup)
        points = classes.points(classes.encode(classes.inputs(windows)))
        means[index] = trained_means[index] = points.mean(0)
    if "means" in as_trained:  # Later adapting starts from the trained classes and these examples.
        as_trained["means"] = np.array(list(trained_means.values()))
    moved = classes.moved(np.array(list(means.values())))
    thresholds = np.pad(pipeline.thresholds, (0, count - len(pipeline.thresholds)), "median")
    return adjust(
        dataclasses.replace(moved, thresholds=thresholds),
        guard=guard,
        reference=reference,
        calibration=pipeline.calibration._replace(as_trained=as_trained),
        warn=warn,
    )


def _by_nearest_centroid(pipeline: Pipeline, warn: Warn) -> Pipeline:
    examples = pipeline.calibration.examples
    point = dict(pipeline.calibration.point)
    lack = f"Scorer {name_of(pipeline.scorer.score)} cannot follow new examples"
    if not examples:
        raise UserError(
            f"{lack}. Use nearest_centroid, or a pipeline from `recognition.calibrate`."
        )
    kind = "validation windows" if examples["held_out"] else "training windows, which is stricter"
    warn(
        f"{lack}, so the recogniser now uses nearest_centroid, with its threshold set again on "
        f"{kind}."
    )
    if point.get("rule") in _ON_THE_SCORERS_SCALE:
        point = {name: point[name] for name in point.keys() - {"rule", "target"}}
    scorer = scoring.get("nearest_centroid")
    state = {"centroids": examples["centroids"]}
    decided = scoring.decide(scorer, state, Outputs(examples["embedding"]))
    blocks = np.zeros(len(examples["label"]), int)
    calibration = Calibration(
        scoring.Scored(examples["label"], *decided), blocks, point, {}, examples
    )
    return dataclasses.replace(pipeline, scorer=scorer, scorer_state=state, calibration=calibration)


def _check_classes(signals: Any, count: int) -> None:
    if not (isinstance(signals, Mapping) and signals and set(signals) <= set(range(count))):
        raise UserError(
            "Give {class index: signal} for one class or more. The indices count from 0, with no "
            f"gap before a new class, and this pipeline then has {count} classes."
        )


def _usable(pipeline: Pipeline, samples: ArrayLike, what: str) -> np.ndarray:
    """The filtered windows of an example. Refuses one that is too short, or mostly bad signal."""
    reason, windows, _ = screen_example(pipeline, samples)
    windows = windows[reason == 0]
    faults = Counter(REASONS[code] for code in reason)
    for harmless in ("", "gap", "quiet"):
        del faults[harmless]
    if len(windows) < (needed := max(_FEWEST_WINDOWS, faults.total())):
        why = f" Most are rejected as {faults.most_common(1)[0][0]!r}." if faults else ""
        raise UnusableSignal(
            f"{what} gives {len(windows)} windows of {len(reason)} that are free of bad signal, "
            f"and at least {needed} are needed.{why} Record a few seconds of it."
        )
    return windows
