"""A simulated ring of four electrodes, small enough to train on in a moment."""

import numpy as np

import emgjax

RATE = 500
GESTURES = {
    "rest": (0.2, 0.2, 0.2, 0.2),
    "fist": (2.0, 1.0, 0.4, 0.4),
    "open": (0.4, 2.0, 1.0, 0.4),
    "pinch": (0.4, 0.4, 2.0, 1.0),
    "point": (0.5, 0.4, 1.6, 1.4),
}
SMALL_CNN = {"encoder.maps": (4, 4), "encoder.kernels": (3, 3), "train.batch_size": 32}


def trial(subject, repetition, samples=500):
    """(signal, labels) of one run through every gesture."""
    rng = np.random.default_rng([subject, repetition])
    levels = np.array(list(GESTURES.values())) * rng.lognormal(0, 0.1, (len(GESTURES), 4))
    signal = np.repeat(levels * subject, samples, axis=0)
    return signal * rng.normal(size=signal.shape), np.repeat(list(GESTURES), samples)


def dataset(subjects=(1, 2), repetitions=4, edit=lambda signal, labels, repetition: signal):
    recordings = []
    for subject in subjects:
        for repetition in range(1, repetitions + 1):
            signal, labels = trial(subject, repetition)
            signal = edit(signal, labels, repetition)
            recordings.append(
                emgjax.recording_from_arrays(
                    signal, labels, repetitions=repetition, subject=subject
                )
            )
    return emgjax.dataset_from_recordings(recordings, rate=RATE, rest="rest", name="simulated toy")
