"""Runs boiled down to what the report shows, and grouped by what may be compared."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from emgjax._common.recording import Name, Setup, name_order
from emgjax.data.segments import as_name
from emgjax.experiment.folder.answer import row_name
from emgjax.experiment.folder.predictions import Predictions
from emgjax.experiment.folder.ranking import comparable, ranked_by, ranked_on, standing, title_of
from emgjax.experiment.folder.results import ENSEMBLE, SESSION, Evaluated, evaluated, outcomes
from emgjax.metrics import Outcomes, _recall, _tally
from emgjax.metrics import _confidence as confidence
from emgjax.metrics._groups import Groups

if TYPE_CHECKING:
    from emgjax.experiment.folder.reader import RunFolder
    from emgjax.experiment.folder.records import MethodRecord, Training

GRID = np.linspace(0, 1, 201)
_MOST_KEPT = 32
MOST_IN_FULL = 16  # Methods. Of more, only the leading ones are described.
LEADING = 3


@dataclass
class Entry:
    """A row of the comparison: one method under one scorer, or its ensemble.

    Attributes:
        own: it is the first entry of the method's own scorer.
        read: gives its members, from which `describe` fills in all but `metrics` and `folds`.
        example: the member that the single-member figures show.
        per_subject: each subject's first member, for the figures of the replay.
        metrics, curves: by name, then subject, a value for each seed, over all its folds.
        totals: by name, counts summed over all test windows.
        confusion: windows by (known, label, prediction, accepted).
        folds: by subject, what each fold trained on and tested.
    """

    name: str
    method: MethodRecord
    own: bool
    read: Callable[[], list[Predictions]]
    example: Predictions = field(init=False)
    per_subject: list[Predictions] = field(default_factory=list)
    metrics: dict[str, dict[Name, list[float]]] = field(default_factory=dict)
    curves: dict[str, dict[Name, list[np.ndarray]]] = field(default_factory=dict)
    totals: dict[str, np.ndarray] = field(default_factory=dict)
    confusion: Counter[tuple[bool, Name, Name, bool]] = field(default_factory=Counter)
    folds: dict[Name, set[tuple]] = field(default_factory=dict)

    @property
    def by_draw(self) -> bool:
        """Whether its folds are draws, which are averaged and not pooled."""
        return self.method.settings["protocol.name"] == "open_set"

    def scores(self, metric: str, subjects: Iterable[Name] | None = None) -> np.ndarray:
        """(subjects,) a metric averaged over seeds, NaN where it is undefined or absent."""
        seeds = self.metrics.get(metric, {})
        subjects = self.folds if subjects is None else subjects
        defined = ([v for v in seeds.get(subject, ()) if not math.isnan(v)] for subject in subjects)
        return np.array([sum(values) / len(values) if values else np.nan for values in defined])

    def curve(self, name: str) -> np.ndarray:
        """(subjects, ...) a curve averaged over seeds, for the subjects that have it."""
        return np.array([defined_mean(seeds) for seeds in self.curves.get(name, {}).values()])


@dataclass
class Study:
    """The methods that share a data set and a protocol. Only these are ever compared."""

    title: str
    setup: Setup
    methods: dict[str, MethodRecord] = field(default_factory=dict)
    trainings: dict[str, list[Training]] = field(default_factory=dict)
    entries: list[Entry] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    requested: Collection[str] = ()

    @property
    def subjects(self) -> list[Name]:
        return sorted({name for entry in self.entries for name in entry.folds}, key=name_order)

    @property
    def sessions(self) -> list[str]:
        """Those that have metrics of their own, as under `cross_session`, in order."""
        named = {name.partition(SESSION)[2] for entry in self.entries for name in entry.metrics}
        return sorted(named - {""}, key=lambda session: name_order(as_name(session) or 0))

    @property
    def reference(self) -> Entry:
        """What differences are taken from: the first on validation data, and so a fair choice."""
        return by_validation(self.entries)[0]

    @property
    def large(self) -> bool:
        return len(self.methods) > MOST_IN_FULL

    def described(self, requested: Collection[str] = ()) -> Study:
        """The part that gets tables and figures: all, or else the leading and requested methods."""
        leading = [entry.method for entry in self.best(LEADING, own=True)]
        methods = {
            name: method
            for name, method in self.methods.items()
            if not self.large or method.name in requested or any(method is m for m in leading)
        }
        entries = [e for e in self.entries if any(e.method is m for m in methods.values())]
        for entry in entries:
            _describe(entry)
        return dataclasses.replace(self, methods=methods, entries=entries, requested=requested)

    def has(self, metric: str) -> bool:
        return any(metric in entry.metrics for entry in self.entries)

    def gesture(self, label: Name) -> str:
        names = {str(key): name for key, name in self.setup.gestures.items()}
        return names.get(str(label), str(label))

    def best(self, most: int, *, own: bool = False) -> list[Entry]:
        """In their usual order, up to `most` entries: the best on validation data.

        Those of the `requested` methods are added.
        """
        entries = [entry for entry in self.entries if entry.own or not own]
        chosen = {entry.name for entry in by_validation(entries)[:most]}
        return [e for e in entries if e.name in chosen or e.method.name in self.requested]


def defined_mean(values: Any) -> np.ndarray:
    """The mean along the first axis of what is not NaN. NaN, without a warning, if all is."""
    count = np.sum(~np.isnan(values), axis=0)
    return np.nansum(values, axis=0) / np.where(count, count, np.nan)


def ranked_subjects(entries: Sequence[Entry]) -> list[Name]:
    """Those on whose validation scores these entries are ranked."""
    names = list(dict.fromkeys(name for entry in entries for name in entry.folds))
    first = ranked_by(entry.method.settings for entry in entries)[0]
    kept = ranked_on([entry.scores(first, names) for entry in entries]) if entries else ()
    return list(itertools.compress(names, kept))


def by_validation(entries: Sequence[Entry]) -> list[Entry]:
    """Best first, by `ranked_by`. Test data play no part."""
    subjects = ranked_subjects(entries)
    metrics = ranked_by(entry.method.settings for entry in entries)

    def key(entry: Entry) -> list[float]:
        return standing(metrics, [float(defined_mean(entry.scores(m, subjects))) for m in metrics])

    return sorted(entries, key=key, reverse=True)


def differing(settings: Sequence[Mapping[str, object]]) -> list[str]:
    """The keys whose values are not the same throughout."""
    keys = sorted({key for one in settings for key in one})
    return [key for key in keys if len({repr(one.get(key)) for one in settings}) > 1]


def run_names(folders: Sequence[RunFolder]) -> list[str]:
    """Each folder's name, with as many of its parents as it takes to tell them apart."""
    paths = [folder.path.resolve().parts for folder in folders]
    depth = 1
    while len({parts[-depth:] for parts in paths}) < len(set(paths)):
        depth += 1
    return ["/".join(parts[-depth:]) for parts in paths]


def gather(folders: Sequence[RunFolder]) -> list[Study]:
    """Every method's metrics. `Study.described` adds what the figures need."""
    uses = Counter(name for folder in folders for name in folder.methods)
    studies: list[Study] = []
    for folder, run in zip(folders, run_names(folders), strict=True):
        for name, method in folder.methods.items():
            for study in studies:
                if all(comparable(method, other) for other in study.methods.values()):
                    break
            else:
                studies.append(study := Study(title_of(method), method.setup))
            shown = f"{run}: {name}" if uses[name] > 1 else name
            study.methods[shown], study.trainings[shown] = method, folder.trainings(name)
            for scorer in method.scorers:
                results = evaluated(folder, name, scorer)
                study.entries += _entries(folder, results, method, scorer, shown)
                study.doubts += [f"{shown} {doubt}" for doubt in results.doubts]
    _tell_apart(studies)
    return studies


def _tell_apart(studies: Sequence[Study]) -> None:
    for title, count in Counter(study.title for study in studies).items():
        alike = [study for study in studies if study.title == title and count > 1]
        for number, study in enumerate(alike, 1):
            study.title += f": data set {number} of that name"


def _entries(
    folder: RunFolder, results: Evaluated, method: MethodRecord, scorer: str, shown: str
) -> list[Entry]:
    def read(voted: bool) -> list[Predictions]:
        members = folder.predictions(method.name, scorer)
        return [member for member in members if (member.seed == ENSEMBLE) == voted]

    entries: dict[bool, Entry] = {}
    for (subject, seed), (_, pooled) in results.metrics.items():
        if (voted := seed == ENSEMBLE) not in entries:
            name = row_name(shown, method, scorer, voted=voted)
            own = scorer == method.scorers[0] and not entries
            entries[voted] = Entry(name, method, own, functools.partial(read, voted))
        entries[voted].folds[subject] = results.tested[subject]
        for metric, value in pooled.items():
            entries[voted].metrics.setdefault(metric, {}).setdefault(subject, []).append(value)
    return list(entries.values())


def _describe(entry: Entry) -> None:
    members = [member for member in entry.read() if len(member.label)]
    entry.example = next((member for member in members if not member.known.all()), members[0])
    groups = defaultdict(list)
    firsts: dict[Name, Predictions] = {}
    for member in members:
        groups[member.subject, member.seed].append(member)
        firsts.setdefault(member.subject, member)
    entry.per_subject = list(firsts.values())[: _MOST_KEPT * entry.own]
    rest = entry.method.setup.rest
    for (subject, _), folds in groups.items():
        seen = outcomes(folds, rest)
        each = [outcomes([fold], rest) for fold in folds] if entry.by_draw else [seen]
        draws = [_curves(draw) for draw in each]
        for name in dict.fromkeys(name for draw in draws for name in draw):
            curve = defined_mean([draw[name] for draw in draws if name in draw])
            if not np.isnan(curve).all():
                entry.curves.setdefault(name, {}).setdefault(subject, []).append(curve)
        for name, total in _totals(seen).items():
            entry.totals[name] = entry.totals.get(name, 0) + total
        if entry.own:
            entry.confusion.update(_confusion(seen))


def _curves(seen: Outcomes) -> dict[str, np.ndarray]:
    whole = Groups(len(seen.label))
    counts = _tally.tally(seen.confidence, seen.correct, seen.known)
    points: dict[str, Any] = {
        "roc": _tally.roc_curve(counts),
        "precision_recall": _tally.precision_recall_curve(counts),
        "accuracy_rejection": _tally.accuracy_rejection_curve(counts),
    }
    if not seen.known.all() and len(seen.validation_correct):
        points["recall_roc"] = _recall.recall_roc_curves(seen.recall_step, seen.known, whole)[:, 0]
    curves = {name: np.interp(GRID, x, y) for name, (x, y) in points.items() if np.isfinite(x[0])}
    # Beyond 99% rejected, the accuracy is that of a handful of windows.
    curves["accuracy_rejection"][GRID > 0.99] = np.nan
    rates = confidence.rates_by_threshold(seen.confidence, seen.correct, whole)
    return curves | {"rates": rates[:, 0]}


def _totals(seen: Outcomes) -> dict[str, np.ndarray]:
    whole = Groups(len(seen.label))
    kinds = {"correct": seen.correct, "wrong": seen.known & ~seen.correct, "unknown": ~seen.known}
    return {
        name: confidence.histogram(seen.confidence, confidence.KL_BINS, whole, kind)[0]
        for name, kind in kinds.items()
    } | {"calibration": confidence.calibration_bins(seen.confidence, seen.correct, whole)[:, 0]}


def _confusion(seen: Outcomes) -> dict[tuple[bool, Name, Name, bool], int]:
    columns = (seen.known, seen.label, seen.decided, seen.accepted)
    return Counter(zip(*(column.tolist() for column in columns), strict=True))
