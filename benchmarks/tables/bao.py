"""Bao et al.: ConfScore against MaxProb and entropy, within a sitting and across days."""

import functools
from collections import defaultdict

import numpy as np
import pandas as pd
from tables.lab import CLAIM, by_subject, claim, interval, markdown, mean

from emgjax import metrics

SCORERS = {"confscore": "ConfScore", "scaled_probability": "MaxProb", "entropy": "inverse entropy"}
NINAPRO = {"DB5": "ninapro_db5", "DB1": "ninapro_db1"}
PAPERS_RATE, NO_REST = {"train.learning_rate": 5e-4}, {"protocol.rest": False}
SETTINGS = {
    "confscore": ("scored", {}),
    "papers_rate": ("scored", PAPERS_RATE),
    "no_rest": ("left out", NO_REST),
    "no_rest_papers_rate": ("left out", NO_REST | PAPERS_RATE),
}


@functools.cache
def on_ninapro(lab, data):
    variants = {name: changes for name, (_, changes) in SETTINGS.items()}
    return lab.run(f"bao_{data}", lab.config("confscore", data, {"sweep.variants": variants}))


@functools.cache
def on_3dc(lab):
    sizes = {"data.subjects": tuple(range(1, 13)), "signal.stride_ms": 100}
    return lab.run("bao_3dc", lab.config("confscore", "3dc", sizes))


@functools.cache
def across_days(lab, data):
    return lab.run(f"bao_{data}", lab.config("confscore_days", data))


def within_a_sitting(lab):
    return {name: on_ninapro(lab, data) for name, data in NINAPRO.items()} | {"3DC": on_3dc(lab)}


def each_scorer(run, method, metric):
    return [by_subject(run, method, metric, scorer) for scorer in SCORERS]


def with_lead(scores):
    """Each scorer's mean, and then ConfScore less MaxProb."""
    return " / ".join(map(mean, scores)), interval(*scores[:2])


def bao_rest(lab):
    rows = []
    for name, data in NINAPRO.items():
        run = on_ninapro(lab, data)
        for method, (rest, _) in SETTINGS.items():
            rate = run.methods[method]["train.learning_rate"]
            errors = (
                mean(1 - by_subject(run, method, metric))
                for metric in ("validation_accuracy", "accuracy", "balanced_accuracy")
            )
            bmec = with_lead(each_scorer(run, method, "bmec"))
            auroc = interval(*each_scorer(run, method, "auroc")[:2])
            rows.append((name, rest, f"{rate:g}", *errors, *bmec, auroc))
    errors = "validation error", "error", "balanced error"
    leads = "ConfScore less MaxProb", "the same in AUROC"
    return markdown(("data", "rest", "rate", *errors, "BMEC", *leads), rows)


def bao_rejection(lab):
    columns = {"bmec": "BMEC", "fit_int": "FitInt", "auroc": "AUROC", "tar": "TAR", "trr": "TRR"}
    columns |= {"err": "Err", "err_unrejected": "Err without rejection", "err_vote": "with a vote"}
    rows = [
        (name, title, *(mean(by_subject(run, "confscore", metric, scorer)) for metric in columns))
        for name, run in within_a_sitting(lab).items()
        for scorer, title in SCORERS.items()
    ]
    return markdown(("data", "scorer", *columns.values()), rows)


def by_day(run, scorer):
    """For each tested day, a table of subjects by metrics."""
    days = defaultdict(dict)
    for own in run.predictions(scorer=scorer):
        for day in np.unique(own.session).tolist():
            rows = own.session == day
            right, confidence = (own.label == own.prediction)[rows], own.confidence[rows]
            days[day][own.subject] = {
                "bmec": metrics.bmec(confidence, right),
                "auroc": metrics.auroc(confidence, right),
                "err_unrejected": 1 - right.mean(),
                "err": metrics.rates(own.accepted[rows], right).err,
            }
    return {day: pd.DataFrame(subjects).T for day, subjects in days.items()}


def bao_days(lab):
    found = [by_day(across_days(lab, "unibo_inail"), scorer) for scorer in SCORERS]
    rows = [
        (
            day,
            *with_lead([own[day].bmec for own in found]),
            " / ".join(mean(own[day].auroc) for own in found),
            mean(confscore.err_unrejected),
            mean(confscore.err),
        )
        for day, confscore in found[0].items()
    ]
    errors = "Err without rejection", "Err with ConfScore"
    return markdown(("day", "BMEC", "ConfScore less MaxProb", "AUROC", *errors), rows)


def bao_claims(lab):
    def of_confidence(run, method):
        bmec, fit_int, auroc = (each_scorer(run, method, m) for m in ("bmec", "fit_int", "auroc"))
        return [
            claim("ConfScore's BMEC is above MaxProb's", bmec[0], bmec[1]),
            claim("ConfScore's BMEC is above inverse entropy's", bmec[0], bmec[2]),
            claim("ConfScore's FitInt is above MaxProb's", fit_int[0], fit_int[1]),
            claim("ConfScore's AUROC is above MaxProb's (our question)", auroc[0], auroc[1]),
        ]

    def of_rejection(run, method):
        vote, rejected = (by_subject(run, method, metric) for metric in ("err_vote", "err"))
        return [claim("a majority vote leaves a higher Err than rejection", vote, rejected)]

    studies = {
        "DB5": (on_ninapro(lab, "ninapro_db5"), "confscore"),
        "3DC": (on_3dc(lab), "confscore"),
        "`unibo_inail`, later days": (across_days(lab, "unibo_inail"), "confscore_days"),
        "`myo_wearings`, third wearing": (across_days(lab, "myo_wearings"), "confscore_days"),
    }
    rows = [
        (name, *row)
        for name, study in studies.items()
        for row in of_confidence(*study) + of_rejection(*study)
    ]
    return markdown(("data", *CLAIM), rows)


TABLES = (bao_claims, bao_rest, bao_rejection, bao_days)
