"""`stream` in the wearing that it trained on, against `everyday` and the papers' methods.

Its training was chosen on every other subject from the first, who are marked with a star.
"""

import functools

import numpy as np
import pandas as pd
from tables.everyday import FIRST_WEARING, IN_USE, compare, rounded
from tables.lab import markdown

import emgjax
from emgjax import metrics

OUT_OF_STEP = 35622  # With the cues, in the first wearing.
FOUR = {"data.ignore_labels": ("double tap", "finger gun", "point", "snap", "thumbs up")}
REST = {"myo_readings": 0, "myo_disco": 9}
FIRST_DAY = {"protocol.repetitions": tuple(range(20))}
PER_HOUR, CLEAN, FOUND = "false_activations_per_hour", "gestures_clean", "gestures_found"
PAPERS = ("sdcnn", "confscore", "cnnsc_ae_small", "faem_opl_small", "adann_small", "lda")


def measures(run, method, stretches=lambda member: member.replayed):
    """A row per subject of the measures over time."""
    rest = REST[run.methods[method]["data.name"]]
    rows = {
        member.subject: metrics.over_time(stretches(member), stride=member.stride, rest=rest)
        for member in run.predictions(method)
    }
    return pd.DataFrame(rows).T


def at_share_found(run, method, share):
    """Each subject's measures at the highest threshold that finds that share, or at the lowest."""
    rest, rows = REST[run.methods[method]["data.name"]], {}
    for member in run.predictions(method):

        def at(level, member=member):
            stretches = member.replayed_at(level)
            return metrics.over_time(stretches, stride=member.stride, rest=rest)

        levels = np.r_[0, np.quantile(member.confidence, np.linspace(0, 1, 64))]
        low, high = 0, len(levels)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if at(levels[middle])[FOUND] >= share else (low, middle)
        rows[member.subject] = at(levels[low])
    return pd.DataFrame(rows).T


def cells(row, names=IN_USE):
    return [rounded(row[name]) for name in names]


def starred(subjects):
    return [f"{subject}{'*' * (place % 2 == 0)}" for place, subject in enumerate(subjects)]


@functools.cache
def held(lab):
    slower = {f"everyday_{ms}": ("everyday", {"decision.onset_ms": ms}) for ms in (50, 125)}
    sooner = {"stream_50": ("stream", {"decision.onset_ms": 50})}
    variants = {"stream": ("stream", {})} | sooner | slower
    return compare(lab, "myo_wearings", "held", FIRST_WEARING, variants)


def stream_held(lab):
    run = held(lab)
    ours = measures(run, "stream")
    rows = [
        (name, *cells(row))
        for name, (_, row) in zip(starred(ours.index), ours.iterrows(), strict=True)
    ]
    rows.append(("**mean**", *cells(ours.mean())))
    rows.append(("mean of those without a star", *cells(ours.iloc[1::2].mean())))
    rows.append((f"mean without {OUT_OF_STEP}", *cells(ours.drop(OUT_OF_STEP).mean())))
    rows.append(("median", *cells(ours.median())))
    for method in list(run.methods)[1:]:
        name, table = "`{}`, `onset_ms={}`".format(*method.split("_")), measures(run, method)
        rows += [(f"{name}: mean", *cells(table.mean())), ("its median", *cells(table.median()))]
    return markdown(("person", *IN_USE.values()), rows)


def as_wearers(lab, study, settings, groups):
    """A run for each group, whose base has all that the other people recorded."""
    tested = {"protocol.test_repetitions": tuple(range(10, 60))}
    config = lab.config("stream", "myo_disco", settings | tested)
    config.sweep.variants = {
        f"stream_{number}": {"protocol.test_subjects": group} for number, group in enumerate(groups)
    }
    return lab.run(study, config)


@functools.cache
def brief(lab):
    people = lab.dataset("myo_disco").subjects
    return as_wearers(lab, "brief", FOUR, [(person,) for person in people])


def in_sessions(run, sessions):
    def stretches(member):
        return [stretch for stretch in member.replayed if stretch.session in sessions]

    return pd.concat(measures(run, method, stretches) for method in run.methods).sort_index()


def stream_brief(lab):
    people = lab.dataset("myo_disco").subjects
    four = brief(lab)
    nine = as_wearers(lab, "nine", {}, [people[::2], people[1::2]])
    newcomer = FOUR | FIRST_DAY | {"protocol.name": "leave_subject_out"}
    new = lab.run("newcomer", lab.config("stream", "myo_disco", newcomer))
    first, every, unseen = (in_sessions(run, (1,)) for run in (four, nine, new))
    columns = {
        "four gestures: clean": first[CLEAN],
        "false activations a minute": first[PER_HOUR] / 60,
        "nine gestures: clean": every[CLEAN],
        "nine: false a minute": every[PER_HOUR] / 60,
        "no takes: clean": unseen[CLEAN],
        "no takes: false a minute": unseen[PER_HOUR] / 60,
    }
    table = pd.DataFrame(columns)
    rows = [
        (name, *map(rounded, row)) for name, row in zip(starred(people), table.values, strict=True)
    ]
    return markdown(("person", *columns), [*rows, ("**mean**", *map(rounded, table.mean()))])


def stream_daily_life(lab):
    """Each paper's method as `all_methods` has it, with `accumulate` to give it its best chance."""
    config = lab.config("all_methods", "myo_disco", FOUR | FIRST_DAY | {"protocol.name": "holdout"})
    variants = {name: emgjax.variant(config, name) for name in ("stream", "everyday")}
    for name in PAPERS:
        given = config.sweep.variants[name].items()
        variants[name] = {key: value for key, value in given if not key.startswith("protocol.")}
        variants[name]["decision.name"] = "accumulate"
    variants["adann_small"]["protocol.name"] = "multi_subject"
    config.sweep.variants = variants
    run = lab.run("daily", config)
    rows = []
    for method in variants:
        table = at_share_found(run, method, 0.95)
        figures = table[FOUND].mean(), table[CLEAN].mean(), table[PER_HOUR].mean()
        rows.append((f"`{method}`", *map(rounded, (*figures, table[PER_HOUR].median()))))
    return markdown(("method", "found", "clean", "false activations an hour", "their median"), rows)


def stream_budget(lab):
    """The fourth repetition of all three wearings validates: enough to vouch for these budgets."""
    budgets, rows, split = (60, 120), [], {"protocol.test_repetitions": (5, 6)}
    variants = {
        f"{name}_{budget}": (name, {"threshold.rule": "budget", "threshold.target": budget})
        for name in ("stream", "everyday")
        for budget in budgets
    }
    run = compare(lab, "myo_wearings", "budget", split, variants)
    for method in variants:
        name, _, budget = method.partition("_")
        table = measures(run, method)
        rate = 60 * table["false_activations_per_minute"]
        within = f"{np.sum(rate <= 2 * int(budget))} of {len(rate)}"
        rows.append(
            (f"`{name}`", budget, rounded(rate.median()), within, rounded(table[FOUND].mean()))
        )
    header = "method", "budget an hour", "median test rate", "within twice the budget", "found"
    return markdown(header, rows)


TABLES = (stream_held, stream_brief, stream_daily_life, stream_budget)
