"""What the command prints at the end of a run."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

from emgjax.experiment.folder.answer import Contender, answer, answered_by, row_name
from emgjax.experiment.folder.own_metrics import extra_metrics
from emgjax.experiment.folder.ranking import ranking, studies_of, title_of
from emgjax.experiment.folder.results import (
    ENSEMBLE,
    POOLED,
    SESSION,
    read_results,
    spread,
)

if TYPE_CHECKING:
    import pandas as pd

    from emgjax.experiment.folder.reader import RunFolder
    from emgjax.experiment.folder.records import MethodRecord

_SUMMARY_METRICS = ("accuracy", "auroc", "auarc", "oscr", "acceptance", "accepted_accuracy")
_IN_USE = ("gestures_found", "false_activations_per_minute", "onset_delay_ms")
_LEGEND = (
    "auroc: how well confidence tells right decisions from wrong ones, or known gestures from "
    "unknown ones if the protocol has any. auarc: the mean accuracy as more and more is rejected."
)
_OF_ADAPTING = ("unadapted_balanced_accuracy", "balanced_accuracy")
_MOST_RANKED = 10
_LINE_WIDTH = 100


def summary(folder: RunFolder) -> str:
    """The comparison, the ranking and the answer as plain text, from the run's `results.csv`."""
    table = read_results(folder.path)
    table = table[table["fold"] == POOLED]
    studies = [
        (own, table[table["method"].isin([m.name for m in own])]) for own in studies_of(folder)
    ]
    blocks = [
        f"{title_of(methods[0])}: mean +- sd across subjects\n"
        + _comparison(rows, (*_SUMMARY_METRICS, *extra_metrics(methods)))
        for methods, rows in studies
    ]
    blocks.append(textwrap.fill(_LEGEND, _LINE_WIDTH))
    worn = [
        name
        for name, m in folder.methods.items()
        if m.settings.get("decision.name", "threshold") != "threshold"
    ]
    if len(replayed := table[table["method"].isin(worn) & table["metric"].isin(_IN_USE)]):
        blocks.append(
            f"In use, by replaying the uncut test signal:\n{_comparison(replayed, _IN_USE)}"
        )
    blocks += _wearings(table)
    blocks += _rankings(ranking(folder))
    failed = [
        f"Failed and left out: {name}, subject {', '.join(map(str, training.subjects))}, "
        f"fold {training.fold}, seed {training.seed}"
        for name in folder.methods
        for training in folder.trainings(name)
        if training.failed
    ]
    blocks += ["\n".join(failed)] if failed else []
    return "\n\n".join(blocks + [_answer(methods, rows) for methods, rows in studies])


def _answer(methods: list[MethodRecord], pooled: pd.DataFrame) -> str:
    records, subjects = {method.name: method for method in methods}, pooled["subject"].unique()
    wanted = answered_by(methods)
    scored = pooled[pooled["metric"].isin(wanted)]
    contenders = []
    keys = ["method", "scorer", scored["seed"] == ENSEMBLE]
    for (method, scorer, voted), rows in scored.groupby(keys, sort=False):
        means = rows.groupby(["subject", "metric"])["value"].mean().unstack()
        means = means.reindex(index=subjects, columns=wanted)
        name = row_name(method, records[method], scorer, voted=voted)
        scores = {metric: means[metric].to_numpy() for metric in wanted}
        contenders.append(Contender(name, records[method].settings, scores))
    points = answer(contenders, short=True) if contenders else ["No member has predictions."]
    if pooled.loc[pooled["metric"] == "failed", "value"].any():
        points.append("Failed members are left out, which may flatter their methods.")
    if any(note.startswith("Optimistic") for method in methods for note in method.notes):
        points.append("These scores are optimistic. The report says why.")
    if methods[0].setup.simulated:
        points.append("The data are simulated, and say nothing of real recordings.")
    lines = (
        textwrap.fill(point, _LINE_WIDTH, initial_indent="- ", subsequent_indent="  ")
        for point in points
    )
    return "\n".join([f"{title_of(methods[0])}: in short", *lines])


def _comparison(pooled: pd.DataFrame, wanted: tuple[str, ...]) -> str:
    metrics = [metric for metric in wanted if (pooled["metric"] == metric).any()]
    lines = [["method", "scorer", "subjects", *metrics]]
    keys = ["method", "scorer", pooled["seed"] == ENSEMBLE]
    for (method, scorer, voted), rows in pooled.groupby(keys, sort=False):
        subjects = rows.groupby(["subject", "metric"])["value"].mean().unstack()
        cells = [spread(subjects[metric]) if metric in subjects else "n/a" for metric in metrics]
        name = f"{method} ({ENSEMBLE})" if voted else method
        lines.append([name, scorer, str(len(subjects)), *cells])
    text = _aligned(lines)
    for mark, meaning in (("n/a", "undefined"), ("n=", "defined for only so many subjects")):
        if any(mark in cell for line in lines for cell in line[3:]):
            text.append(f"{mark} means {meaning}. The report says why.")
    return "\n".join(text)


def _wearings(pooled: pd.DataFrame) -> list[str]:
    """What adapting did: a line per method, and the first one's turns."""
    keys = ["method", "scorer", "subject"]
    means = pooled.groupby([*keys, "metric"], sort=False)["value"].mean().unstack()
    if _OF_ADAPTING[0] not in means:
        return []
    means = means.dropna(subset=_OF_ADAPTING[0])
    lines = [["method", "scorer", "before adapting", "after"]] + [
        [*map(str, key), *(spread(rows[metric]) for metric in _OF_ADAPTING)]
        for key, rows in means.groupby(keys[:2], sort=False)
    ]
    turns = [
        f"subject {subject}, session {column.partition(SESSION)[2]}: {value:+.2f} electrodes"
        + ", mirrored" * bool(row[column.replace("electrodes", "mirrored")])
        + f" ({row[column.replace('electrodes', 'sureness')]:.0%} sure)"
        for (method, scorer, subject), row in means.iterrows()
        if (method, scorer) == means.index[0][:2]
        for column, value in row.dropna().items()
        if column.startswith("turn_electrodes") and row[column.replace("electrodes", "sureness")]
    ]
    more = [f"and {len(turns) - _MOST_RANKED} more"] * (len(turns) > _MOST_RANKED)
    found = [f"Turns of the armband found by {means.index[0][0]}:", *turns[:_MOST_RANKED], *more]
    return ["\n".join(["Balanced accuracy:", *_aligned(lines), *(found if turns else [])])]


def _rankings(ranked: pd.DataFrame) -> list[str]:
    blocks = []
    for _, rows in ranked.groupby((ranked["rank"] == 1).cumsum()):
        if len(rows) < 2:
            continue
        title = rows["data"].iloc[0]
        metrics = list(rows.columns[4:])
        lines = [["rank", "method", "scorer", *metrics]] + [
            [str(rank), method, scorer, *(spread([mean]) for mean in means)]
            for _, rank, method, scorer, *means in rows.head(_MOST_RANKED).to_numpy()
        ]
        heading = f"{title}: ranking on validation data. Choose by this, not by the test scores."
        more = [f"and {len(rows) - _MOST_RANKED} more"] * (len(rows) > _MOST_RANKED)
        if rows.dropna(subset=metrics, how="all").duplicated(metrics).any():
            more.append(
                "Some rows tie exactly: what they differ in changed nothing on validation data."
            )
        blocks.append("\n".join([heading, *_aligned(lines), *more]))
    return blocks


def _aligned(lines: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
