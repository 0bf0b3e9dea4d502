"""Liu et al.'s Tables II and III on 3DC."""

import functools
import itertools

import numpy as np
from tables.draws import a_draw_each
from tables.lab import CLAIM, by_subject, claim, markdown, mean, spread

# Without 4, 6 and 8, on whose training cycles the weights were chosen.
SUBJECTS = (1, 2, 3, 5, 7, 9, 10, 11)
FEWER_SUBJECTS = SUBJECTS[:6]
BASELINES = {
    "softmax": "softmax",
    "openmax": "OpenMax",
    "arpl": "ARPL",
    "arpl_cs": "ARPL+CS",
    "akpf": "AKPF",
    "akpf_cs": "AKPF+CS",
    "objectosphere": "Objectosphere",
    "dias": "DIAS",
}
TERMS = {
    "pl": "prototypes alone",
    "pl_f": "L_F",
    "faem": "L_Fb",
    "faem_mp": "a second branch",
    "faem_mp_orth": "L_orth",
    "faem_opl": "L_Pb",
}
AS_PRINTED = {"paper_weights": "weights of 1", "paper_loss": "weights of 1 and free prototypes"}
SCORES = ("AUROC", "OSCR", "accuracy")


@functools.cache
def against_softmax(lab):
    overrides = {"data.subjects": SUBJECTS, "sweep.only": ("faem_opl", "softmax")}
    return lab.run("liu_lead", lab.config("liu_small", "3dc", overrides))


@functools.cache
def every_variant(lab):
    overrides = {"data.subjects": FEWER_SUBJECTS, "protocol.name": a_draw_each}
    return lab.run("liu", lab.config("liu_small", "3dc", overrides))


def scores(run, method):
    auroc, *others = (by_subject(run, method, metric.lower()) for metric in SCORES)
    return spread(auroc), *map(mean, others)


def class_geometry(run, method):
    """The root mean square of the class centroids, about 0 and about their own mean."""
    centroids = [member.output("centroids") for member in run.predictions(method)]
    sizes = [[np.sqrt(np.square(c).mean()), np.sqrt(c.var(0).mean())] for c in centroids]
    return [f"{size:.3f}" for size in np.mean(sizes, 0)]


def liu_lead(lab):
    run, names = against_softmax(lab), {"faem_opl": "FAEM + OPL", "softmax": "softmax"}
    return markdown(("method", *SCORES), [(name, *scores(run, m)) for m, name in names.items()])


def liu_baselines(lab):
    run, names = every_variant(lab), {"faem_opl": "FAEM + OPL"} | BASELINES
    return markdown(("method", *SCORES), [(name, *scores(run, m)) for m, name in names.items()])


def liu_ablation(lab):
    run = every_variant(lab)
    names = {m: term if m == "pl" else f"+ {term}" for m, term in TERMS.items()} | AS_PRINTED
    rows = [(f"`{m}`", name, *scores(run, m), *class_geometry(run, m)) for m, name in names.items()]
    return markdown(("variant", "loss", *SCORES, "centroids' size", "their spread"), rows)


def liu_claims(lab):
    def ahead(text, run, first, second):
        return claim(text, by_subject(run, first, "auroc"), by_subject(run, second, "auroc"))

    run = every_variant(lab)
    rows = [
        ahead(
            "FAEM + OPL beats softmax, over three draws",
            against_softmax(lab),
            "faem_opl",
            "softmax",
        ),
        *(ahead(f"it beats {name}", run, "faem_opl", m) for m, name in BASELINES.items()),
        *(
            ahead(f"with {name}, it beats softmax", run, method, "softmax")
            for method, name in AS_PRINTED.items()
        ),
        *(
            ahead(f"{TERMS[method]} helps", run, method, without)
            for without, method in itertools.pairwise(TERMS)
        ),
    ]
    return markdown(CLAIM, rows)


TABLES = (liu_claims, liu_lead, liu_baselines, liu_ablation)
