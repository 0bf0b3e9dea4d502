"""Networks in a later wearing, for a newcomer, and for a wearer who is alone."""

import dataclasses

import numpy as np
import pandas as pd
from tables.everyday import BALANCED, LATER, WINDOWS, compare, rounded
from tables.lab import by_subject, markdown
from tables.stream import CLEAN, FIRST_DAY, FOUND, FOUR, PER_HOUR, brief, measures

import emgjax
from emgjax import metrics

WRONG = "wrong_seconds_per_minute"
UNTUNED = {"adapt.tune_steps": 0}
LABELLED = {"adapt.name": "labelled"}
LATER_SESSIONS = {"day 2": (2,), "arm positions": (3, 4, 5, 6)}
ACTIVITIES = "walk", "type", "phone", "write", "other"


def per_person(columns):
    """A row for each person, and their mean. A column of two series gives both in each cell."""

    def cell(series, pick):
        return " / ".join(rounded(pick(each)) for each in series)

    people = next(iter(columns.values()))[0].index
    picks = {person: lambda each, person=person: each[person] for person in people}
    picks |= {"**mean**": pd.Series.mean, "median": pd.Series.median}
    rows = [(name, *(cell(c, pick) for c in columns.values())) for name, pick in picks.items()]
    return markdown(("person", *columns), rows)


def found_and_wrong(run, headings):
    tables = {heading: measures(run, method) for method, heading in headings.items()}
    return per_person({name: (table[FOUND], table[WRONG]) for name, table in tables.items()})


def stream_later(lab):
    changes = {
        "none": {"adapt.name": "none"},
        "one_gesture": {"adapt.name": "one_gesture"},
        "turn": UNTUNED,
        "unlabelled": {},
        "labelled": LABELLED,
    }
    variants = {name: ("stream", settings) for name, settings in changes.items()}
    run = compare(lab, "myo_wearings", "later", LATER, variants)
    return found_and_wrong(
        run, {name: f"`{name}`" for name in changes} | {"turn": "the turn alone"}
    )


def stream_newcomer(lab):
    config = lab.config("stream", "myo_wearings", LABELLED | {"protocol.name": "leave_subject_out"})
    count = "protocol.calibration_repetitions"
    config.sweep.variants = {
        "none": {count: 0},
        "turn": {count: 1} | UNTUNED,
        "one": {count: 1},
        "two": {count: 2},
    }
    headings = "no repetition", "one, the turn alone", "one", "two"
    run = lab.run("learning_curve", config)
    return found_and_wrong(run, dict(zip(run.methods, headings, strict=True)))


def replayed(recogniser, recordings):
    """The measures over time on `myo_disco`'s recordings, each of which has one label."""
    setup = recogniser.setup
    stretches = []
    for recording in recordings:
        decided = recogniser.classify(recording.signal)
        label = recording.segments[0].label
        whole = [(0, len(recording.signal) / setup.rate, label)]
        idle = label in setup.background
        cues = [] if idle or label == setup.rest else whole
        columns = decided.time, decided.prediction, decided.accepted
        stretches.append(metrics.Replayed(*columns, cues, background=whole * idle))
    return metrics.over_time(stretches, stride=0.05, rest=setup.rest)


def before_and_after(recogniser, recordings):
    """The measures without adapting and with, if the first take of each gesture calibrates."""
    takes = [r for r in recordings if r.segments[0].label in recogniser.gestures]
    first = min(take.segments[0].repetition for take in takes)
    calibration = [take for take in takes if take.segments[0].repetition == first]
    tested = [take for take in takes if take.segments[0].repetition > first]
    tested += [r for r in recordings if r.segments[0].label in ACTIVITIES]
    return [replayed(each, tested) for each in (recogniser, recogniser.adapt(calibration))]


def stream_next_day(lab):
    run = brief(lab)
    data = lab.dataset("myo_disco")
    figures = {}
    for method, person in zip(run.methods, data.subjects, strict=True):
        recogniser = run.recogniser(method=method)
        untrained = [r for r in data.read(person) if r.segments[0].repetition >= 10]
        sessions = {
            session: before_and_after(recogniser, [r for r in untrained if r.session == session])
            for session in range(1, 7)
        }
        figures[person] = {
            f"clean, {name}": np.mean([[s[CLEAN] for s in sessions[n]] for n in numbers], axis=0)
            for name, numbers in LATER_SESSIONS.items()
        }
        figures[person]["false activations a minute, day 1"] = [
            s[PER_HOUR] / 60 for s in sessions[1]
        ]
    table = pd.DataFrame(figures).T
    return per_person({name: (table[name].str[0], table[name].str[1]) for name in table})


def clean_and_false(runs):
    table = pd.concat(measures(run, next(iter(run.methods))) for run in runs)
    return table[CLEAN], table[PER_HOUR] / 60


def alone(lab, person, minutes):
    settings = FOUR | FIRST_DAY | {"data.subjects": person, "train.made_up_minutes": minutes}
    return lab.run(f"alone_{person}_{minutes}", lab.config("stream", "myo_disco", settings))


def stream_alone(lab):
    people = lab.dataset("myo_disco").subjects
    minutes = {"no made-up background": 0, "`stream`": 20}
    runs = {name: [alone(lab, person, m) for person in people] for name, m in minutes.items()}
    return per_person({name: clean_and_false(each) for name, each in runs.items()})


def with_more_activity(lab, person, minutes):
    """So much of the first half of their daily activity trains too. The second half is the test."""
    data = lab.dataset("myo_disco")
    rate = round(data.setup.rate)
    ignored = FOUR["data.ignore_labels"]

    def part(recording, start, stop, repetition):
        signal = recording.signal[start:stop]
        return emgjax.recording_from_arrays(signal, "activity", repetitions=repetition)

    recordings = []
    for recording in (r for r in data.read(person) if r.session == 1):
        label = recording.segments[0].label
        if label in ACTIVITIES:
            recordings.append(part(recording, 60 * rate, None, 10))
            # Pieces of under a minute are not shortened to validate.
            seconds = 60 * minutes // len(ACTIVITIES)
            recordings += [part(recording, 0, seconds * rate, 0)] if minutes else []
        elif label == "calibration":
            recordings.append(part(recording, 0, None, 0))
        elif label in data.setup.gestures and data.setup.gestures[label] not in ignored:
            recordings.append(dataclasses.replace(recording, subject=1))
    given = emgjax.dataset_from_recordings(recordings, rate=rate, background=["activity"])
    setup = dataclasses.replace(data.setup, background=("activity",))
    config = emgjax.get_config("stream", {"train.base_epochs": 10})
    folder = lab.workdir / f"activity_{person}_{minutes}"
    return emgjax.run(config, folder, data=dataclasses.replace(given, setup=setup), report=False)


def stream_activity(lab):
    people = lab.dataset("myo_disco").subjects
    rows = []
    for minutes in (0, 1, 4):
        runs = [with_more_activity(lab, person, minutes) for person in people]
        clean, false = (
            pd.concat(by_subject(run, "stream", metric) for run in runs)
            for metric in (CLEAN, PER_HOUR)
        )
        figures = clean.mean(), false.mean() / 60, false.max() / 60
        rows.append((f"{0.5 + minutes:g}", *map(rounded, figures)))
    header = "minutes of activity", "clean", "false activations a minute", "the worst person's"
    return markdown(header, rows)


def networks_later(lab):
    variants = {"everyday": ("everyday", LABELLED)}
    for name in ("dcnn", "sdcnn"):
        settings = WINDOWS | LATER | LABELLED
        variants |= {f"{name}_untuned": (name, settings | UNTUNED), name: (name, settings)}
    rows = []
    for data in ("ciil_shift", "myo_wearings", "unibo_inail"):
        run = compare(lab, data, "networks", LATER, variants)
        rows.append(
            (f"`{data}`", *(rounded(by_subject(run, m, BALANCED).mean()) for m in variants))
        )
    header = "`everyday`", "`dcnn`, not tuned", "`dcnn`", "`sdcnn`, not tuned", "`sdcnn`"
    return markdown(("data", *header), rows)


TABLES = (
    stream_later,
    stream_next_day,
    stream_newcomer,
    stream_alone,
    stream_activity,
    networks_later,
)
