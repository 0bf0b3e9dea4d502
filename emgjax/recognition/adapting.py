"""A pipeline and a little new signal -> a pipeline for a new wearing."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from emgjax import adaptation, scoring, training
from emgjax._common.errors import UserError, Warn, blame, log_warning
from emgjax._common.parts import ability
from emgjax._common.recording import Recording
from emgjax._common.rows import evenly
from emgjax.adaptation._bursts import guess_classes
from emgjax.recognition import tuning
from emgjax.recognition.classes import Classes
from emgjax.recognition.examples import Example, as_recordings, example_of, guard_for, labels_of
from emgjax.recognition.fitting import adjust
from emgjax.recognition.judging import start_judging
from emgjax.recognition.pipeline import Pipeline, name_of
from emgjax.recognition.screening import inputs_of

_MOST_JUDGED = 300
_ONE_CLASS = 0.9  # A calibration with this share of windows in one class shows only that class.
_SCARCE = 0.2  # Of the movements' mean number of windows.
_FEWEST_OF_A_GESTURE = 4
_SETTLING_SECONDS = 0.15  # At each end of a guessed gesture.
_POOR_FIT = 0.71  # Just above the floor of `expected_confidences`.
ON_THE_SCORERS_SCALE = "fixed", "budget"
_CHANGING = "variables", "scorer_state", "guard"


class Wearing(NamedTuple):
    """An adaptation that is done but for any tuning, and for the thresholds.

    Attributes:
        trained: the pipeline as it was trained.
        adapted: with the turn, the class means and the guard of this wearing.
        judged, labels: some of the calibration's inputs, and their classes if those were given.
    """

    trained: Pipeline
    adapted: Pipeline
    judged: np.ndarray
    labels: np.ndarray | None
    lesson: tuning.Lesson | None
    warn: Warn


def adapt(
    pipeline: Pipeline,
    signal: ArrayLike | Mapping[int, ArrayLike] | Recording | Sequence[Recording],
    kind: Callable[..., Any] | None = None,
    *,
    tune_steps: int = tuning.STEPS,
    tune_rate: float = tuning.RATE,
    names: Sequence[object] | None = None,
    warn: Warn = log_warning,
) -> Pipeline:
    """The pipeline for the armband as it sits now.

    It finds the turn, tunes a network's weights or moves a classifier's class means, and sets the
    thresholds again. It starts from the model as it was trained, so one wearing's changes never add
    to another's.

    Args:
        signal: unfiltered (samples, channels) in which every gesture is made, or {class index:
            signal}. A row of NaN separates two takes. Or uncut recordings, as from
            `emgjax.recording_from_arrays`, whose labels are class indices.
        kind: a function like those of `adaptation`. By default the one that suits `signal`.
        tune_steps, tune_rate: the steps of Adam that tune a network, and their first learning rate.
            With 0 steps the weights stay as they are. Only `labelled` and `unlabelled` tune.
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
    names = names or range(len(pipeline.thresholds))
    wearing = begin_adapting(pipeline, signal, kind, names, warn, tune_steps, tune_rate)
    return finish_adapting([wearing])[0]


def kind_for(signal: Any) -> Callable[..., Any]:
    """The shipped adaptation that takes such a signal."""
    if not isinstance(signal, Mapping):
        return adaptation.labelled if as_recordings(signal) else adaptation.unlabelled
    return adaptation.one_gesture if len(signal) == 1 else adaptation.labelled


def tunes(model: Any, kind: Callable[..., Any], steps: int) -> bool:
    """Whether such an adaptation changes this model's weights. With no trust, nothing moves."""
    trusted = getattr(kind, "keywords", {}).get("trust") != 0
    return bool(model.stacks and steps and ability(kind, "tune") and trusted)


def begin_adapting(
    pipeline: Pipeline,
    signal: Any,
    kind: Callable[..., Any] | None,
    names: Sequence[object],
    warn: Warn,
    tune_steps: int,
    tune_rate: float,
) -> Wearing:
    """The part of `adapt` that each wearing needs for itself."""
    tuning.check_tuning(tune_steps, tune_rate)
    if not pipeline.reference:
        raise UserError(
            "This pipeline has no `reference` to find a turn by. Take it from "
            "`recognition.calibrate` with the recordings, or give it `adaptation.fit_reference`."
        )
    kind = kind or kind_for(signal)
    # The turn is found afresh, and with it unknown a dead electrode's neighbours must do.
    trained = dataclasses.replace(as_trained(pipeline), turn=adaptation.Turn())
    example = example_of(dataclasses.replace(trained, repair=None), signal, names)
    labels = None
    if example.steady.any() and ability(kind, "take") != "signal":
        windows = example.windows[example.steady]
        labels = example.cue[example.steady]
    else:
        windows = example.windows
        windows = windows[adaptation.not_resting(dict(pipeline.reference), windows, pipeline.setup)]
        if not len(windows):
            raise UserError("The calibration holds only rest, which this model does not know.")

    rehearses = bool(trained.calibration.rehearsal)
    if tunes(trained.model, kind, steps=1) and not rehearses:
        warn(
            "This network keeps no sample of its training inputs, as none from emgjax 0.3 or "
            "earlier does, so adapting cannot tune its weights. For one that does, repeat the "
            "run's command and take the recogniser with `refit`."
        )
    tuned = rehearses and tunes(trained.model, kind, tune_steps)
    adapted = _turned_and_moved(trained, kind, windows, labels, move=not tuned)
    adapted = dataclasses.replace(adapted, guard=guard_for(trained, example))
    sample = evenly(np.arange(len(windows)), _MOST_JUDGED)
    judged = inputs_of(adapted, windows[sample])

    lesson = None
    if tuned:
        inputs = inputs_of(adapted, example.windows)
        taught = (
            _guessed(adapted, example, inputs) if labels is None else labels_of(adapted, example)
        )
        if set(taught.tolist()) - {-1, trained.rest}:
            lesson = tuning.Lesson(adapted, inputs, taught, tune_steps, tune_rate)
    if labels is None:
        seen = taught if tuned else np.resize(_scores(adapted, judged)[0], len(windows))
        _warn_of_missing(np.bincount(seen[seen >= 0], minlength=len(names)), trained, names, warn)
    return Wearing(
        trained, adapted, judged, None if labels is None else labels[sample], lesson, warn
    )


def finish_adapting(
    wearings: Sequence[Wearing], resources: training.Resources | None = None
) -> list[Pipeline]:
    """Their pipelines. Those that tune must be of one kind, and train as one fleet."""
    lessons = [wearing.lesson for wearing in wearings if wearing.lesson]
    tuned = iter(tuning.tuned(lessons, resources))
    return [_finished(w, next(tuned) if w.lesson else w.adapted) for w in wearings]


def as_trained(pipeline: Pipeline) -> Pipeline:
    """Without what adapting has changed, but for the turn and the thresholds."""
    calibration = pipeline.calibration
    before = calibration.as_trained
    if "means" in before:
        pipeline = Classes.of(pipeline).moved(before["means"])
    if "confidence" in before:
        held_out = calibration.held_out._replace(confidence=before["confidence"])
        calibration = calibration._replace(held_out=held_out)
    fields = {name: before[name] for name in _CHANGING if name in before}
    return dataclasses.replace(pipeline, calibration=calibration._replace(as_trained={}), **fields)


def _turned_and_moved(
    pipeline: Pipeline, kind: Callable[..., Any], windows: Any, labels: Any, *, move: bool
) -> Pipeline:
    classes = Classes.of(pipeline)
    means = classes.means if move else None
    fitted = adaptation.Fitted(pipeline.setup, dict(pipeline.reference or {}))
    if means is not None:
        fitted = fitted._replace(
            embed=lambda windows: classes.points(classes.encode(classes.inputs(windows))),
            means=means,
            spread=classes.spread,
        )
    with blame(f"Adaptation {name_of(kind)!r}"):
        turn, new_means = kind(fitted, windows, labels)
        if np.shape(new_means) != getattr(means, "shape", ()):
            raise UserError("An adaptation must return means of the shape that it was given.")
    if means is not None:
        calibration = pipeline.calibration._replace(as_trained={"means": means})
        pipeline = dataclasses.replace(classes.moved(new_means), calibration=calibration)
    turn = adaptation.Turn(float(turn[0]), bool(turn[1]), float(turn[2]))
    return dataclasses.replace(pipeline, turn=turn)


def _guessed(pipeline: Pipeline, example: Example, inputs: Any) -> np.ndarray:
    """(windows,) the class that the wearer seems to hold, or -1."""
    classes = Classes.of(pipeline)
    if pipeline.model.causal:
        outputs = classes.encode_next(start_judging(pipeline)["memory"], inputs, example.begins)[1]
    else:
        outputs = classes.encode(inputs)
    stride = pipeline.stride / pipeline.setup.rate
    cue = guess_classes(
        dict(pipeline.reference or {}),
        adaptation.undo_turn(example.windows, pipeline.setup, pipeline.turn),
        pipeline.setup,
        embedding=outputs.embedding,
        centroids=pipeline.calibration.examples["centroids"],
        stirring=classes.score(outputs)[0] != pipeline.rest,
        begins=example.begins,
        stride=stride,
    )
    margin = round(_SETTLING_SECONDS / stride)
    return np.where((cue == np.roll(cue, margin)) & (cue == np.roll(cue, -margin)), cue, -1)


def _scores(pipeline: Pipeline, inputs: np.ndarray) -> tuple[Any, ...]:
    classes = Classes.of(pipeline)
    return classes.score(classes.outputs(classes.encode(inputs)))


def _finished(wearing: Wearing, pipeline: Pipeline) -> Pipeline:
    """With its thresholds, and with all that `as_trained` needs."""
    trained = wearing.trained
    calibration = pipeline.calibration
    before = dict(calibration.as_trained)
    if pipeline.guard is not trained.guard:
        before["guard"] = trained.guard
    if lesson := wearing.lesson:
        before |= {"variables": trained.variables, "scorer_state": trained.scorer_state}
        before["lesson"] = {"inputs": lesson.inputs, "label": lesson.label}
    if (held_out := calibration.held_out) is not None:
        before["confidence"] = held_out.confidence
        if calibration.point.get("rule") not in ON_THE_SCORERS_SCALE:
            held_out = _lowered(held_out, wearing, pipeline)
    calibration = calibration._replace(held_out=held_out, as_trained=before)
    return adjust(pipeline, calibration=calibration, warn=lambda doubt: None)


def _lowered(held_out: scoring.Scored, wearing: Wearing, adapted: Pipeline) -> scoring.Scored:
    """Confidence is lower in a new wearing, so the held-out decisions' is lowered by as much."""
    likeliest, before, _ = _scores(wearing.trained, wearing.judged)
    # Rest alone, or one unnamed gesture, says nothing of how clear the others will be.
    if wearing.labels is None and np.bincount(likeliest).max() >= _ONE_CLASS * len(likeliest):
        return held_out
    trained = held_out.confidence
    after = _scores(adapted, wearing.judged)[1]
    expected = adaptation.expected_confidences(
        trained, held_out.label, before, after, wearing.labels
    )
    if np.mean(expected < _POOR_FIT * trained) > 0.5:
        wearing.warn(
            "The calibration fits the trained gestures poorly, so the thresholds are as low as "
            "they go. Check that the right gestures were made, and record it again."
        )
    return held_out._replace(confidence=expected)


def _warn_of_missing(
    counts: np.ndarray, pipeline: Pipeline, names: Sequence[object], warn: Warn
) -> None:
    """`counts` has how many of an unlabelled calibration's windows went to each class."""
    movements = np.flatnonzero(np.arange(len(counts)) != pipeline.rest)
    least = max(_SCARCE * counts[movements].mean(), _FEWEST_OF_A_GESTURE)
    if missing := " or ".join(
        f"gesture {names[k]}" for k in movements.tolist() if counts[k] < least
    ):
        warn(
            f"The calibration has little or nothing that looks like {missing}, which may be "
            "recognised poorly. Record a few seconds of every gesture, and if the same ones are "
            "still not found, calibrate with labels."
        )
