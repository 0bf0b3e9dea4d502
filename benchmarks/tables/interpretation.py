"""Côté-Allard et al.: what `emgjax interpret` finds in a small ADANN."""

import functools

import pandas as pd
from tables.lab import CLAIM, by_subject, claim, markdown, mean, spread

SIZES = {"data.subjects": tuple(range(1, 13)), "signal.stride_ms": 100}
FORMULAS = {"paper": "the paper's formula", "per electrode": "weights per electrode"}


@functools.cache
def interpreted(lab):
    run = lab.run("interpretation", lab.config("adann_small", "3dc", SIZES))
    run.interpret()
    return run


def read(lab, name):
    return pd.read_csv(interpreted(lab).workdir / "interpret" / f"{name}.csv")


def by_formula(lab):
    table = read(lab, "gradcam_findings").set_index("subject")
    return {title: table[table.formula == formula] for formula, title in FORMULAS.items()}


def lda(lab, column):
    """Subjects by groups and blocks."""
    table = read(lab, "lda_subjects")
    return table.pivot(index="subject", columns="family", values=column)[table.family.unique()]


def interpretation_grad_cam(lab):
    titles = {
        "blank_on_real": "blank maps of real windows",
        "blank_on_noise": "blank maps of noise",
        "noise_over_real": "importance on noise / on real windows",
        "most_active_share": "the most active electrode's share of importance",
        "most_active_first": "windows in which it is the most important",
        "even_share": "either of those by chance",
    }
    found = by_formula(lab)
    rows = [(title, *(spread(own[key]) for own in found.values())) for key, title in titles.items()]
    return markdown(("", *found), rows)


def interpretation_features(lab):
    alone, together = lda(lab, "alone"), lda(lab, "together")
    accuracies = [
        (title, *(mean(table[family]) for family in table))
        for title, table in (("one feature, mean", alone), ("all together", together))
    ]
    errors = read(lab, "probes_error").set_index("target")
    probes = [(target, *(f"{error:.2f}" for error in own)) for target, own in errors.iterrows()]
    nodes = read(lab, "mapper_nodes").query("graph == 'both'").node.nunique()
    accuracy = spread(by_subject(interpreted(lab), "adann_small", "accuracy"))
    return "\n\n".join(
        [
            f"The network's own accuracy is {accuracy}. {len(read(lab, 'mapper_mixed'))} of "
            f"Mapper's {nodes} nodes mix handcrafted and learned features.",
            markdown(("LDA accuracy", *alone), accuracies),
            markdown(("probes' error", *errors), probes),
        ]
    )


def interpretation_claims(lab):
    rows = []
    for title, own in by_formula(lab).items():
        half = pd.Series(0.5, own.index)
        claims = {
            "the most active electrode gets less than an even share of importance": (
                own.even_share,
                own.most_active_share,
            ),
            "in most windows it is not the most important": (half, own.most_active_first),
            "noise gets under half the importance of real windows": (half, own.noise_over_real),
            "more maps are blank for noise than for real windows": (
                own.blank_on_noise,
                own.blank_on_real,
            ),
        }
        rows += [(f"Grad-CAM, {title}", *claim(text, *pair)) for text, pair in claims.items()]

    alone, together = lda(lab, "alone"), lda(lab, "together")
    blocks = list(read(lab, "probes_error").columns[1:])
    groups = [family for family in alone if family not in blocks]
    for name, among in (("UNI", groups), (blocks[-1], blocks)):
        others = [family for family in among if family != name]
        claims = {
            f"one feature of {name} is worse": (alone[others].mean(axis=1), alone[name]),
            f"all of {name} is better": (together[name], together[others].mean(axis=1)),
        }
        than = f"than the mean of {', '.join(others)}"
        rows += [("LDA", *claim(f"{text} {than}", *pair)) for text, pair in claims.items()]
    learned, by_hand = (together[families].mean(axis=1) for families in (blocks, groups))
    rows.append(("LDA", *claim("blocks are better than handcrafted groups", learned, by_hand)))
    return markdown(("by", *CLAIM), rows)


TABLES = (interpretation_claims, interpretation_grad_cam, interpretation_features)
