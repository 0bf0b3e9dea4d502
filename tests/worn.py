"""A simulated ring of eight electrodes that can be worn turned, and whose signal can drift."""

import dataclasses

import numpy as np

import emgjax

RATE, HOLD = 200, 600
GESTURES = {
    "rest": (1, 1, 1, 1, 1, 1, 1, 1),
    "fist": (14, 9, 4, 3, 3, 3, 6, 4),
    "open": (3, 4, 12, 14, 5, 3, 3, 3),
    "pinch": (3, 3, 3, 6, 4, 13, 8, 3),
    "point": (7, 3, 3, 3, 9, 3, 5, 12),
}


def held(levels, seed, samples=HOLD):
    """Neighbouring electrodes share a source, as on an arm."""
    random = np.random.default_rng(seed)
    sources = random.normal(size=(samples, 8)) * levels * random.lognormal(0, 0.08, 8)
    return sources + 0.3 * np.roll(sources, 1, axis=1)


SMALL_MLP = {"encoder.name": "mlp", "encoder.hidden": (8,), "train.max_epochs": 1}
SMALL_STREAM = {
    "protocol.name": "holdout",
    "encoder": {"width": 8, "dilations": (1, 2)},
    "train": {"batch_size": 240, "piece_windows": 40, "steps_per_epoch": 20, "learning_rate": 1e-2},
    "train.base_epochs": 8,
    "train.max_epochs": 1,
}


def trial(repetition, turn=0):
    """(signal, labels) of every gesture once."""
    signals = [held(own, [repetition, n]) for n, own in enumerate(GESTURES.values())]
    return np.roll(np.concatenate(signals), turn, axis=1), np.repeat(list(GESTURES), HOLD)


def dataset(turns=(2, -1), trained=4, edit=lambda signal, labels, session, repetition: labels):
    """A session as trained, and one of two repetitions for each turn."""
    sittings = [(1, 0, trained), *((n, turn, 2) for n, turn in enumerate(turns, 2))]
    recordings = []
    for session, turn, count in sittings:
        for repetition in range(1, count + 1):
            signal, labels = trial(10 * session + repetition, turn)
            labels = edit(signal, labels, session, repetition)
            recordings.append(
                emgjax.recording_from_arrays(
                    signal, labels, repetitions=repetition, subject=1, session=session
                )
            )
    data = emgjax.dataset_from_recordings(
        recordings, rate=RATE, rest="rest", ring=True, name="simulated ring"
    )
    return dataclasses.replace(data, setup=dataclasses.replace(data.setup, simulated=True))


def people(turns, edit=lambda labels, subject: labels):
    """Three repetitions of a subject for each turn."""
    recordings = [
        emgjax.recording_from_arrays(signal, edit(labels, subject), repetitions=n, subject=subject)
        for subject, turn in enumerate(turns, 1)
        for n in (1, 2, 3)
        for signal, labels in [trial(10 * subject + n, turn)]
    ]
    return emgjax.dataset_from_recordings(recordings, rate=RATE, rest="rest", ring=True)


def run(folder, overrides=(), config="everyday", **data):
    settings = {"protocol.name": "cross_session", "protocol.calibration_repetitions": 1}
    config = emgjax.get_config(config, settings | dict(overrides))
    return emgjax.run(config, folder, data=dataset(**data), report=False)


def troubled(turn=0):
    """Two trials with a gap, a dead electrode, a flat line and a saturated channel in them."""
    signal = np.concatenate([trial(7, turn)[0], trial(8, turn)[0]]).astype(np.float32)
    signal[903:911] = np.nan
    signal[1500:2700, 2] = 0
    signal[3300:3400] = 1
    signal[4300:4500, 5] = 127
    return signal
