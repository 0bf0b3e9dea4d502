"""Every metric of every member, and `results.csv`, the long table of them."""

from __future__ import annotations

import dataclasses
import itertools
import math
import operator
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from emgjax import metrics
from emgjax._common.errors import UserError
from emgjax._common.files import as_cell, write_csv
from emgjax._common.recording import Name, name_order
from emgjax.experiment.folder.doubts import doubts
from emgjax.experiment.folder.own_metrics import on_validation, own_metrics
from emgjax.experiment.folder.predictions import Predictions
from emgjax.scoring import Scored

if TYPE_CHECKING:
    import pandas as pd

    from emgjax.experiment.folder.reader import RunFolder
    from emgjax.experiment.folder.records import MethodRecord

FILE_NAME = "results.csv"
COLUMNS = ("method", "protocol", "scorer", "subject", "fold", "seed", "metric", "value")
POOLED = "all"
ENSEMBLE = "ensemble"
SESSION = ":session_"
_ON_NEW_WEARINGS = ("cross_session", "leave_subject_out")
_PER_WINDOW = (
    *("label", "prediction", "confidence", "known", "accepted", "unadapted"),
    *("steady", "recording", "time"),
)
_PER_SESSION = (
    *("accuracy", "balanced_accuracy", "acceptance", "accepted_accuracy"),
    *("false_activations_per_minute", "wrong_seconds_per_minute", "guard_rejected"),
    *("gestures_found", "gestures_clean", "onset_delay_ms", "held"),
)


_WINDOWS_AT_ONCE = 100_000

Metrics = dict[str, float]


class Evaluated(NamedTuple):
    """A method under one scorer.

    Attributes:
        metrics: by (subject, seed): each fold's by its name, and those of all the folds.
        tested: by subject, each fold's name, classes, labels, sessions and repetitions.
        doubts: from `doubts.doubts`, for the method's own scorer.
    """

    metrics: dict[tuple[Name, int | str], tuple[dict[str, Metrics], Metrics]]
    tested: dict[Name, set[tuple]]
    doubts: list[str]


def evaluated(folder: RunFolder, name: str, scorer: str) -> Evaluated:
    """A run that has just finished keeps the result, which results.csv and the report share."""
    if folder.evaluated and (name, scorer) in folder.evaluated:
        return folder.evaluated[name, scorer]
    method = folder.methods[name]
    members = folder.predictions(name, scorer)
    folds = defaultdict[Any, list[Predictions]](list)
    tested = defaultdict[Name, set[tuple]](set)
    for member in members:
        folds[member.subject, member.seed].append(member)
        parts = member.classes, member.label, member.session, member.repetition
        tested[member.subject].add((member.fold, *(frozenset(part.tolist()) for part in parts)))

    by_fold: dict[Any, dict[str, Any]] = {key: {} for key in folds}
    alone = _evaluate([[member] for member in members], method)
    extras = own_metrics(folder, name, scorer, members)
    for member, values, extra, wearings in zip(
        members, alone, extras, _by_wearing(members, method), strict=True
    ):
        values |= _for_ranking(member, method) | extra
        by_fold[member.subject, member.seed][member.fold] = values, values | wearings
    by_draw = method.settings["protocol.name"] == "open_set"
    several = {key: group for key, group in folds.items() if len(group) > 1 and not by_draw}
    pooled = dict(zip(several, _evaluate(list(several.values()), method), strict=True))
    results = {}
    for key, pairs in by_fold.items():
        draws, whole = zip(*pairs.values(), strict=True)
        overall = whole[0] if len(whole) == 1 else pooled.get(key) or _mean_of_folds(draws)
        unpooled = {*extras[0], method.settings["metrics.rank_by"]} - overall.keys()
        overall |= _mean_of_folds([{k: draw[k] for k in draw if k in unpooled} for draw in draws])
        results[key] = dict(zip(pairs, whole, strict=True)), overall
    result = Evaluated(results, tested, [])
    if scorer == method.scorers[0]:
        accuracies = [values.get("balanced_accuracy", math.nan) for values in alone]
        result.doubts.extend(doubts(method, members, accuracies, folder.trainings(name)))
    if folder.evaluated is not None:
        folder.evaluated[name, scorer] = result
    return result


def outcomes(members: Sequence[Predictions], rest: Name | None) -> metrics.Outcomes:
    """These members' predictions, end to end, as the metrics take them."""

    def joined(columns: Iterable[Any]) -> list[np.ndarray]:
        return [np.concatenate(column) for column in zip(*columns, strict=True)]

    def own_windows(member: Predictions) -> Any:
        return member.per_window or (member.label, member.prediction, member.confidence)

    names = "accepted", "known", "steady", "time", "recording", "prediction"
    columns: dict[str, Any] = dict(
        zip(names, joined(map(operator.attrgetter(*names), members)), strict=True)
    )
    # No stretch goes on from one member into the next.
    place = np.repeat(np.arange(len(members)), [len(member.label) for member in members])
    columns["recording"] = columns["recording"] * len(members) + place
    seen = metrics.outcomes(
        *joined(map(own_windows, members)),
        decided=columns.pop("prediction"),
        rest=_as_in(members[0].classes, rest),
        stride=members[0].stride,
        **columns,
    )
    label, prediction, confidence = joined(member.validation for member in members)
    seen = seen._replace(validation_correct=label == prediction, validation_confidence=confidence)
    if seen.known.all():
        return seen
    pairs = ((*own_windows(member)[1:], *member.validation[1:]) for member in members)
    steps = list(itertools.starmap(metrics.recall_step, pairs))
    return seen._replace(recall_step=np.concatenate(steps))


def over_time(
    stretches: Sequence[Sequence[metrics.Replayed]], member: Predictions, method: MethodRecord
) -> list[dict[str, float]]:
    """`metrics.over_time` with the method's settings, for each of several lists of stretches."""
    return metrics.over_time_each(
        stretches,
        stride=method.stride / method.setup.rate,
        rest=_as_in(member.classes, method.setup.rest),
        grace_ms=method.settings["metrics.grace_ms"],
    )


def write_results(folder: RunFolder) -> Path:
    """Writes `results.csv` into the run folder. The same predictions give the same bytes."""
    rows = (
        (name, method.settings["protocol.name"], scorer, *member, metric, _cell(value))
        for name, method in folder.methods.items()
        for scorer in method.scorers
        for member, values in _rows(folder, name, scorer)
        for metric, value in values.items()
    )
    write_csv(folder.path / FILE_NAME, itertools.chain([COLUMNS], rows))
    return folder.path / FILE_NAME


def read_results(path: Path | str) -> pd.DataFrame:
    """Reads `results.csv`, given it or its run folder.

    `value` is a float, NaN where undefined. All else is text, so that subject "007" stays "007".
    """
    import pandas as pd

    path = Path(path) / FILE_NAME if Path(path).is_dir() else Path(path)
    cure = "Repeat the `emgjax run` command to write it again."
    try:
        table = pd.read_csv(path, dtype=str, keep_default_na=False, encoding="utf-8")
        if tuple(table.columns) != COLUMNS:
            raise ValueError(f"its columns are not {','.join(COLUMNS)}")
        table["value"] = table["value"].replace("", "nan").astype(float)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or str(error).strip()
        raise UserError(f"Cannot read {path}: {reason}. {cure}") from error
    for column in COLUMNS[:-1]:
        guarded = {text: text[1:] for text in table[column].unique() if as_cell(text[1:]) == text}
        table[column] = table[column].replace(guarded)
    return table


def spread(values: Iterable[float], sign: str = "+-") -> str:
    """Mean and standard deviation of the defined values, with their count if some are not."""
    given = np.fromiter(values, float)
    defined = given[~np.isnan(given)]
    if not len(defined):
        return "n/a"
    digits = 3 if np.abs(defined).max() < 10 else 1
    text = f"{defined.mean():.{digits}f}"
    if len(defined) > 1:
        text += f" {sign} {defined.std(ddof=1):.{digits}f}"
    return text if len(defined) == len(given) else f"{text} (n={len(defined)})"


def _as_in(classes: np.ndarray, label: Name | None) -> Name | None:
    """Where some labels are words, an array holds the numbers as words too."""
    return str(label) if label is not None and classes.dtype.kind == "U" else label


def _evaluate(groups: Sequence[Sequence[Predictions]], method: MethodRecord) -> list[Metrics]:
    """The metrics of each group's pooled windows (Tam), and its measures over time.

    What emgjax 0.2 or earlier stored has no replay, and keeps the measures that its windows give.
    """
    results = []
    sizes = [sum(len(member.label) for member in group) for group in groups]
    blocks = (np.cumsum(sizes) // _WINDOWS_AT_ONCE).tolist()
    for _, places in itertools.groupby(range(len(groups)), blocks.__getitem__):
        block = [groups[place] for place in places]
        members = [member for group in block for member in group]
        of_windows = metrics.evaluate_each(
            outcomes(members, method.setup.rest),
            [sum(len(member.label) for member in group) for group in block],
            [sum(len(member.validation.label) for member in group) for group in block],
        )
        stretches = [
            [stretch for member in group for stretch in member.replayed] for group in block
        ]
        replays = over_time(stretches, members[0], method)
        for group, values, replay in zip(block, of_windows, replays, strict=True):
            results.append(values | replay if all(m.replayed for m in group) else values)
    return results


def _for_ranking(member: Predictions, method: MethodRecord) -> Metrics:
    """The shipped validation metric that ranks the method, if it is not one that every run has."""
    ranked_by = method.settings["metrics.rank_by"]
    name = ranked_by.removeprefix("validation_")
    if name in ("accuracy", "auroc", *method.settings["metrics.extra"]):
        return {}
    held_out = on_validation(member)
    rest = _as_in(member.classes, method.setup.rest)
    seen = metrics.outcomes(*member.validation, accepted=held_out.accepted, rest=rest)
    return {ranked_by: metrics.evaluate(seen).get(name, math.nan)}


def _mean_of_folds(draws: Sequence[Metrics]) -> Metrics:
    """For Liu's draws, which each have their own scale of confidence, and for a user's metrics."""
    means = {}
    for name in dict.fromkeys(name for draw in draws for name in draw):
        defined = [draw[name] for draw in draws if not math.isnan(draw.get(name, math.nan))]
        means[name] = sum(defined) / len(defined) if defined else math.nan
    return means


def _by_wearing(members: Sequence[Predictions], method: MethodRecord) -> list[Metrics]:
    """Each member's accuracy before adapting, and on new wearings its metrics for each session."""
    results = [_unadapted(member) for member in members]
    sessions = [
        (values, session, _in_session(member, session))
        for member, values in zip(members, results, strict=True)
        if method.settings["protocol.name"] in _ON_NEW_WEARINGS
        for session in np.unique(member.session).tolist()
    ]
    every = _evaluate([[part] for _, _, part in sessions], method)
    for (values, session, part), of_session in zip(sessions, every, strict=True):
        shown = {name: of_session[name] for name in _PER_SESSION if name in of_session}
        shown |= _unadapted(part)
        if turn := part.turns.get(session):
            shown |= {f"turn_{name}": float(value) for name, value in turn._asdict().items()}
        values |= {f"{name}{SESSION}{session}": value for name, value in shown.items()}
    return results


def _unadapted(member: Predictions) -> Metrics:
    if member.unadapted is None:
        return {}
    label = member.label[member.known]
    accuracy = metrics.balanced_accuracy(label, member.unadapted[member.known] == label)
    return {"unadapted_balanced_accuracy": accuracy}


def _in_session(member: Predictions, session: Name) -> Predictions:
    rows = member.session == session
    columns = {name: getattr(member, name) for name in _PER_WINDOW}
    return dataclasses.replace(
        member,
        **{name: column[rows] for name, column in columns.items() if column is not None},
        per_window=member.per_window and Scored(*(c[rows] for c in member.per_window)),
        replayed=tuple(s for s in member.replayed if str(s.session) == str(session)),
    )


def _rows(folder: RunFolder, name: str, scorer: str) -> Iterator[tuple[tuple, Mapping[str, float]]]:
    """(subject, fold, seed) and its metrics: each fold, and then all of them."""
    results = evaluated(folder, name, scorer).metrics
    failed = defaultdict[Any, list[str]](list)
    for training in folder.trainings(name):
        for subject in training.subjects if training.failed else ():
            failed[subject, training.seed].append(training.fold)
    simulated = {"simulated": 1} if folder.methods[name].setup.simulated else {}
    for subject, seed in sorted({*results, *failed}, key=lambda key: tuple(map(name_order, key))):
        folds, pooled = results.get((subject, seed), ({}, {}))
        for fold, values in folds.items():
            yield (subject, fold, seed), values | {"failed": 0}
        for fold in failed[subject, seed]:
            yield (subject, fold, seed), {"failed": 1}
        yield (subject, POOLED, seed), pooled | {"failed": len(failed[subject, seed])} | simulated


def _cell(value: float) -> str | None:
    return None if math.isnan(value) else f"{value:.10g}"
