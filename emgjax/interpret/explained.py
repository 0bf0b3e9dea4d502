"""Guided Grad-CAM on one subject's test windows, and on noise that is as strong."""

from typing import NamedTuple

import numpy as np

from emgjax._common.recording import Name
from emgjax._common.rows import evenly
from emgjax.interpret.features import batches
from emgjax.interpret.gradcam import guided_grad_cam
from emgjax.interpret.trained import Trained
from emgjax.scoring import centroids
from emgjax.signal import transform

PAPER, BY_PLACE = "paper", "per electrode"
"""The two formulas: the paper's weight per map, and a weight per map and electrode."""

_CENTROID_WINDOWS = 2000


class Explained(NamedTuple):
    """Inputs and their importance for one gesture, both (windows, rows, columns, depth)."""

    inputs: np.ndarray
    importance: np.ndarray


class Maps(NamedTuple):
    """What one formula gives, by class.

    Attributes:
        real: the class's own test windows.
        noise: the same noise for every class.
        activity: (windows, electrodes), the mean absolute value of those test windows.
    """

    real: dict[int, Explained]
    noise: dict[int, Explained]
    activity: dict[int, np.ndarray]


def explain(trained: Trained, subject: Name, count: int) -> dict[str, Maps]:
    """Each formula's maps, for up to `count` test windows of each gesture and as many of noise."""
    task, windows, test = trained.task, trained.task.windows, trained.test
    code = windows.subjects.index(subject)
    test, norm = test[windows.subject[test] == code], task.people.index(subject)
    labels = task.class_indices(test)
    rows = {int(k): evenly(test[labels == k], count) for k in np.unique(labels)}
    has_logits = trained.labelled(test[:1]).outputs.logits is not None
    centres = None if has_logits else _centroids(trained, code)

    def by_formula(inputs: list[np.ndarray]) -> dict[str, dict[int, Explained]]:
        x, asked = np.concatenate(inputs), np.repeat(list(rows), [len(own) for own in inputs])
        parts = [
            guided_grad_cam(task.model, trained.variables, x[own], asked[own], norm, centres)
            for own in batches(np.arange(len(x)))
        ]
        found = {
            PAPER: np.concatenate([part.paper_importance for part in parts])[: len(x)],
            BY_PLACE: np.concatenate([part.importance for part in parts])[: len(x)],
        }
        return {
            formula: {k: Explained(x[asked == k], importance[asked == k]) for k in rows}
            for formula, importance in found.items()
        }

    signals = {k: trained.signal(own) for k, own in rows.items()}
    real = by_formula([task.inputs[own] for own in rows.values()])
    noise = by_formula([_noise(trained, np.concatenate(list(signals.values())), count)] * len(rows))
    activity = {k: abs(signal).mean(-1) for k, signal in signals.items()}
    return {formula: Maps(real[formula], noise[formula], activity) for formula in real}


def _centroids(trained: Trained, code: int) -> np.ndarray:
    """The subject's own if the member trained on all of their gestures, else everyone's."""
    task, rows, owner = trained.task, trained.train, trained.task.windows.subject
    own = rows[owner[rows] == code]
    complete = len(np.unique(task.class_indices(own))) == len(task.classes)
    rows = trained.thin(own if complete else rows, _CENTROID_WINDOWS)
    return centroids(trained.labelled(rows)).astype(np.float32)


def _noise(trained: Trained, signal: np.ndarray, count: int) -> np.ndarray:
    """Inputs made from white noise with the RMS of `signal`, (windows, electrodes, samples)."""
    (_, electrodes, span), setup, inputs = signal.shape, trained.setup, trained.method.inputs
    level = np.sqrt(np.square(signal, dtype=np.float64).mean())
    noise = np.random.default_rng(0).normal(0, level, (count * span, electrodes))
    noise = (abs(noise) if setup.envelope else noise).astype(np.float32)
    windows = noise.reshape(-1, span, electrodes).mT
    return transform(inputs.made, windows, setup, inputs.settings_for("compute"))
