"""Made-up background, for a wearer who has only a little activity of their own to learn from."""

import math

import numpy as np

from emgjax import signal, training
from emgjax.config.method import Method
from emgjax.experiment.preparation import Data
from emgjax.experiment.stretches import samples_of

_SECONDS = 1.0, 4.0  # Of one made-up activity.
_KNOT_SECONDS = 0.4  # Between the random points of its envelope.
_LOG_GAIN = 0.5  # The standard deviation, of a whole activity and along its envelope.
_LOG_CHANNEL_GAIN = 0.3
_LOUDER = 1.65  # Than the recorded activity, since daily life has harder work in it.
_WEAK_SHARE = 0.2
_WEAK_GAIN = 0.1, 0.35
_BUSY_SHARE = 0.05
_BUSY_LEVEL = 0.8, 2.0  # Of activity round a gesture, against the gesture's own.


def made_up_background(task: training.Task, method: Method, data: Data) -> np.ndarray | None:
    """Its inputs, in time order. None unless the task is for one person, with some background.

    Other people's turned gestures would look like gestures, and their real activity serves better.
    """
    fold = task.fold
    minutes = method.train.made_up_minutes
    (code, *others) = np.unique(data.windows.subject[np.r_[fold.train, fold.background]])
    if others or method.protocol.name == "leave_subject_out":
        return None
    if not (minutes and method.train.piece_windows and len(fold.background)):
        return None
    setup = data.setup
    filters = method.filters(setup)
    recordings = data.read(data.windows.subjects[code])

    def learned(rows: np.ndarray) -> np.ndarray:
        pieces = samples_of(task, rows, recordings, setup)
        filtered = np.concatenate([signal.Filter(filters)(piece) for piece in pieces])
        return np.nan_to_num(filtered).reshape(-1, *setup.grid)

    gestures = learned(task.uncut(fold.train))
    activity = learned(fold.background)
    span = signal.to_samples(method.signal.window_ms, setup.rate)
    stride = signal.to_samples(method.signal.stride_ms, setup.rate)
    settings = method.inputs.settings_for("compute")
    rng = np.random.default_rng(0)
    blocks = []
    for _ in range(math.ceil(minutes)):
        count = math.ceil(60 * minutes / math.ceil(minutes) / np.mean(_SECONDS))
        made = np.concatenate(
            [_activity(gestures, activity, setup.rate, rng) for _ in range(count)]
        )
        made = made.reshape(len(made), -1).astype(np.float32)
        windows = signal.sliding_windows(
            np.resize(made, (max(len(made), span), made.shape[1])), span, stride
        )
        blocks.append(signal.transform(method.inputs.made, windows, setup, settings))
    return np.concatenate(blocks)


def _activity(
    gestures: np.ndarray, activity: np.ndarray, rate: float, rng: np.random.Generator
) -> np.ndarray:
    """A few seconds in which no gesture is meant. All are (samples, rows, columns)."""
    length = round(rng.uniform(*_SECONDS) * rate)
    columns = gestures.shape[2]

    def excerpt(source: np.ndarray, turn: int = 0) -> np.ndarray:
        places = (rng.integers(len(source)) + np.arange(length)) % len(source)
        return np.roll(source[places], turn, axis=2)

    def varied(samples: np.ndarray) -> np.ndarray:
        knots = _LOG_GAIN * rng.normal(size=max(int(length / rate / _KNOT_SECONDS), 2))
        envelope = np.interp(np.linspace(0, len(knots) - 1, length), range(len(knots)), knots)
        channels = _LOG_CHANNEL_GAIN * rng.normal(size=samples.shape[1:])
        return samples * np.exp(envelope[:, None, None] + channels)

    def component() -> np.ndarray:
        gain = rng.lognormal(0, _LOG_GAIN)
        turn = round(rng.uniform(0.2, 0.8) * columns)
        if rng.random() < 0.5:
            return _LOUDER * gain * excerpt(activity, turn * rng.integers(2))
        if rng.random() < _WEAK_SHARE or not turn % columns:
            return rng.uniform(*_WEAK_GAIN) * excerpt(gestures)
        return gain * excerpt(gestures, turn)

    if rng.random() < _BUSY_SHARE:  # What looks like a gesture amid hard work is part of the work.
        gesture = rng.uniform(0.3, 1) * excerpt(gestures)
        work = excerpt(activity, int(rng.integers(columns)))
        return gesture + work * rng.uniform(*_BUSY_LEVEL) * gesture.std() / (work.std() + 1e-30)
    return varied(component()) + varied(component())
