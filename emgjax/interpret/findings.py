"""What Côté-Allard et al. read from Grad-CAM's pictures (4.2), as numbers."""

from typing import NamedTuple

import numpy as np

from emgjax.interpret.explained import Explained, Maps


class Findings(NamedTuple):
    """For one subject and formula. A value that is undefined is NaN.

    Attributes:
        blank_on_real, blank_on_noise: the share of maps without any importance.
        noise_over_real: the mean importance of a window of noise, over that of a real one.
        most_active_share: the mean share of a window's importance on its most active electrode.
        most_active_first: the share of windows in which that electrode is the most important.
        even_share: what those two come to if activity and importance are unrelated.
    """

    blank_on_real: float
    blank_on_noise: float
    noise_over_real: float
    most_active_share: float
    most_active_first: float
    even_share: float


def findings(maps: Maps, rest: int | None) -> Findings:
    """The most active electrode is judged without the class `rest`, and without blank maps."""
    real, noise = _by_electrode(maps.real), _by_electrode(maps.noise)
    activity = np.concatenate(list(maps.activity.values()))
    moving = np.concatenate([np.full(len(own), k != rest) for k, own in maps.activity.items()])
    judged, share, first = moving & real.any(1), np.nan, np.nan
    # Inputs such as covariances have no place on the grid.
    if judged.any() and real.shape == activity.shape:
        importance, loudest = real[judged], activity[judged].argmax(1)
        share = np.mean(importance[np.arange(len(loudest)), loudest] / importance.sum(1))
        first = np.mean(importance.argmax(1) == loudest)
    return Findings(
        blank_on_real=float(np.mean(~real.any(1))),
        blank_on_noise=float(np.mean(~noise.any(1))),
        noise_over_real=float(noise.mean() / real.mean()) if real.any() else np.nan,
        most_active_share=float(share),
        most_active_first=float(first),
        even_share=1 / activity.shape[1],
    )


def _by_electrode(by_class: dict[int, Explained]) -> np.ndarray:
    """(windows, electrodes), one class after the other."""
    importance = np.concatenate([own.importance for own in by_class.values()])
    return importance.sum(-1, dtype=float).reshape(len(importance), -1)
