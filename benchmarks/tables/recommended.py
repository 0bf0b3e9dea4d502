"""`recommended`: against the usual LDA, against its own variants, and given a new gesture."""

import numpy as np
from tables.lab import CLAIM, by_subject, claim, interval, markdown, mean, spread

PAIR = ("recommended", "lda")
ENROLLED_FROM, ENROLLING_SUBJECTS = 3, (1, 2, 3)


def both(lab, data, protocol):
    config = lab.config("all_methods", data, {"sweep.only": PAIR, "protocol.name": protocol})
    return lab.run(f"recommended_{data}_{protocol}", config)


def recommended_3dc(lab):
    rows = []
    for protocol, metric, title in (
        ("holdout", "accuracy", "accuracy"),
        ("holdout", "accepted_accuracy", "accuracy of the accepted, when asked to accept 90%"),
        ("holdout", "false_activations_per_minute", "false activations a minute"),
        ("leave_class_out", "auroc", "AUROC against a gesture never trained"),
    ):
        run = both(lab, "3dc", protocol)
        scores = [by_subject(run, method, metric) for method in PAIR]
        rows.append((f"`{protocol}`: {title}", *map(spread, scores), interval(*scores)))
    return markdown(("", *(f"`{method}`" for method in PAIR), "difference"), rows)


def recommended_elsewhere(lab):
    rows = []
    for data in ("ninapro_db5", "ninapro_db1", "biopatrec", "myo_readings", "flexemg"):
        run = both(lab, data, "holdout")
        scores = [by_subject(run, method, "accuracy") for method in PAIR]
        rows.append((f"`{data}`", *map(mean, scores), *claim("", *scores)[1:]))
    return markdown(("accuracy", *(f"`{method}`" for method in PAIR), *CLAIM[1:]), rows)


def recommended_search(lab):
    run, rows = lab.run("search", lab.config("recommended_search", "3dc")), []
    for method in run.methods:
        if method in ("recommended", "lda_on_network_folds"):
            rows.append(
                (f"**`{method}`**", mean(base := by_subject(run, method, "accuracy")), "", "")
            )
        else:
            scores = by_subject(run, method, "accuracy")
            _, gain, _, verdict = claim("", scores, base)
            rows.append((f"`{method}`", mean(scores), gain, verdict))
    return markdown(("variant", "accuracy", "gain", "that it is better"), rows)


def score(recogniser, recordings):
    """The label of each window, whether it was recognised, and whether it was accepted."""
    rows = []
    for recording in recordings:
        recogniser.reset()
        label = recording.segments[0].label
        rows += [(label, d.gesture == label, d.accepted) for d in recogniser.push(recording.signal)]
    return np.array(rows).T


def after_enrolling(run, subject, recordings, cycles):
    """Means over the left-out gestures: their accuracy and acceptance, and overall accuracy."""
    tests, figures = [r for r in recordings if r.segments[0].repetition in cycles], []
    for example in (r for r in recordings if r.segments[0].repetition == ENROLLED_FROM):
        gesture = example.segments[0].label
        without = run.recogniser(subject, fold=f"without_{gesture}")
        label, right, accepted = score(without.enrol(gesture, example.signal), tests)
        own = label == gesture
        figures.append((right[own].mean(), accepted[own].mean(), right.mean()))
    return np.mean(figures, axis=0)


def recommended_enrolled(lab):
    data = lab.dataset("3dc")
    cycles = data.setup.test_repetitions
    protocol = {"name": "leave_class_out", "test_repetitions": cycles}
    overrides = {"data.subjects": ENROLLING_SUBJECTS, "protocol": protocol}
    run = lab.run("enrolled", lab.config("recommended", "3dc", overrides))
    figures = np.array([after_enrolling(run, s, data.read(s), cycles) for s in ENROLLING_SUBJECTS])
    cells = (f"{own.mean():.3f} ± {own.std(ddof=1):.3f}" for own in figures.T)
    header = "subjects", "accuracy on the new gesture", "accepted of it", "accuracy on all eleven"
    return markdown(header, [(len(figures), *cells)])


TABLES = (recommended_3dc, recommended_elsewhere, recommended_search, recommended_enrolled)
