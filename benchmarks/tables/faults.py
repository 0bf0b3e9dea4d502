"""`everyday` on real signal, clean and with faults added."""

import numpy as np
from tables.lab import markdown

SETS = {
    "3dc": "holdout",
    "flexemg": "holdout",
    "flexemg_turned": "cross_session",
    "ninapro_db1": "holdout",
    "ninapro_db5": "holdout",
    "biopatrec": "holdout",
    "myo_readings": "cross_session",
    "myo_wearings": "cross_session",
    "ciil_shift": "cross_session",
    "ciil_minimal": "cross_session",
    "unibo_inail": "cross_session",
}
COLUMNS = (
    *("clean, rejected", "rest", "saturated", "gain", "gain on one", "noise"),
    *("accuracy", "one dead"),
)


def with_faults(rest, everything, channel, envelope):
    """Rest as it is, and with each fault. The noise is as loud as the person's signal."""
    saturated, amplified = rest.copy(), rest.copy()
    saturated[:, channel] = np.nanmax(everything)
    amplified[:, channel] *= 10
    level = np.nanstd(everything - np.nanmean(everything, 0))
    noise = np.random.default_rng(0).normal(0, level, rest.shape)
    return rest, saturated, 10 * rest, amplified, abs(noise) if envelope else noise + rest.mean(0)


def on_test_windows(recogniser, recordings, tested, gains=1):
    """The guard's reason for each test window, and whether it was usable and right."""
    reasons, right = [], []
    for number in np.unique(tested.recording):
        own = tested.recording == number
        found = recogniser.classify(recordings[number].signal * gains)
        rows = np.searchsorted(found.time, tested.time[own] - 1e-6).clip(max=len(found.time) - 1)
        reasons.append(found.reason[rows])
        right.append(found.usable[rows] & (found.prediction[rows] == tested.label[own]))
    return np.concatenate(reasons), np.concatenate(right)


def one_subject(run, recordings, tested, place):
    recogniser = run.recogniser(tested.subject)
    setup, channel = recogniser.setup, place % recogniser.channels
    numbers = np.unique(tested.recording)
    rests = [
        recordings[number].signal[segment.steady_start : segment.steady_stop]
        for number in numbers
        for segment in recordings[number].segments
        if segment.label == setup.rest and segment.repetition in tested.repetition
    ]
    everything = np.concatenate([recordings[number].signal for number in numbers])
    started = []
    for signal in with_faults(max(rests, key=len), everything, channel, setup.envelope):
        found = recogniser.classify(signal)
        started.append(np.mean(found.accepted & (found.prediction != setup.rest)))

    alone = recogniser.adjust(overrides={"decision.name": "threshold"})
    reasons, right = on_test_windows(alone, recordings, tested)
    _, one_dead = on_test_windows(alone, recordings, tested, np.arange(alone.channels) != channel)
    return np.mean(reasons != ""), *started, right.mean(), one_dead.mean()


def everyday_faults(lab):
    rows = []
    for name, protocol in SETS.items():
        config = lab.config("everyday", name, {"protocol": {"name": protocol, "rest": True}})
        run, data = lab.run(f"faults_{name}", config), lab.dataset(name)
        figures = [
            one_subject(run, data.read(tested.subject), tested, place)
            for place, tested in enumerate(run.predictions())
        ]
        means = (f"{mean:.3f}" if mean else "0" for mean in np.mean(figures, axis=0))
        rows.append((f"`{name}`", len(figures), *means))
    return markdown(("data", "subjects", *COLUMNS), rows)


TABLES = (everyday_faults,)
