"""A simulated ring whose wearers lag their cues and also type, and a small `stream` for it."""

import dataclasses

import numpy as np
import worn

import emgjax

RATE, LAG = 200, 80
LEVELS = {name: worn.GESTURES[name] for name in ("fist", "open", "point")}
SMALL = {
    "encoder": {"width": 16, "dilations": (1, 2)},
    "train": {"batch_size": 240, "piece_windows": 40, "steps_per_epoch": 40, "learning_rate": 5e-3},
    "train.base_epochs": 10,
    "train.max_epochs": 2,
    # These gestures are much like turned copies of each other, which made-up background is made of.
    "train.made_up_minutes": 0.0,
}


def muscle(gains, rng):
    """Neighbouring electrodes share a source, as on an arm."""
    sources = gains * rng.normal(size=gains.shape)
    return sources + 0.3 * np.roll(sources, 1, axis=1)


def trial(subject, repetition):
    """(signal, cues): each gesture for 3 s between pauses of 2 s, made 0.4 s late."""
    cues = np.repeat([c for name in LEVELS for c in ("rest", name, name, name, "rest")], RATE)
    gains = np.array([LEVELS.get(cue, (0.5,) * 8) for cue in np.roll(cues, LAG)])
    return muscle(gains, np.random.default_rng([subject, repetition])), cues


def typing(subject, take):
    """Activity in no fixed pattern."""
    rng = np.random.default_rng([subject, take, 1])
    gains = np.repeat(rng.lognormal(0.3, 0.6, (60, 8)), RATE // 4, axis=0)
    return muscle(gains, rng)


def dataset(subjects=(1, 2), edit=lambda signal, subject, repetition: signal, background=True):
    takes = [(s, r, *trial(s, r)) for s in subjects for r in (1, 2, 3, 4)]
    takes += [(s, r, typing(s, r), "typing") for s in subjects for r in (1, 4) if background]
    recordings = [
        emgjax.recording_from_arrays(edit(x, s, r), cues, repetitions=r, subject=s, rest="rest")
        for s, r, x, cues in takes
    ]
    described = {"rest": "rest", "ring": True, "background": ["typing"] * background}
    data = emgjax.dataset_from_recordings(recordings, rate=RATE, **described)
    # Filters would carry a recording's past into its future, which is not what is tested here.
    return dataclasses.replace(data, setup=dataclasses.replace(data.setup, prefiltered=True))


def run_on(data, folder, report=False, **overrides):
    config = emgjax.get_config(emgjax.get_config("stream", SMALL), overrides)
    return emgjax.run(config, folder, data=data, report=report)


def means(run):
    return run.results.query("fold == 'all'").groupby("metric").value.mean()


def weights(run):
    with np.load(next(run.workdir.glob("bases/*/*.npz"))) as base:
        return {name: base[name] for name in base if name.startswith("variables")}
