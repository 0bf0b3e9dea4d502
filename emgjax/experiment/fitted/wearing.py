"""Adapting a trained member to a new wearing, and following drift within one."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from emgjax import adaptation
from emgjax._common.errors import UserError, blame
from emgjax._common.rows import evenly
from emgjax.experiment.fitted.classes import Classes, Judged, class_index
from emgjax.experiment.fitted.contents import Contents

_ONE_CLASS, _MOST_JUDGED = 0.9, 300


def adapted(
    worn: Classes, kind: Callable[..., Any], windows: np.ndarray, labels: np.ndarray | None
) -> Contents:
    """The model adapted to filtered (windows, channels, samples), with its thresholds set again.

    It starts from the model as it was trained, so one wearing's changes never add to another's.
    """
    classes = Classes.of(_as_trained(worn), worn.compiled)
    contents, setup, means = classes.contents, classes.contents.setup, classes.means

    usable = np.abs(windows).mean((1, 2)) > contents.quiet_level
    if labels is None:
        usable &= adaptation.not_resting(contents.patterns, windows, setup)
    if not usable.any():
        raise UserError("The calibration holds only rest, which this model does not know.")
    windows, labels = windows[usable], None if labels is None else labels[usable]

    def embed(windows: np.ndarray) -> np.ndarray:
        return classes.points(classes.encode(windows))

    fitted = adaptation.Fitted(setup, contents.patterns)
    if means is not None:
        fitted = fitted._replace(embed=embed, means=means, spread=classes.spread)
    with blame(f"Adaptation {contents.method.adapt.name!r}"):
        turn, moved = kind(fitted, windows, labels)
        if np.shape(moved) != getattr(means, "shape", ()):
            raise UserError("An adaptation must return means of the shape that it was given.")
    some = evenly(np.arange(len(windows)), _MOST_JUDGED)
    encoded = classes.encode(adaptation.undo_turn(windows[some], setup, turn))
    labels = None if labels is None else labels[some]
    _, seen, before = classes.judge(encoded)
    after = before
    held_out = contents.validation
    wearing = {"turn": np.array(turn, float), "confidence": held_out.confidence}
    if means is not None:
        after = classes.judge_at(classes.points(encoded), moved).confidence
        contents, wearing = classes.moved(moved), wearing | {"means": means}
    expected = held_out.confidence
    # Rest alone, or one unnamed gesture, says nothing of how clear the others will be.
    if labels is not None or np.bincount(seen).max() < _ONE_CLASS * len(seen):
        expected = adaptation.expected_confidences(expected, held_out.label, before, after, labels)
    return dataclasses.replace(
        contents, validation=held_out._replace(confidence=expected), wearing=wearing
    )


def calibration_gesture(contents: Contents) -> int:
    """The class that `one_gesture` asks for: `adapt.gesture`, or the one that shows a turn best."""
    named = contents.method.adapt["gesture"]
    if named is None:
        return int(contents.patterns["gesture"])
    return class_index(named, contents.classes, contents.setup)


class Follower:
    """Judges consecutive windows. With `adapt.drift`, each moves the classes for those after it."""

    def __init__(self, classes: Classes) -> None:
        adapt, means = classes.contents.method.adapt, classes.means
        self._classes = classes
        self._settings = {"rate": adapt["drift_rate"], "reach": adapt["drift_reach"]}
        self._drift = (
            adaptation.start_drift(means) if adapt["drift"] and means is not None else None
        )

    def judge(self, encoded: Any, sound: Any, judged: Judged | None = None) -> Judged:
        """Only windows that are `sound` move anything. The outputs are the unmoved model's.

        `judged` is that model's verdict, if it is at hand.
        """
        classes, judged = self._classes, judged or self._classes.judge(encoded)
        if self._drift is None:
            return judged
        points, least = classes.points(encoded), classes.contents.thresholds
        index, confidence = judged.choice.copy(), judged.confidence.copy()
        for row, point in enumerate(points):
            _, (index[row],), (confidence[row],) = classes.judge_at(point[None], self._drift.means)
            accepted = bool(sound[row] and confidence[row] >= least[index[row]])
            self._drift = adaptation.follow_drift(
                self._drift, point, index[row], accepted, **self._settings
            )
        return Judged(judged.outputs, index, confidence)


def _as_trained(worn: Classes) -> Contents:
    contents, before = worn.contents, worn.contents.wearing
    if "confidence" not in before:
        return contents
    contents = worn.moved(before["means"]) if "means" in before else contents
    validation = contents.validation._replace(confidence=before["confidence"])
    return dataclasses.replace(contents, validation=validation)
