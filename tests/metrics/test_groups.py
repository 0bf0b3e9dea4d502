"""Tallying many members at once gives each the metrics that it has alone."""

import numpy as np
import pytest

from emgjax import metrics


def member(seed):
    """Some have unknown windows, ties, no error or no validation windows."""
    rng = np.random.default_rng(seed)
    count, held_out = rng.integers(1, 80), rng.integers(3) * 20
    label = np.sort(rng.integers(3 + seed % 2, size=count))
    prediction = np.where(rng.random(count) < 0.3 * (seed % 5 > 0), 1, label % 3)
    confidence = rng.random(count).round(1 + seed % 3)
    validation = *rng.integers(3, size=(2, held_out)), rng.random(held_out)
    flags = {"accepted": confidence > 0.3, "known": label < 3, "steady": rng.random(count) < 0.98}
    return metrics.outcomes(label, prediction, confidence, rest=0, validation=validation, **flags)


def stretch(seed):
    rng = np.random.default_rng(seed)
    time = np.arange(1, rng.integers(1, 60)) / 4
    cues = [(start, start + 2, rng.integers(1, 3)) for start in range(rng.integers(9), 14, 3)]
    gesture = rng.integers(3, size=20).repeat(3)[: len(time)]
    background = [(0, 2, "walking")] * (seed % 4 == 0)
    return metrics.Replayed(time, gesture, rng.random(len(time)) < 0.9, cues, background=background)


@pytest.mark.filterwarnings("error")
def test_metrics_of_windows():
    members = [member(seed) for seed in range(30)]
    sizes = ([len(getattr(m, name)) for m in members] for name in ("label", "validation_correct"))
    together = metrics.evaluate_each(metrics.pool(members), *sizes)
    for values, alone in zip(together, map(metrics.evaluate, members), strict=True):
        assert values == pytest.approx(alone, nan_ok=True, rel=1e-12)


@pytest.mark.filterwarnings("error")
def test_measures_over_time():
    members = [[stretch(10 * seed + n) for n in range(seed % 4)] for seed in range(30)]
    settings = {"stride": 0.25, "rest": 0, "grace_ms": 1500}
    for values, own in zip(metrics.over_time_each(members, **settings), members, strict=True):
        assert values == pytest.approx(metrics.over_time(own, **settings), nan_ok=True, rel=1e-12)
