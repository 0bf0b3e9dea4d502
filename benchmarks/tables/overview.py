"""All methods side by side: on unknown gestures, and after a change of wearing."""

import functools
import json

import numpy as np
from tables.lab import by_subject, difference, interval, markdown, mean, spread

SUBJECTS, DRAWS = tuple(range(1, 13)), 2
REFERENCE = "recommended"
LATER = {"protocol.name": "cross_session", "protocol.calibration_repetitions": 1}


@functools.cache
def on_unknown_gestures(lab):
    overrides = {"data.subjects": SUBJECTS, "protocol.draws": DRAWS}
    return lab.run("all_methods", lab.config("all_methods", "3dc", overrides))


def seconds(run, method):
    """Of training, for each subject and draw."""
    files = run.workdir.glob("trainings/*.json")
    histories = {k: v for file in files for k, v in json.loads(file.read_text("utf-8")).items()}
    total = sum(histories[key]["seconds"] for key in histories if key.startswith(f"{method}/"))
    return np.format_float_positional(total / len(SUBJECTS) / DRAWS, 1, fractional=False, trim="-")


def against(first, second):
    return interval(first, second), difference(first, second).in_words()


def all_methods(lab):
    run = on_unknown_gestures(lab)
    auroc = {method: by_subject(run, method, "auroc") for method in run.methods}
    rows = [
        (
            f"`{method}`",
            spread(by_subject(run, method, "accuracy")),
            spread(auroc[method]),
            mean(by_subject(run, method, "oscr")),
            *(against(auroc[REFERENCE], auroc[method]) if method != REFERENCE else ("", "")),
            seconds(run, method),
        )
        for method in sorted(auroc, key=lambda method: -auroc[method].mean())
    ]
    lead = f"`{REFERENCE}`'s lead in AUROC"
    return markdown(("method", "accuracy", "AUROC", "OSCR", lead, "verdict", "seconds"), rows)


def all_methods_turned(lab):
    config = lab.config("all_methods", "ciil_shift", LATER | {"adapt.name": "unlabelled"})
    # ADANN trains across people, and `cross_session` trains each on their own.
    config.sweep.only = tuple(name for name in config.sweep.variants if name != "adann_small")
    run = lab.run("all_methods_turned", config)
    scores = {
        method: [by_subject(run, method, f"{when}balanced_accuracy") for when in ("unadapted_", "")]
        for method in run.methods
    }
    rows = [
        (f"`{method}`", spread(before), spread(after), *against(after, before))
        for method, (before, after) in sorted(scores.items(), key=lambda row: -row[1][1].mean())
    ]
    return markdown(("method", "as worn", "adapted", "gain", "verdict"), rows)


TABLES = (all_methods, all_methods_turned)
