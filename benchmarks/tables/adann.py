"""Côté-Allard et al.'s Fig. 7 on 3DC, and what the adversary adds to batch norm per subject."""

import functools

import numpy as np
import pandas as pd
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from tables.lab import CLAIM, by_subject, claim, markdown, spread

NAMES = {"adann": "ADANN", "subject_norm": "without the adversary", "pooled": "pooled"}
VARIANTS = {
    "adann": {"train.adversary_weight": 0.1},
    "subject_norm": {"train.adversary_weight": 0.0},
    "pooled": {"train.adversary_weight": 0.0, "train.subject_norm": False},
}
SEEN = {"train.steps_per_epoch": 600}
NEW = {
    "data.subjects": tuple(range(1, 13)),
    "protocol.name": "leave_subject_out",
    "protocol.test_subjects": tuple(range(1, 7)),
    "signal.stride_ms": 150,
    "train.steps_per_epoch": 100,
    "sweep.only": ("adann", "subject_norm"),
}
COPY = "21"
"""The same files as subject 19, so no further evidence."""
PROBE_STRIDE = 10


@functools.cache
def study(lab, name):
    overrides = {"sweep.variants": VARIANTS} | {"seen": SEEN, "new": NEW}[name]
    return lab.run(f"adann_{name}", lab.config("adann_small", "3dc", overrides))


def accuracy(run, method):
    return by_subject(run, method, "accuracy").drop(COPY, errors="ignore")


@functools.cache
def recognised(run, method):
    """By subject, how often an LDA on the embeddings tells whose window it is.

    It is fitted to the earlier half of the test cycles, and scored on the later half.
    """
    members = [one for one in run.predictions(method) if str(one.subject) != COPY]
    z, who, early = [], [], []
    for one in members:
        z.append(one.output("embedding")[::PROBE_STRIDE].copy())
        who.append(np.full(len(z[-1]), str(one.subject)))
        early.append(one.repetition[::PROBE_STRIDE] <= np.median(np.unique(one.repetition)))
    z, who, early = map(np.concatenate, (z, who, early))
    probe = LinearDiscriminantAnalysis(solver="lsqr", shrinkage=0.01).fit(z[early], who[early])
    return pd.Series(probe.predict(z[~early]) == who[~early]).groupby(who[~early]).mean()


def adann_seen(lab):
    run = study(lab, "seen")
    rows = [
        (name, spread(accuracy(run, method)), spread(recognised(run, method)))
        for method, name in NAMES.items()
    ]
    return markdown(("training", "accuracy", "person recognised"), rows)


def adann_new_person(lab):
    run = study(lab, "new")
    rows = [(NAMES[method], spread(accuracy(run, method))) for method in run.methods]
    return markdown(("training", "accuracy"), rows)


def adann_claims(lab):
    def ahead(text, run, first, second, measure=accuracy):
        return claim(text, measure(run, first), measure(run, second))

    seen, new = study(lab, "seen"), study(lab, "new")
    rows = [
        ahead("ADANN is more accurate than pooled training", seen, "adann", "pooled"),
        ahead("so is batch norm per subject alone", seen, "subject_norm", "pooled"),
        ahead("the adversary adds to that", seen, "adann", "subject_norm"),
        ahead(
            "without it, the person is easier to recognise",
            seen,
            "subject_norm",
            "adann",
            recognised,
        ),
        ahead("it helps a new person", new, "adann", "subject_norm"),
    ]
    return markdown(CLAIM, rows)


TABLES = (adann_claims, adann_seen, adann_new_person)
