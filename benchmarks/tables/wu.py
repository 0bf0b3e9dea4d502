"""Wu et al.'s Table 2 and Figs. 8 and 9, on 3DC and flexemg."""

import functools

from tables.draws import a_draw_each
from tables.lab import CLAIM, by_subject, claim, interval, markdown, mean, spread

SUBJECTS = (1, 2, 3, 5, 6, 7)
SWEPT_SUBJECTS = (*SUBJECTS, 8, 9, 10, 11)
WEIGHTS = (0.0, 5e-5, 1e-3, 1e-2, 1e-1)
RECALLS = (0.8, 0.9)
PROPOSED = "CNNSC + AE"
METHODS = {
    PROPOSED: ("cnnsc", "autoencoder"),
    "CNNS + AE": ("cnns", "autoencoder"),
    "CNNSC + LDA-MD": ("cnnsc", "lda_mahalanobis"),
    "CNNS + LDA-MD": ("cnns", "lda_mahalanobis"),
    "CNNSC + DR": ("cnnsc", "cosine"),
    "TD + LDA-MD": ("td_lda", "lda_mahalanobis"),
}
SCORERS = {"AE": "autoencoder", "LDA-MD": "lda_mahalanobis", "DR": "cosine"}
AREAS = ("recall_auroc", "auroc")
AT_A_RECALL = ("acceptance", "target_accuracy", "unknown_rejection")
DRAWS = {"protocol.name": a_draw_each, "protocol.background": 0}


@functools.cache
def comparison(lab, data):
    own = {"3dc": {"data.subjects": SUBJECTS}, "flexemg": {"protocol.known": 2}}[data]
    overrides = DRAWS | own | {"scoring.autoencoder.epochs": 900}
    return lab.run(f"wu_{data}", lab.config("wu_small", data, overrides))


@functools.cache
def sweep(lab):
    overrides = DRAWS | {
        "data.subjects": SWEPT_SUBJECTS,
        "sweep.only": "cnnsc",
        "threshold.target": RECALLS[-1],
        "sweep.grid.loss.weight": WEIGHTS,
    }
    return lab.run("wu_weight", lab.config("wu_small", "3dc", overrides))


def score(run, name, metric, recall=RECALLS[-1]):
    variant, scorer = METHODS[name]
    return by_subject(run, f"{variant} threshold.target={recall}", metric, scorer)


def at_weight(lab, weight, metric, scorer="autoencoder"):
    return by_subject(sweep(lab), f"cnnsc loss.weight={weight}", metric, scorer)


def table_2(run):
    def at(name, recall):
        return " / ".join(mean(score(run, name, metric, recall), 2) for metric in AT_A_RECALL)

    rows = [
        (
            name,
            *(spread(score(run, name, area)) for area in AREAS),
            mean(score(run, name, "accuracy")),
            *(at(name, recall) for recall in RECALLS),
        )
        for name in METHODS
    ]
    areas, recalls = (f"`{area}`" for area in AREAS), (f"recall {r}" for r in RECALLS)
    return markdown(("method", *areas, "accuracy", *recalls), rows)


def wu_3dc(lab):
    return table_2(comparison(lab, "3dc"))


def wu_flexemg(lab):
    return table_2(comparison(lab, "flexemg"))


def wu_weight(lab):
    def cell(weight, metric, scorer):
        own, without = (at_weight(lab, w, metric, scorer) for w in (weight, 0.0))
        return interval(own, without) if weight else mean(own)

    columns = {f"{name}, `auroc`": ("auroc", scorer) for name, scorer in SCORERS.items()}
    columns["accuracy"] = "accuracy", "autoencoder"
    rows = [(f"{w:g}", *(cell(w, *column) for column in columns.values())) for w in WEIGHTS]
    return markdown(("weight", *columns), rows)


def wu_claims(lab):
    run = comparison(lab, "3dc")
    rows = [
        claim(
            f"{PROPOSED} beats {name} in `{area}`",
            score(run, PROPOSED, area),
            score(run, name, area),
        )
        for name in METHODS
        if name != PROPOSED
        for area in AREAS
    ]
    rows += [
        claim(
            f"center loss at a weight of {weight:g} raises AE's `recall_auroc`",
            at_weight(lab, weight, "recall_auroc"),
            at_weight(lab, 0.0, "recall_auroc"),
        )
        for weight in WEIGHTS[1:]
    ]
    return markdown(CLAIM, rows)


TABLES = (wu_claims, wu_3dc, wu_flexemg, wu_weight)
